"""The state that a reader shows for now, which is later than the ledger's last entry.

The server that leads owns the market's time. A reader's wall clock may be another machine's, or may
have been set a moment before the server records that. So a reader never goes back behind the
ledger, and its wall clock takes it only up to the end of the next lease. That lease ends when the
server records it, or when its time is known to have passed.
"""

from dpos.plumbing.times import Clock
from mvno_server.ledger.base import Ledger
from mvno_server.state.leases import Leases
from mvno_server.state.market_state import MarketState
from mvno_server.state.own_policy import PolicyFiles


def state_at(ledger: Ledger, now: int, policies: PolicyFiles = ()) -> MarketState:
    """The state for a command that reads once, and whose wall clock shows `now`."""
    state = MarketState.resume(ledger, policies=policies)
    return _brought_to(state, now, _known_at_first(state, now))


class ReaderTime:
    """The time of a reader that goes on. It counts from the last entry, by the steady clock."""

    def __init__(self, state: MarketState, clock: Clock) -> None:
        self._clock = clock
        self._recorded = state.time
        self._offset = _known_at_first(state, clock.wall()) - clock.steady()

    def now(self, state: MarketState) -> MarketState:
        """A copy of a state that has just caught up with its ledger, brought to the present."""
        return _brought_to(state.copy(), self._clock.wall(), self._known(state))

    def now_without_ledger(self, state: MarketState) -> MarketState:
        """The same while the ledger cannot be read. Only the time and the calendar move."""
        now = self._clock.wall()
        if not state.market.slot_ms:
            now = min(now, self._known(state))
        later = state.copy()
        later.advance(max(now, state.time))
        return later

    def _known(self, state: MarketState) -> int:
        """A time that the market has surely reached."""
        if state.time != self._recorded:
            self._recorded = state.time
            self._offset = state.time - self._clock.steady()
        return self._clock.steady() + self._offset


def _known_at_first(state: MarketState, now: int) -> int:
    """With no server up, leases run on, and the reader's clock is the only one that there is."""
    return state.time if state.ledger.has_leader() else max(now, state.time)


def _brought_to(state: MarketState, now: int, known: int) -> MarketState:
    state.advance(max(state.time, min(now, known)))
    leases = Leases(state)
    while True:
        overdue = leases.overdue(state.time)
        if not overdue:
            break
        for expiry in overdue:
            state.apply(state.last, expiry)
    state.advance(max(state.time, int(min(now, leases.next_end - 1))))
    return state
