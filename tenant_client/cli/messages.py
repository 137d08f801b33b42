"""What happened, in words."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path

from dpos.amounts import EXACT, demand_in_words
from dpos.names import composed
from dpos.outcome import Outcome
from dpos.plumbing.command import columns, figure
from dpos.plumbing.times import for_people
from tenant_client.rental import Rental
from tenant_client.turns.answers import period_in_words
from tenant_client.turns.forfeits import Loss


def describe_prices(prices: Mapping[str, Decimal], units: Sequence[str]) -> str:
    """The posted price of each resource."""
    rows = [["resource", "price", "per" if any(units) else ""]]
    for place, (resource, price) in enumerate(prices.items()):
        rows.append([resource, figure(price), units[place] if units else ""])
    return columns(rows)


def describe_rent(name: str, rental: Rental) -> str:
    """The bill, and what became of it."""
    bill, value = figure(rental.bill), figure(rental.value or 0)
    lines = [_bill_table(rental)]
    if rental.outcome is Outcome.DECLINED:
        lines.append(f"{name} declined: the bill of {bill} is above its value of {value}.")
    elif rental.outcome is Outcome.NO_CAPACITY:
        lines.append(
            f"{name} was not admitted: the bill is within its value of {value}, "
            f"but {rental.reason}. Nothing was paid."
        )
    elif rental.outcome is not Outcome.ADMITTED:
        lines.append(f"{name} was not admitted: {rental.reason}. Nothing was paid.")
    elif rental.repeated:
        lines = [
            describe_slice(rental),
            "This is the receipt of an earlier purchase; nothing more was bought.",
        ]
    else:
        is_own = composed(rental.account or name) == composed(name)
        payer = "it" if is_own else f"the account {rental.account}"
        lines += [
            f"{name} was admitted: {payer} paid {bill} for a slice that it values at {value}.",
            _describe_state(rental),
        ]
    return "\n".join(lines)


def describe_difference(rental: Rental) -> str:
    """What to do when `rent` finds another slice than the one that was asked for."""
    problem = (
        f"nothing was bought: the slice that you hold has another {' and '.join(rental.differs)}"
    )
    another = f"rent with {'another' if rental.label else 'a'} --label to hold a second slice"
    if "start" in rental.differs and rental.state != "scheduled":
        return f"{problem}; {another}"
    if rental.label and {"start", "end"} & set(rental.differs):
        return f"{problem}; `change` with --start, --duration or --end moves it, or {another}"
    return f"{problem}; `change` mends that, or {another}"


def describe_change(name: str, rental: Rental) -> str:
    """What a change cost, or why it was not made."""
    bill = figure(rental.bill)
    if rental.outcome is Outcome.DECLINED:
        paid = figure(EXACT.subtract(rental.paid, rental.refunded))
        return (
            f"{name} declined: {bill} on top of the {paid} paid, less any refund, is above its "
            f"value of {figure(rental.value or 0)}. The slice is as it was."
        )
    if rental.outcome is Outcome.NO_CAPACITY:
        return f"The change does not fit: {rental.reason}. The slice is as it was."
    if rental.outcome is not Outcome.ADMITTED:
        return f"The change was refused: {rental.reason}. The slice is as it was."
    same = "is as you ask" if rental.label else "matches the file"
    news = f"The slice {same} already." if rental.repeated else f"Changed, for {bill}."
    old = _old_period(rental)
    before = f"\nIts period was {old}." if old else ""
    return f"{news}{_describe_refund(rental)}\n{describe_slice(rental)}{before}"


def describe_release(rental: Rental) -> str:
    """The slice's end, the period that it gave up, and what came back."""
    words = f"Slice {rental.slice_id} is {rental.state}."
    if rental.starts_at and rental.expires_at:
        words += f" Its period was {period_in_words(rental.starts_at, rental.expires_at)}."
    return words + _describe_refund(rental)


def describe_other_period(period: tuple[str, str], file: Path) -> str:
    """For a release whose file may have been meant for another slice."""
    return f"the slice's period, {period_in_words(*period)}, is not the one in {file}"


