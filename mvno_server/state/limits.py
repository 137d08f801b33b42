"""Whether an account may make a purchase now. The writer asks, and `audit` asks again."""

from decimal import Decimal

from dpos.accounts import Denial, too_dear, too_long, too_much
from dpos.changes import Claim
from dpos.periods import Period, from_slot
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import Slice


def denial(
    state: MarketState,
    account: str,
    wanted: Claim,
    period: Period | None,
    due: Decimal,
    held: Slice | None = None,
) -> Denial | None:
    """Why not, if not. For a change to `held`, `due` is net of what returns to the balance."""
    market = state.market
    return (
        too_long(market, period, held.period if held else None)
        or _too_much(state, account, wanted, held)
        or too_dear(market, state.balance(account), due)
    )


def _too_much(state: MarketState, account: str, wanted: Claim, held: Slice | None) -> Denial | None:
    if state.holdings is None:
        return None
    slot = state.inventory.slot
    slots = from_slot(slot, wanted.slots)
    old = held.claim(state.market) if held else None
    others = state.holdings.beside(account, slots, old, slot)
    return too_much(state.market, Claim(wanted.demand, slots), others, old)
