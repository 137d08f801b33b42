"""A database whose commits can fail or go unanswered. The real SQL runs on SQLite, in memory."""

import sqlite3

from mvno_server.ledger.base import Ledger, LedgerError, LedgerLostError
from tests.faults.world import Crash


class Database:
    def __init__(self, world):
        self.world, self.leader = world, None
        self.sql = sqlite3.connect(":memory:", isolation_level=None)


class Session(Ledger):
    """Leads as a PostgreSQL session does: until it ends, and then it can do nothing."""

    name = "simulated"

    def __init__(self, database, *, faulty=True):
        self._database, self._faulty, self._open = database, faulty, True

    def lead(self):
        self._open = True
        if self._database.leader not in (None, self):
            return False
        self._database.leader = self
        self._upgrade("INTEGER")
        return True

    def still_leading(self):
        self._run("SELECT 1")

    def has_leader(self):
        return self._database.leader is not None

    def check_storage(self):
        pass

    def close(self):
        self._open = False
        if self._database.leader is self:
            self._database.leader = None

    def _has_tables(self):
        return bool(self._run("SELECT 1 FROM sqlite_master"))

    def _run(self, sql, values=()):
        if not sql.startswith("SELECT"):
            return self._run_together([(sql, values)])
        if not self._open or self._strikes("a read is cut off", 0.001):
            self._lose()
        return self._database.sql.execute(sql, values).fetchall()

    def _run_together(self, statements):
        if not self._open or self._strikes("a commit is lost", 0.01):
            self._lose()
        if self._strikes("a commit is refused", 0.01):
            raise LedgerError("the disk is full")
        if self._strikes("a crash before a commit", 0.005):
            raise Crash
        with self._database.sql as db:
            db.execute("BEGIN")
            for sql, values in statements:
                db.execute(sql, values)
        if self._strikes("a commit is made but not confirmed", 0.01):
            self._lose()
        if self._strikes("a crash after a commit", 0.005):
            raise Crash
        return []

    def _strikes(self, fault, chance):
        return self._faulty and self._database.world.strikes(fault, chance)

    def _lose(self):
        self.close()
        raise LedgerLostError("the session has ended")
