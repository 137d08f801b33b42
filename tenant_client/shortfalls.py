"""What the market's public terms say of a demand that was declined for its price.

The MVNO never sees such a demand, so it cannot say that a higher value would not have helped.
"""

from collections.abc import Mapping
from decimal import Decimal

from dpos.amounts import EXACT, ZERO, to_text
from tenant_client.calendar import read_calendar
from tenant_client.network.connection import Connection
from tenant_client.turns.answers import amount_in


def why_no_value_helps(
    connection: Connection, demand: Mapping[str, Decimal], held: Mapping[str, Decimal]
) -> tuple[str, ...]:
    """A note, if the demand cannot be had at any price. `held` is what a changing slice has."""
    first = read_calendar(connection, limit=1)
    posted = first.posted
    grows = {name: units for name, units in demand.items() if units > held.get(name, ZERO)}
    for name, limit in zip(posted.quote.resources, posted.account_rules.per_account, strict=False):
        if limit and grows.get(name, ZERO) > amount_in(limit):
            asked = f"{to_text(grows[name])} of {name}"
            return (
                f"a higher value would not help: {asked} can never fit the limit per_account, "
                f"which is {limit}",
            )
    if not first.runs or first.runs[0].free is None:
        return ()
    free = [run.free for run in read_calendar(connection).runs if run.free]
    for name, units in grows.items():
        most_free = max((left.get(name, ZERO) for left in free), default=ZERO)
        most = EXACT.add(most_free, held.get(name, ZERO))
        if units > most:
            asked = f"{to_text(units)} of {name}"
            return (
                f"a higher value would not help: {asked} fits in no slot up to the horizon, "
                f"and the most that could be had is {to_text(most)}",
            )
    return ()
