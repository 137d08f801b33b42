"""Whether this server may sell: it may while it leads the ledger, and stands by otherwise.

All that touches the ledger goes through `work`, which blocks, and so has a thread of its own.
"""

from collections import deque
from collections.abc import Callable, Sequence

from dpos.errors import DposError
from dpos.market import Market
from dpos.plumbing.times import Clock
from mvno_server.commands import Errand, Posting, Report
from mvno_server.ledger.base import Ledger, LedgerError, LedgerLostError
from mvno_server.state.terms import check_market
from mvno_server.turns.requests import RefusalError, Status
from mvno_server.writer.writer import Desk, open_market


class Leadership:
    """Holds the desk while this server leads."""

    def __init__(
        self, ledger: Ledger, market: Market, clock: Clock, log: Callable[..., None]
    ) -> None:
        self._ledger, self._market, self._clock, self._log = ledger, market, clock, log
        self._desk: Desk | None = None
        self._posting: Posting | None = None
        """None unless this server leads."""
        self._reason = "it is starting"
        self._checked = False

    def start(self) -> Report:
        """Check the whole ledger, then lead it if nobody does. Any failure here is final."""
        self._ledger.check_storage()
        if self._ledger.opening():
            deque(self._ledger.rows(), maxlen=0)
        return self._try_to_lead()

    def work(self, errands: Sequence[Errand]) -> Report:
        """Serve some errands, or none, which keeps the lead or tries to take it."""
        try:
            if self._posting is None:
                assert not errands
                return self._try_to_lead()
            self._desk = self._desk or Desk(self._ledger, self._clock)
            report = self._desk.serve(errands)
        except DposError as error:
            if self._posting is None and not isinstance(error, LedgerError):
                raise
            return self._failed(error, len(errands))
        self._posting = report.posting
        return report

    def _try_to_lead(self) -> Report:
        self._check_market()
        if not self._ledger.lead():
            return self._stand_down("it is a standby")
        open_market(self._ledger, self._market, self._clock)
        self._check_market()
        self._desk = Desk(self._ledger, self._clock)
        report, book = self._desk.serve([]), self._desk.book
        self._posting, self._reason = report.posting, ""
        self._log("leading", entries=book.last.seq, slices=book.inventory.slices)
        return report

    def _check_market(self) -> None:
        """Once, as soon as there are terms. After that it follows the ledger's."""
        if not self._checked and self._ledger.opening():
            check_market(self._ledger, self._market)
            self._checked = True

    def _failed(self, error: DposError, errands: int) -> Report:
        """Tenants are told the cause. Where the ledger is, only the operator's log says."""
        self._log("ledger_error", error=str(error), once=not errands)
        self._desk, cause = None, str(error).replace(f" {self._ledger.name}", "")
        if self._posting and not isinstance(error, LedgerLostError):
            refusal = RefusalError(Status.INTERNAL, f"the request was refused: {cause}")
            return Report([refusal] * errands, self._posting)
        unknown = RefusalError(Status.UNAVAILABLE, f"the outcome is unknown: {cause}")
        return self._stand_down(cause)._replace(answers=[unknown] * errands)

    def _stand_down(self, reason: str) -> Report:
        """Sell nothing more until the ledger has been led and read anew."""
        if reason != self._reason:
            self._log("not_selling", reason=reason)
        self._posting, self._reason = None, reason
        return Report([], None, reason)
