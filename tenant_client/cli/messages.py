"""What happened, in words."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from dpos.amounts import EXACT
from dpos.outcome import Outcome
from dpos.plumbing.command import columns, figure
from dpos.plumbing.times import for_people
from tenant_client.rental import Rental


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
        lines += [
            f"{name} was admitted: it paid {bill} for a slice that it values at {value}.",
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
    news = "The slice matches the file already." if rental.repeated else f"Changed, for {bill}."
    return f"{news}{_describe_refund(rental)}\n{describe_slice(rental)}"


def describe_release(rental: Rental) -> str:
    """The slice's end, and what came back."""
    return f"Slice {rental.slice_id} is {rental.state}.{_describe_refund(rental)}"


def describe_loss(forfeit: Decimal, refund: Decimal) -> str:
    """What is about to be lost, to follow "this release"."""
    refunded = figure(refund) if refund else "nothing"
    return f"forfeits {figure(forfeit)} of what was paid, and refunds {refunded}"


def describe_list(receipts: Sequence[Rental]) -> str:
    """A row for each slice."""
    if not receipts:
        return "The wallet holds no slice in this market."
    rows = [["label", "slice", "state", "from", "until", "demand", "paid", "refunded"]]
    for one in receipts:
        times = [for_people(time) if time else "-" for time in (one.starts_at, one.expires_at)]
        demand = ", ".join(f"{figure(units)} {name}" for name, units in one.demand.items() if units)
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
        start, end = for_people(rental.starts_at), for_people(rental.expires_at)
        return f"{words}. Its period is from {start} until {end}."
    if rental.expires_at:
        return f"{words}. Its lease ends at {for_people(rental.expires_at)}."
    return f"{words}."
