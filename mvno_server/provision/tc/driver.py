"""Which rate each tenant gets on the link."""

import re
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal

from dpos.amounts import to_text
from dpos.errors import InputError, unknown
from dpos.market import Market, Resource
from dpos.names import fold
from mvno_server.provision.config import Tc
from mvno_server.provision.driver import Network, Standing, Wanted
from mvno_server.provision.tc.htb import LEAST_BITS, Htb

_MEGA = 10**6
_RATE_UNIT = re.compile(r"([kKMG]?)(bit/s|bits/s|b/s|bps)")
_MBPS = {"": Decimal("1e-6"), "k": Decimal("1e-3"), "m": Decimal(1), "g": Decimal(1000)}


class TcDriver:
    """A tenant's slices share its addresses, and so share one class, at the sum of their rates."""

    def __init__(
        self, settings: Tc, tenants: Mapping[str, Sequence[Network]], market: Callable[[], Market]
    ) -> None:
        self._settings = settings
        self._market = market
        self._lane_of_tenant = {name: lane for lane, name in enumerate(tenants)}
        by_source = settings.match == "source"
        self._htb = Htb(settings.interface, list(tenants.values()), by_source=by_source)

    def check(self, *, to_remove: bool) -> None:
        if not to_remove:
            self._mbps_per_unit()

    def mend(self, wanted: Sequence[Wanted], *, wait: bool) -> Standing:
        if wait and not wanted:
            return self.remove()
        link = int(self._settings.link_mbps * _MEGA)
        bits_per_unit = self._mbps_per_unit() * _MEGA

        left = link
        rates: dict[int, int] = {}
        lane_of_slice: dict[str, int] = {}
        failed: dict[str, str] = {}
        for one in wanted:
            demand = one.demand(self._settings.resource)
            if not demand:
                continue
            bits = int(demand * bits_per_unit)
            gets_nothing = (
                f"it bought {to_text(demand * bits_per_unit / _MEGA)} Mbit/s and gets none"
            )
            if not one.addresses:
                failed[one.id] = f"[tenants] lists no address for {one.tenant}"
            elif bits < LEAST_BITS:
                failed[one.id] = f"{gets_nothing}: its rate is below 8 kbit/s"
            elif bits > left:
                mbps_left = to_text(Decimal(left) / _MEGA)
                failed[one.id] = f"{gets_nothing}: the link has only {mbps_left} Mbit/s left"
            else:
                lane = self._lane_of_tenant[one.tenant]
                lane_of_slice[one.id] = lane
                rates[lane] = rates.get(lane, 0) + bits
                left -= bits

        refused = self._htb.arrange(link, rates)
        if not self._htb.is_up():
            refused = dict.fromkeys(rates, f"{self._settings.interface} is down")
        contradiction = self._contradiction()
        for slice_id, lane in lane_of_slice.items():
            why = refused.get(lane) or contradiction
            if why:
                failed[slice_id] = why
        provided = [one.id for one in wanted if one.id not in failed]
        return Standing(provided, failed, warnings=[contradiction] if contradiction else [])

    def remove(self) -> Standing:
        self._htb.remove()
        return Standing()

    def close(self) -> None:
        self._htb.close()

    def _resource(self) -> Resource:
        resources = {fold(one.name): one for one in self._market().resources}
        name = self._settings.resource
        if fold(name) not in resources:
            raise InputError(f"tc.resource: {unknown('resource', name, resources)}")
        return resources[fold(name)]

    def _mbps_per_unit(self) -> Decimal:
        resource = self._resource()
        mbps = self._settings.mbps_per_unit or _mbps_in(resource.unit)
        if mbps is None:
            raise InputError(
                f"the market does not give {resource.name} a unit such as Mbit/s; "
                "add tc.mbps_per_unit"
            )
        return mbps

    def _contradiction(self) -> str | None:
        """The file's factor is still obeyed, so that an upgrade changes no rate by itself."""
        unit = self._resource().unit
        given = self._settings.mbps_per_unit
        known = _mbps_in(unit)
        if given is None or known is None or given == known:
            return None
        return (
            f"rates follow tc.mbps_per_unit = {to_text(given)}, but the market sells in {unit}, "
            f"which is {to_text(known)} Mbit/s; take that line out"
        )


def _mbps_in(unit: str) -> Decimal | None:
    """None unless it is a rate that we know."""
    rate = _RATE_UNIT.fullmatch(unit.strip())
    return _MBPS[rate[1].lower()] if rate else None
