"""Directives: what an operator asks for. One is left in the ledger, and whoever leads obeys it.

So it needs no port, and the right to write the ledger is the right to give one. The answer is
committed with the entry, so a directive is obeyed once.
"""

import json
from typing import NamedTuple

from dpos.errors import DposError
from dpos.files.market_file import market_from_data, market_to_data
from dpos.market import Market
from mvno_server.ledger.entries import NewTerms, Revocation
from mvno_server.state.terms import objection
from mvno_server.writer.batch import Batch


class Revoke(NamedTuple):
    holder: str
    reason: str


class PutInForce(NamedTuple):
    market: Market
    terms_seq: int
    """The entry of the terms that the operator saw the difference from."""


class Reply(NamedTuple):
    entry: int | None = None
    """The entry that it led to, if one was needed."""
    refusal: str | None = None


Directive = Revoke | PutInForce


def body_of(directive: Directive) -> str:
    """A directive as it is stored."""
    if isinstance(directive, Revoke):
        return json.dumps({"revoke": directive})
    return json.dumps({"terms": market_to_data(directive.market), "era": directive.terms_seq})


def reply_in(answer: str) -> Reply:
    """The inverse of what `obey` returns."""
    entry, refusal = json.loads(answer)
    return Reply(entry, refusal)


def obey(batch: Batch, body: str) -> str:
    """Record what a directive asks for, if it may be done, and get the answer to store."""
    directive: Directive
    try:
        data = json.loads(body)
        if "revoke" in data:
            holder, reason = data["revoke"]
            directive = Revoke(str(holder), str(reason))
        else:
            directive = PutInForce(market_from_data(data["terms"], "the terms"), data["era"])
    except (DposError, ValueError, LookupError, TypeError, AttributeError) as error:
        return json.dumps(Reply(refusal=f"the server cannot read this directive: {error}"))
    if isinstance(directive, Revoke):
        return json.dumps(_revoke(batch, directive))
    return json.dumps(_put_in_force(batch, directive))


def _revoke(batch: Batch, directive: Revoke) -> Reply:
    batch.fetch([directive.holder])
    state = batch.state
    held = batch.slices.get(directive.holder)
    if held is None or not held.is_live:
        return Reply()
    batch.record_for(
        held, Revocation(**held.ending(state.market, state.time), reason=directive.reason)
    )
    return Reply(state.last.seq)


def _put_in_force(batch: Batch, directive: PutInForce) -> Reply:
    state = batch.state
    if directive.market == state.market:
        return Reply()
    if directive.terms_seq != state.terms_seq:
        return Reply(refusal="other terms came into force meanwhile; look at the difference again")
    reason = objection(state.inventory, directive.market)
    if reason:
        return Reply(refusal=reason)
    batch.record(NewTerms(at=state.time, market=directive.market))
    return Reply(state.last.seq)
