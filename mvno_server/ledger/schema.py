"""The ledger's tables in each format, and the statements that lead from one to the next.

A ledger is made, or upgraded, in one transaction. No upgrade rewrites an entry, so its checksums
stand, and a kill leaves it whole in one format or the other.
"""

FORMAT = 3

_MIGRATIONS = (
    (
        "CREATE TABLE dpos_format (version INTEGER NOT NULL)",
        "INSERT INTO dpos_format VALUES (1)",
        """CREATE TABLE dpos_entries (
    seq {serial} PRIMARY KEY,
    kind TEXT NOT NULL,
    holder TEXT,
    identity TEXT,
    body TEXT NOT NULL,
    checksum BIGINT NOT NULL
)""",
        "CREATE UNIQUE INDEX dpos_by_holder ON dpos_entries (holder, kind) "
        "WHERE holder IS NOT NULL",
        "CREATE INDEX dpos_by_identity ON dpos_entries (identity) WHERE identity IS NOT NULL",
    ),
    (
        # What operators have asked of whichever server leads, and its answers.
        "CREATE TABLE dpos_directives (id TEXT PRIMARY KEY, body TEXT NOT NULL, answer TEXT)",
        "UPDATE dpos_format SET version = 2",
    ),
    # The tables stay. There are new entries and fields, which an earlier release must not misread.
    ("UPDATE dpos_format SET version = 3",),
)


def upgrade(version: int, serial: str) -> list[str]:
    """The statements that bring a ledger to this release's format. Version 0 has no tables."""
    return [sql.format(serial=serial) for migration in _MIGRATIONS[version:] for sql in migration]
