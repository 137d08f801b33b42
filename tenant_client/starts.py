"""Whether a slice has the start that a tenant names.

A wait such as "in 2 days" is another time whenever it is read. So the wallet keeps the start as it
was asked for, and the same wait means the same booking, however much later it is repeated.
"""

from datetime import datetime, timedelta
from typing import NamedTuple

from dpos.plumbing.times import for_people, wall_clock
from dpos.v1 import market_pb2 as pb
from tenant_client.model.tenant import Tenant, requested_end, requested_start, wait_of

_NOTICEABLE_MS = 60_000


class StartCheck(NamedTuple):
    """How a tenant's start compares with its slice's."""

    differs: bool = False
    in_doubt: bool = False
    note: str | None = None


def start_asked(tenant: Tenant) -> str:
    """The tenant's start as the wallet keeps it: a time, a wait as "+90.000s", or "" for none."""
    if isinstance(tenant.start, datetime):
        return tenant.start.isoformat()
    wait = wait_of(tenant)
    return "" if wait is None else f"+{wait.total_seconds():.3f}s"


def asks_for_period(tenant: Tenant, period: tuple[str, str], bought_with: str | None) -> bool:
    """False if a part of the period that the tenant names is not that of this slice."""
    start, end = (round(1000 * datetime.fromisoformat(time).timestamp()) for time in period)
    # Only whether there are slots matters here, and not their length.
    timed = pb.Period(start_ms=start, end_ms=end, slot_ms=1)
    has_start = not check_start(tenant, timed, bought_with).differs
    return has_start and requested_end(tenant, start) in (None, end)


def check_start(tenant: Tenant, period: pb.Period, bought_with: str | None) -> StartCheck:
    """`bought_with` is the `start_asked` of the purchase, or None if the wallet does not know."""
    if isinstance(tenant.start, datetime):
        return StartCheck(differs=requested_start(tenant) != period.start_ms)
    wait = wait_of(tenant)
    if wait is None:
        return StartCheck()
    if not period.slot_ms:
        return StartCheck(differs=bool(wait))
    if bought_with not in (None, start_asked(tenant)):
        return StartCheck(differs=True)

    later_by = wall_clock() + wait // timedelta(milliseconds=1) - period.start_ms
    if abs(later_by) < _NOTICEABLE_MS:
        return StartCheck()
    fact = f"the slice starts at {for_people(period.start_ms)}"
    if bought_with is not None:
        return StartCheck(note=f"{fact}: `start` counts from when the slice was rented or moved")
    # The wait that bought the slice cannot come to an earlier time now than it did then.
    if later_by < 0:
        return StartCheck(differs=True)
    doubt = f"{fact}, and the wallet does not say whether it was rented with this `start`"
    return StartCheck(in_doubt=True, note=doubt)
