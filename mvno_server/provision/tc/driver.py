"""The driver that gives slices their bandwidth, as HTB classes on one interface's way out."""

import re
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal

from dpos.amounts import to_text
from dpos.errors import InputError, unknown
from dpos.market import Market
from dpos.names import fold
from mvno_server.provision.config import Tc
from mvno_server.provision.driver import Network, Standing, Wanted
from mvno_server.provision.tc.htb import LEAST_BITS, Htb

_MBPS = {"": Decimal("1e-6"), "k": Decimal("1e-3"), "m": Decimal(1), "g": Decimal(1000)}


class TcDriver:
    """A tenant's slices share its addresses, and so share one class, at the sum of their rates."""

    def __init__(
        self, settings: Tc, tenants: Mapping[str, Sequence[Network]], market: Callable[[], Market]
    ) -> None:
        self._settings, self._market = settings, market
        self._places = {name: place for place, name in enumerate(tenants)}
        self._bits_per_unit()
        by_source = settings.match == "source"
        self._htb = Htb(settings.interface, list(tenants.values()), by_source=by_source)

    def mend(self, wanted: Sequence[Wanted], *, wait: bool) -> Standing:
        if wait and not wanted:
            return self.remove()
        link = left = int(self._settings.link_mbps * 10**6)
        lanes: dict[int, int] = {}
        lane_of: dict[str, int] = {}
        failed: dict[str, str] = {}
        per_unit = self._bits_per_unit()
        for one in wanted:
            demand = one.demand(self._settings.resource)
            if not demand:
                continue
            bits = int(demand * per_unit)
            if not one.addresses:
                failed[one.id] = f"[tenants] lists no address for {one.tenant}"
            elif bits < LEAST_BITS:
                failed[one.id] = "its rate is below 8 kbit/s"
            elif bits > left:
                failed[one.id] = f"the link has only {to_text(Decimal(left) / 10**6)} Mbit/s left"
            else:
                lane = lane_of[one.id] = self._places[one.tenant]
                lanes[lane] = lanes.get(lane, 0) + bits
                left -= bits
        refused = self._htb.arrange(link, lanes)
        if not self._htb.is_up():
            refused = dict.fromkeys(lanes, f"{self._settings.interface} is down")
        failed |= {name: refused[lane] for name, lane in lane_of.items() if lane in refused}
        return Standing([one.id for one in wanted if one.id not in failed], failed)

    def remove(self) -> Standing:
        self._htb.remove()
        return Standing()

    def close(self) -> None:
        self._htb.close()

    def _bits_per_unit(self) -> Decimal:
        settings, resources = self._settings, {fold(r.name): r for r in self._market().resources}
        if (resource := resources.get(fold(settings.resource))) is None:
            raise InputError(f"tc.resource: {unknown('resource', settings.resource, resources)}")
        if settings.mbps_per_unit:
            return settings.mbps_per_unit * 10**6
        if unit := re.fullmatch(r"([kKMG]?)(bit/s|bits/s|b/s|bps)", resource.unit.strip()):
            return _MBPS[unit[1].lower()] * 10**6
        raise InputError(
            f"the market does not give {resource.name} a unit such as Mbit/s; add tc.mbps_per_unit"
        )
