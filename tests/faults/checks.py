"""What must hold after every history. The sums here owe nothing to the MVNO's own."""

from collections import Counter, defaultdict
from decimal import Decimal
from itertools import accumulate
from typing import NamedTuple

from dpos.amounts import EXACT
from mvno_server.admin.audit import audit
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import Change, ClockStep, Credit, Ending, NewTerms, Revocation, Sale
from mvno_server.turns.requests import holder_of
from mvno_server.writer.directives import reply_in
from tenant_client.rental import LIVE
from tests.faults.money import check_money


class Held(NamedTuple):
    name: str
    label: str | None
    demand: dict
    sold_start: int
    start: int
    end: int | None
    slots: range


def check(ledger, shoppers):
    """Returns how many entries there are of each kind."""
    entries = [decode(row) for row in ledger.rows()]
    stories = defaultdict(list)
    for entry in entries:
        if isinstance(entry, Sale | Change | Ending):
            stories[entry.slice_id].append(entry)
    for shopper in shoppers:
        _check_what_it_was_told(shopper, stories)
        _check_wallet(shopper, stories)
    labels = {
        one.slice_id: label
        for shopper in shoppers
        for label, held in shopper.holdings.items()
        for one, _ in (*held.live, *held.ended)
    }
    _check_holdings(entries, labels)
    check_money(ledger, entries, shoppers)
    _check_directives(ledger, entries)
    return audit(ledger)


def _payments(story):
    return [entry.payment for entry in story if isinstance(entry, Sale | Change)]


def _check_what_it_was_told(shopper, stories):
    changes = Counter()
    for action, rental in shopper.told:
        assert not any("restored" in note for note in rental.notes), rental.notes
        if rental.slice_id:
            story = stories.get(rental.slice_id)
            assert story, f"the sale {rental.slice_id} is lost"
            paid = _payments(story)
            assert story[0].name == shopper.name
            assert rental.paid in [sum(paid[: n + 1]) for n in range(len(paid))], (
                "a payment is lost"
            )
            refunds = [getattr(entry, "refund", 0) for entry in story]
            assert rental.refunded in accumulate(refunds, EXACT.add), "a refund is lost"
            if rental.state not in (*LIVE, "expired" if story[0].starts_at else None):
                assert getattr(story[-1], "state", None) == rental.state, "an ending is lost"
            if action == "change" and rental.outcome == "admitted" and not rental.repeated:
                changes[rental.slice_id] += 1
                assert len(paid) > changes[rental.slice_id], "a change is lost"
    made = sum(len(_payments(one)) - 1 for one in stories.values() if one[0].name == shopper.name)
    assert made <= changes.total() + shopper.changes_in_doubt, "a change was made unasked"


def _check_wallet(shopper, stories):
    held = [one for some in shopper.holdings.values() for one in (*some.live, *some.ended)]
    ours = {
        (holder_of(one.secret), one.slice_id, Decimal(one.receipt["payment"])) for one, _ in held
    }
    theirs = {
        (story[0].holder, slice_id, sum(_payments(story)))
        for slice_id, story in stories.items()
        if story[0].name == shopper.name
    }
    assert ours == theirs, f"the wallet of {shopper.name} disagrees with the ledger"
    assert not any("restored" in note for some in shopper.holdings.values() for note in some.notes)


def _check_holdings(entries, labels):
    unended, market, set_back = {}, entries[0].market, False
    for entry in entries:
        # A clock that is set back revives bookings that had ended, whatever has happened since.
        set_back |= isinstance(entry, ClockStep) and entry.by < 0 and bool(market.slot_ms)
        if isinstance(entry, Ending):
            del unended[entry.holder]
        elif isinstance(entry, NewTerms):
            _check_units(unended, market, entry)
            market = entry.market
            later = {
                k for one in unended.values() for k in one.slots if k >= _slot(market, entry.at)
            }
            _check_capacity(
                unended, market, later, {name for one in unended.values() for name in one.demand}
            )
        elif isinstance(entry, Sale | Change):
            was = unended.get(entry.holder)
            held = _held_after(entry, was, market, labels[entry.slice_id])
            unended[entry.holder] = held
            name, demand, slots = held.name, held.demand, held.slots
            live = [one[:2] for one in unended.values() if not one.end or one.end > entry.at]
            assert set_back or live.count((name, held.label)) == 1, f"{name} has bought twice"
            _check_limits(unended, market, held, was)
            grown = {
                r for r, units in demand.items() if units > (was.demand.get(r, 0) if was else 0)
            }
            _check_capacity(unended, market, slots, grown if set_back else demand)


def _held_after(entry, was, market, label):
    name, sold_start = (was.name, was.sold_start) if was else (entry.name, entry.starts_at or 0)
    start = entry.starts_at or sold_start
    end = entry.expires_at if market.slot_ms else None
    first = _slot(market, max(start, entry.at))
    if was and start == was.start:
        first = max(first, was.slots.start)
    elif was:
        waiting = entry.at < was.start or _slot(market, entry.at) < was.slots.start
        assert waiting, "a booking was moved after it had begun"
    demand = dict(zip(market.names, entry.demand, strict=True))
    slots = range(first, _slot(market, (end or 1) - 1) + 1)
    return Held(name, label, demand, sold_start, start, end, slots)


def _check_limits(unended, market, held, was):
    if market.longest_seconds:
        allowed = max(1000 * market.longest_seconds, was.end - was.start if was else 0)
        assert held.end - held.start <= allowed, "a booking is too long"
    own = [one for one in unended.values() if one.name == held.name]
    for resource in market.resources:
        for slot in held.slots if resource.per_account is not None else ():
            if _units(held, resource, slot) > _units(was, resource, slot):
                in_all = sum(_units(one, resource, slot) for one in own)
                assert in_all <= resource.per_account, f"{held.name} is over its limit"


def _units(held, resource, slot):
    return held.demand.get(resource.name, 0) if held and slot in held.slots else 0


def _check_units(unended, market, terms):
    old, new = ({r.name: r.unit for r in one.resources} for one in (market, terms.market))
    for held in unended.values():
        if held.slots.stop > _slot(market, terms.at):
            for name in old.keys() & new.keys():
                assert not held.demand.get(name) or old[name] == new[name], "a sold unit changed"


def _check_capacity(unended, market, slots, resources):
    capacity = dict(zip(market.names, market.capacity, strict=True))
    for slot in slots:
        for name in resources:
            sold = sum(one.demand.get(name, 0) for one in unended.values() if slot in one.slots)
            assert sold <= capacity.get(name, 0), f"{name} is oversold"


def _check_directives(ledger, entries):
    answers = [answer for (answer,) in ledger._run("SELECT answer FROM dpos_directives")]
    assert all(answers), "a directive was never answered"
    claimed = sorted(filter(None, (reply_in(answer).entry for answer in answers)))
    directed = NewTerms | Revocation | Credit
    obeyed = [n for n, entry in enumerate(entries, 1) if isinstance(entry, directed)]
    assert claimed == obeyed, "a directive was lost, or obeyed twice"


def _slot(market, time):
    return time // market.slot_ms if market.slot_ms else 0
