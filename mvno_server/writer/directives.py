"""Directives: what an operator asks for. One is left in the ledger, and whoever leads obeys it.

So it needs no port, and the right to write the ledger is the right to give one. The answer is
committed with the entry, so a directive is obeyed once.
"""

import json
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

from dpos.accounts import account_of
from dpos.amounts import EXACT, ZERO, amount, to_text
from dpos.errors import DposError, excerpt
from dpos.files.market_file import market_from_data, market_to_data
from dpos.market import Market
from dpos.names import checked_name, composed
from mvno_server.ledger.codec import decode, holder_of_credit
from mvno_server.ledger.entries import Credit, HoldingsData, NewTerms, Revocation
from mvno_server.state.holdings import Holdings
from mvno_server.state.money import refund_at_end, with_lowest_prices
from mvno_server.state.own_policy import PolicyError, why_missing
from mvno_server.state.slices import SliceState
from mvno_server.state.terms import UNPROVEN_NAMES, objection
from mvno_server.writer.batch import Batch

_LONGEST_REFERENCE = 200
_IN_FULL = Decimal(1)
_LACKS_THE_FILE = (
    "the running server was not started with this policy's file; stop it and its standbys, "
    "repeat this command, and start them with the same --policy"
)


class Revoke(NamedTuple):
    holder: str
    reason: str
    refund: bool = False


class GiveCredit(NamedTuple):
    account: str
    amount: Decimal
    """A negative one takes back."""
    reference: str


class PutInForce(NamedTuple):
    market: Market
    terms_seq: int
    """The entry of the terms that the operator saw the difference from."""


class Reply(NamedTuple):
    entry: int | None = None
    """The entry that it led to, if one was needed."""
    refusal: str | None = None


Directive = Revoke | GiveCredit | PutInForce


def body_of(directive: Directive) -> str:
    """A directive as it is stored."""
    if isinstance(directive, Revoke):
        return json.dumps({"revoke": directive})
    if isinstance(directive, GiveCredit):
        return json.dumps(
            {"credit": [directive.account, str(directive.amount), directive.reference]}
        )
    return json.dumps({"terms": market_to_data(directive.market), "era": directive.terms_seq})


def reply_in(answer: str) -> Reply:
    """The inverse of what `obey` returns."""
    entry, refusal = json.loads(answer)
    return Reply(entry, refusal)


def obey(
    batch: Batch,
    body: str,
    *,
    trusts_names: bool = True,
    sells: bool = False,
    given_at: int | None = None,
) -> str:
    """Record what a directive asks for, if it may be done, and get the answer to store.

    A process that `sells` takes no terms that it could not price. One that does not keep the
    market's time passes its own clock's as `given_at`, which only statements read.
    """
    try:
        directive = _directive_in(body)
    except (
        DposError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
    ) as error:
        return json.dumps(Reply(refusal=f"the server cannot read this directive: {error}"))
    if isinstance(directive, Revoke):
        return json.dumps(_revoke(batch, directive, given_at))
    if isinstance(directive, GiveCredit):
        return json.dumps(_give_credit(batch, directive, given_at))
    if directive.market.prepaid and not trusts_names:
        return json.dumps(Reply(refusal=UNPROVEN_NAMES))
    if sells and why_missing(directive.market, batch.state.policies):
        return json.dumps(Reply(refusal=_LACKS_THE_FILE))
    return json.dumps(_put_in_force(batch, directive))


def _directive_in(body: str) -> Directive:
    data = json.loads(body)
    if "revoke" in data:
        # An earlier release leaves out the third.
        holder, reason, *refund = data["revoke"]
        return Revoke(str(holder), str(reason), any(refund))
    if "credit" in data:
        return _checked_credit(*data["credit"])
    return PutInForce(market_from_data(data["terms"], "the terms"), data["era"])


