"""The part of `replay` that checks limits, balances and refunds, against the state before."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from dpos.accounts import Denial
from dpos.amounts import EXACT, ZERO, Amounts
from dpos.changes import Claim
from dpos.periods import Period
from mvno_server.admin.audit.disagreement import DisagreementError, require, require_prices
from mvno_server.ledger.entries import (
    Change,
    Credit,
    Ending,
    Entry,
    NewTerms,
    Release,
    Revocation,
    Sale,
)
from mvno_server.state.holdings import Holdings
from mvno_server.state.limits import denial
from mvno_server.state.market_state import MarketState
from mvno_server.state.money import (
    lowest_once_changed,
    money_of_change,
    refund_at_end,
    with_lowest_prices,
)
from mvno_server.state.slices import Slice

_LOWEST = "its lowest prices are"


def check_sale(state: MarketState, sale: Sale, lowest_prices: Amounts) -> None:
    """`lowest_prices` are those of its quote, as replayed."""
    market = state.market
    _require_fields(sale, {"prepaid": market.prepaid, "refund_share": market.refund})
    require_prices(sale.lowest_prices, lowest_prices, _LOWEST)
    period = Period(sale.starts_at or 0, sale.expires_at or 0) if market.slot_ms else None
    wanted = Claim(sale.demand, sale.slots)
    _require_allowed(denial(state, sale.account, wanted, period, sale.payment))


def check_change(
    state: MarketState, change: Change, held: Slice, period: Period | None, lowest_prices: Amounts
) -> None:
    """`held` is the slice before the change, and `period` is its new one."""
    _, new = change.claims
    _require_account(state, change, held)
    _require_fields(change, money_of_change(state, held, new, change.payment))
    lowest_after = lowest_once_changed(state, held, new, lowest_prices)
    require_prices(change.lowest_prices, lowest_after, _LOWEST)
    net_due = EXACT.subtract(change.payment, change.refund_to_balance)
    _require_allowed(denial(state, held.account, new, period, net_due, held))


def check_ending(state: MarketState, ending: Ending, held: Slice) -> None:
    """`held` is the slice just before it ended."""
    _require_account(state, ending, held)
    share = held.refund_share if isinstance(ending, Release) else ZERO
    if isinstance(ending, Revocation) and ending.refund_share:
        share = ending.refund_share
        require(share == 1 and bool(state.market.slot_ms), "it may not refund that share")
        rows = state.ledger.of_holders([ending.holder])[ending.holder]
        replayed = with_lowest_prices(state, held, rows).lowest_prices
        require_prices(ending.lowest_prices, replayed, _LOWEST)
        held = replace(held, lowest_prices=ending.lowest_prices)
    _require_fields(ending, refund_at_end(state, held, share))


def check_credit(state: MarketState, credit: Credit) -> None:
    """Whether its reference is new, `replay` knows."""
    require(state.market.prepaid, "the market was not prepaid")
    balance = EXACT.add(state.balance(credit.account), credit.amount)
    require(balance >= 0, "it takes a balance below 0")


def check_terms(state: MarketState, terms: NewTerms, unended: Iterable[Slice]) -> None:
    """Terms with a limit say what each account holds."""
    holdings = None
    if terms.market.limits_holdings:
        slot = state.inventory.slot
        claims = ((held.account, held.claim(terms.market)) for held in unended)
        holdings = Holdings.of(claims, slot).data(slot)
    require(terms.holdings == holdings, "it miscounts what the accounts hold")


def _require_account(state: MarketState, entry: Change | Ending, held: Slice) -> None:
    """Earlier formats name none, and they have neither account rules nor refunds."""
    if entry.account or entry.refund or state.market.has_account_rules:
        require(entry.account == held.account, "it names another account than its sale")


def _require_allowed(denied: Denial | None) -> None:
    if denied:
        raise DisagreementError(f"it should have been refused: {denied.reason}")


def _require_fields(entry: Entry, expected: Mapping[str, object]) -> None:
    for name, ours in expected.items():
        kept = getattr(entry, name)
        if kept != ours:
            raise DisagreementError(f"its {name!r} is {kept}, not {ours}")
