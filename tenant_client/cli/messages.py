"""What happened, in words."""

from collections.abc import Mapping
from decimal import Decimal

from dpos.amounts import EXACT
from dpos.outcome import Outcome
from dpos.plumbing.command import columns, figure
from tenant_client.rental import Rental


def describe_prices(prices: Mapping[str, Decimal]) -> str:
    """The posted price of each resource."""
    rows = [[resource, figure(price)] for resource, price in prices.items()]
    return columns([["resource", "price"], *rows])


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
    if rental.differs:
        remedy = "release it to book anew" if "start" in rental.differs else "`change` mends that"
        lines.append(
            f"The slice does not have the file's {' and '.join(rental.differs)}: {remedy}."
        )
    return "\n".join(lines)


def describe_change(name: str, rental: Rental) -> str:
    """What a change cost, or why it was not made."""
    bill = figure(rental.bill)
    if rental.outcome is Outcome.DECLINED:
        return (
            f"{name} declined: {bill} on top of the {figure(rental.paid)} paid is above its value "
            f"of {figure(rental.value or 0)}. The slice is as it was."
        )
    if rental.outcome is Outcome.NO_CAPACITY:
        return f"The change does not fit: {rental.reason}. The slice is as it was."
    news = "The slice matches the file already." if rental.repeated else f"Changed, for {bill}."
    return f"{news}\n{describe_slice(rental)}"


def describe_slice(rental: Rental) -> str:
    """What a slice holds, and its state."""
    rows = [[resource, figure(units)] for resource, units in rental.demand.items()]
    table = columns([["resource", "demand"], *rows])
    return f"{table}\n{_describe_state(rental)} Paid: {figure(rental.paid)}."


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
    if rental.starts_at:
        return f"{words}. Its period is from {rental.starts_at} until {rental.expires_at}."
    if rental.expires_at:
        return f"{words}. Its lease ends at {rental.expires_at}."
    return f"{words}."