def _checked_credit(name: str, number: str, reference: str) -> GiveCredit:
    if not 0 < len(reference) <= _LONGEST_REFERENCE or not reference.isprintable():
        raise ValueError(f"a reference is one line of 1 to {_LONGEST_REFERENCE} characters")
    signed = Decimal(number)
    exact = amount(signed.copy_abs()).copy_sign(signed)
    return GiveCredit(account_of(checked_name(name)), exact, composed(reference))


def _revoke(batch: Batch, directive: Revoke, given_at: int | None) -> Reply:
    batch.fetch([directive.holder])
    state = batch.state
    held = batch.slices.get(directive.holder)
    if directive.refund and not state.market.slot_ms:
        return Reply(refusal="a refund is for slots, and this market is not timed")
    if held is None:
        return Reply()
    if not held.is_live:
        is_repeat = held.state is SliceState.REVOKED and held.refund_share == _IN_FULL
        if directive.refund and not is_repeat:
            return Reply(refusal=f"the slice is {held.state} already, so it has no slots to refund")
        return Reply()
    share = ZERO
    if directive.refund:
        share = _IN_FULL
        try:
            held = with_lowest_prices(state, held, batch.rows_of(directive.holder))
        except PolicyError as error:
            return Reply(refusal=f"revoke it without --refund, which needs its old quotes: {error}")
    revocation = Revocation(
        **held.ending(state.market, state.time),
        **refund_at_end(state, held, share),
        reason=directive.reason,
        refund_share=share,
        lowest_prices=held.lowest_prices if share else (),
        given_at=given_at,
    )
    batch.record_for(held, revocation)
    return Reply(state.last.seq)


def _give_credit(batch: Batch, directive: GiveCredit, given_at: int | None) -> Reply:
    state = batch.state
    rows = batch.rows_of(holder_of_credit(directive.reference))
    if rows:
        earlier = decode(rows[0])
        assert isinstance(earlier, Credit)
        if (earlier.account, earlier.amount) == (directive.account, directive.amount):
            return Reply()
        return Reply(
            refusal=f"the reference {excerpt(earlier.reference)} has credited "
            f"{to_text(earlier.amount)} to {excerpt(earlier.account)} already; use another"
        )
    if not state.market.prepaid:
        return Reply(refusal="this market is not prepaid; put prepaid = true in force first")
    if not directive.amount:
        return Reply(refusal="the amount is 0")
    balance = state.balance(directive.account)
    try:
        amount(EXACT.add(balance, directive.amount))
    except ValueError:
        return Reply(
            refusal=f"the balance of {excerpt(directive.account)} is {to_text(balance)}, "
            f"and must stay {'at 0 or above' if directive.amount < 0 else 'below 1e18'}"
        )
    batch.record(Credit(at=state.time, given_at=given_at, **directive._asdict()))
    return Reply(state.last.seq)


def _put_in_force(batch: Batch, directive: PutInForce) -> Reply:
    state = batch.state
    market = directive.market
    if market == state.market:
        return Reply()
    if directive.terms_seq != state.terms_seq:
        return Reply(refusal="other terms came into force meanwhile; look at the difference again")
    reason = objection(state.inventory, market)
    if reason:
        return Reply(refusal=reason)
    # With no server up, nothing else has done this, and revision 1 knows no tiers or refunds.
    batch.revise_policy()
    holdings = _holdings_under(batch, market) if market.limits_holdings else None
    batch.record(NewTerms(at=state.time, market=market, holdings=holdings))
    return Reply(state.last.seq)


def _holdings_under(batch: Batch, market: Market) -> HoldingsData:
    """A limit also counts the slices from before it, which only the whole ledger knows."""
    state = batch.state
    slot = state.inventory.slot
    holdings = state.holdings
    if holdings is None:
        rows = chain(state.ledger.rows(), batch.rows)
        holdings = Holdings.of(state.claims_from(slot, rows), slot)
    return holdings.under(state.market, market).data(slot)