def describe_coming_release(loss: Loss, other_file: Path | None) -> str:
    """What a release is about to lose. `other_file` is the tenant's, if it has another period."""
    words = f"this release {_describe_money(loss.forfeit, loss.refund)}"
    if not loss.old_period:
        return words
    if other_file:
        return f"{describe_other_period(loss.old_period, other_file)}; {words}"
    return f"the slice's period is {period_in_words(*loss.old_period)}; {words}"


def describe_coming_change(loss: Loss) -> str:
    """What a change is about to cost and to lose. The MVNO may yet refuse it."""
    cost = ""
    if loss.payment is not None:
        cost = f"costs {figure(loss.payment)} at the current prices, "
    if loss.payment == 0:
        cost = "costs nothing more, "
    words = f"if it is made, this change {cost}{_describe_money(loss.forfeit, loss.refund)}"
    if loss.old_period and loss.new_period:
        old, new = period_in_words(*loss.old_period), period_in_words(*loss.new_period)
        return f"the period {old} would become {new}; {words}"
    return words


def describe_loss(what: str, rental: Rental) -> str:
    """What a "change" or a "release" has lost."""
    words = f"this {what} {_describe_money(rental.forfeit, rental.refund)}"
    old = _old_period(rental)
    if not rental.starts_at or not rental.expires_at:
        return words
    period = period_in_words(rental.starts_at, rental.expires_at)
    if what == "release":
        return f"{words}: the period was {period}"
    return f"{words}: the period was {old}, and is {period}" if old else words


def _describe_money(forfeit: Decimal, refund: Decimal) -> str:
    refunded = figure(refund) if refund else "nothing"
    return f"forfeits {figure(forfeit)} of what was paid, and refunds {refunded}"


def _old_period(rental: Rental) -> str | None:
    if rental.old_starts_at and rental.old_expires_at:
        return period_in_words(rental.old_starts_at, rental.old_expires_at)
    return None


def describe_list(receipts: Sequence[Rental], units: Mapping[str, str]) -> str:
    """A row for each slice. `units` has the unit of each resource that has one."""
    if not receipts:
        return "The wallet holds no slice in this market."
    rows = [["label", "slice", "state", "from", "until", "demand", "paid", "refunded"]]
    for one in receipts:
        times = [for_people(time) if time else "-" for time in (one.starts_at, one.expires_at)]
        demand = demand_in_words(one.demand, units)
        money = [figure(one.paid), figure(one.refunded)]
        rows.append([one.label or "-", str(one.slice_id), str(one.state), *times, demand, *money])
    return columns(rows)


def describe_slice(rental: Rental) -> str:
    """What a slice holds, and its state."""
    rows = [[resource, figure(units)] for resource, units in rental.demand.items()]
    table = columns([["resource", "demand"], *rows])
    refunded = f" Refunded: {figure(rental.refunded)}." if rental.refunded else ""
    return f"{table}\n{_describe_state(rental)} Paid: {figure(rental.paid)}.{refunded}"


def _describe_refund(rental: Rental) -> str:
    if not rental.refund and not rental.forfeit:
        return ""
    return f" Refund: {figure(rental.refund)}. Forfeited: {figure(rental.forfeit)}."


def _bill_table(rental: Rental) -> str:
    rows = [["resource", "demand", "price", "cost"]]
    for resource, units in rental.demand.items():
        price = rental.prices[resource]
        cost = EXACT.multiply(price, units)
        rows.append([resource, figure(units), figure(price), figure(cost)])
    rows.append(["bill", "", "", figure(rental.bill)])
    return columns(rows)


def _describe_state(rental: Rental) -> str:
    words = f"Slice {rental.slice_id} is {rental.state}"
    if rental.state == "revoked":
        return f"{words}: {rental.reason}."
    if rental.starts_at and rental.expires_at:
        return f"{words}. Its period is {period_in_words(rental.starts_at, rental.expires_at)}."
    if rental.expires_at:
        return f"{words}. Its lease ends at {for_people(rental.expires_at)}."
    return f"{words}."
