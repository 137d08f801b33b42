"""Whether this server may sell: it may while it leads the ledger, and stands by otherwise.

All that touches the ledger goes through `work`, which blocks, and so has a thread of its own.
"""

from collections.abc import Callable, Sequence

from dpos.errors import DposError, InputError
from dpos.market import Market
from dpos.plumbing.times import Clock
from mvno_server.commands import BatchResult, Command, CommittedState, RefusalError, Status
from mvno_server.ledger.base import Ledger, LedgerError, LedgerLostError
from mvno_server.state.own_policy import PolicyFiles, why_missing
from mvno_server.state.terms import UNPROVEN_NAMES, check_market
from mvno_server.writer.writer import Writer, open_market


class Leadership:
    """Holds the writer while this server leads."""

    def __init__(
        self,
        ledger: Ledger,
        market: Market,
        clock: Clock,
        log: Callable[..., None],
        *,
        trusts_names: bool = True,
        policies: PolicyFiles = (),
    ) -> None:
        self._policies = policies
        self._trusts_names = trusts_names
        self._ledger = ledger
        self._market = market
        self._clock = clock
        self._log = log
        self._writer: Writer | None = None
        self._committed: CommittedState | None = None
        """None unless this server leads."""
        self._reason = "it is starting"
        self._checked = False

    def start(self) -> BatchResult:
        """Check the whole ledger, then lead it if nobody does. Any failure here is final."""
        self._ledger.check_storage()
        if self._ledger.opening():
            for _ in self._ledger.rows():
                pass  # Reading a row checks it.
        return self._try_to_lead()

    def work(self, commands: Sequence[Command]) -> BatchResult:
        """Serve some commands, or none, which keeps the lead or tries to take it."""
        try:
            if self._committed is None:
                assert not commands
                return self._try_to_lead()
            self._writer = self._writer or self._new_writer()
            result = self._writer.serve(commands)
        except DposError as error:
            if self._committed is None and not isinstance(error, LedgerError):
                raise
            return self._failed(error, len(commands))
        self._committed = result.committed
        return result

    def _try_to_lead(self) -> BatchResult:
        self._check_market()
        if not self._ledger.lead():
            return self._stand_down("it is a standby")
        open_market(self._ledger, self._market, self._clock)
        self._check_market()
        self._writer = self._new_writer()
        result = self._writer.serve([])
        state = self._writer.state
        self._committed = result.committed
        self._reason = ""
        self._log("leading", entries=state.last.seq, slices=state.inventory.slices)
        return result

    def _new_writer(self) -> Writer:
        writer = Writer(
            self._ledger, self._clock, trusts_names=self._trusts_names, policies=self._policies
        )
        # The terms may have changed while this server stood by.
        if writer.state.market.prepaid and not self._trusts_names:
            raise InputError(UNPROVEN_NAMES)
        reason = why_missing(writer.state.market, self._policies)
        if reason:
            raise InputError(f"the terms have changed: {reason}")
        return writer

    def _check_market(self) -> None:
        """Once, as soon as there are terms. After that it follows the ledger's."""
        if not self._checked and self._ledger.opening():
            check_market(self._ledger, self._market)
            self._checked = True

    def _failed(self, error: DposError, commands: int) -> BatchResult:
        """Tenants are told the cause. Where the ledger is, only the operator's log says."""
        self._log("ledger_error", error=str(error), once=not commands)
        self._writer = None
        cause = str(error).replace(f" {self._ledger.name}", "")
        if self._committed and not isinstance(error, LedgerLostError):
            refusal = RefusalError(Status.INTERNAL, f"the request was refused: {cause}")
            return BatchResult([refusal] * commands, self._committed)
        unknown = RefusalError(Status.UNAVAILABLE, f"the outcome is unknown: {cause}")
        return self._stand_down(cause)._replace(answers=[unknown] * commands)

    def _stand_down(self, reason: str) -> BatchResult:
        """Sell nothing more until the ledger has been led and read anew."""
        if reason != self._reason:
            self._log("not_selling", reason=reason)
        self._committed = None
        self._reason = reason
        return BatchResult([], None, reason)
