"""What must hold after every history. The sums here owe nothing to the MVNO's own."""

from collections import Counter, defaultdict
from decimal import Decimal
from typing import NamedTuple

from mvno_server.admin.audit import audit
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import Change, ClockStep, Ending, NewTerms, Revocation, Sale
from mvno_server.turns.requests import holder_of
from mvno_server.writer.directives import reply_in
from tenant_client.rental import LIVE


class Held(NamedTuple):
    name: str
    demand: dict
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
    _check_holdings(entries)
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
            if rental.state not in (*LIVE, "expired" if story[0].starts_at else None):
                assert getattr(story[-1], "state", None) == rental.state, "an ending is lost"
            if action == "change" and rental.outcome == "admitted" and not rental.repeated:
                changes[rental.slice_id] += 1
                assert len(paid) > changes[rental.slice_id], "a change is lost"
    made = sum(len(_payments(one)) - 1 for one in stories.values() if one[0].name == shopper.name)
    assert made <= changes.total() + shopper.changes_in_doubt, "a change was made unasked"


def _check_wallet(shopper, stories):
    held = (*shopper.holdings.live, *shopper.holdings.ended)
    ours = {
        (holder_of(one.secret), one.slice_id, Decimal(one.receipt["payment"])) for one, _ in held
    }
    theirs = {
        (story[0].holder, slice_id, sum(_payments(story)))
        for slice_id, story in stories.items()
        if story[0].name == shopper.name
    }
    assert ours == theirs, f"the wallet of {shopper.name} disagrees with the ledger"
    assert not any("restored" in note for note in shopper.holdings.notes)


def _check_holdings(entries):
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
            name, start = (was.name, was.start) if was else (entry.name, entry.starts_at or 0)
            end = entry.expires_at if market.slot_ms else None
            first = max(_slot(market, max(start, entry.at)), was.slots.start if was else 0)
            demand = dict(zip(market.names, entry.demand, strict=True))
            slots = range(first, _slot(market, (end or 1) - 1) + 1)
            unended[entry.holder] = Held(name, demand, start, end, slots)
            live = [one.name for one in unended.values() if not one.end or one.end > entry.at]
            assert set_back or live.count(name) == 1, f"{name} has bought twice"
            grown = {
                r for r, units in demand.items() if units > (was.demand.get(r, 0) if was else 0)
            }
            _check_capacity(unended, market, slots, grown if set_back else demand)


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
    obeyed = [n for n, entry in enumerate(entries, 1) if isinstance(entry, NewTerms | Revocation)]
    assert claimed == obeyed, "a directive was lost, or obeyed twice"


def _slot(market, time):
    return time // market.slot_ms if market.slot_ms else 0
