"""What a driver is given, and must answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from ipaddress import IPv4Network, IPv6Network
from typing import Protocol

from dpos.amounts import ZERO
from dpos.names import fold
from mvno_server.state.slices import Slice

Network = IPv4Network | IPv6Network
_MOST_NAMED = 10


@dataclass(frozen=True)
class Wanted:
    """An active slice, with the addresses that the operator lists for its tenant."""

    slice: Slice
    tenant: str
    addresses: tuple[Network, ...]

    @property
    def id(self) -> str:
        return self.slice.sale.slice_id

    def demand(self, resource: str) -> Decimal:
        """In the market's units. It is 0 for a resource that came after the sale."""
        for name, amount in zip(self.slice.names, self.slice.demand, strict=True):
            if fold(name) == fold(resource):
                return amount
        return ZERO


@dataclass
class Standing:
    """Slices by their ids, with the reason for each failure. One that is gone is not listed."""

    provided: list[str] = field(default_factory=list)
    """As they now are in the ledger. So is one that needs nothing of this driver."""
    not_provided: dict[str, str] = field(default_factory=dict)
    not_removed: dict[str, str] = field(default_factory=dict)
    """Not wanted, but perhaps still in service."""
    pending: list[str] = field(default_factory=list)
    """Being made, changed or removed."""
    errors: list[str] = field(default_factory=list)
    """Failures of the driver itself, which matter even if no slice is active."""
    warnings: list[str] = field(default_factory=list)

    def ids(self) -> set[str]:
        return {*self.provided, *self.not_provided, *self.not_removed, *self.pending}


class Driver(Protocol):
    """It keeps nothing that it cannot find out again, so a crash costs nothing."""

    def check(self, *, to_remove: bool) -> None:
        """Raise InputError if the file or the ledger is wrong. No driver has acted yet."""

    def mend(self, wanted: Sequence[Wanted], *, wait: bool) -> Standing:
        """Make these exist, and no others of its making. They come oldest first.

        Unless it is to `wait`, it must return promptly. Raises DposError if it can provide nothing.
        """

    def remove(self) -> Standing:
        """Take away all that it has made, and wait for that."""

    def close(self) -> None:
        """Leave what exists as it is."""


def combined(standings: Mapping[str, Standing]) -> Standing:
    """From each driver's, by its name. A slice is provided only when all of them say so."""
    whole = Standing()
    for driver, standing in standings.items():
        prefix = f"{driver}: " if len(standings) > 1 else ""
        _add_reasons(whole.not_provided, standing.not_provided, prefix)
        _add_reasons(whole.not_removed, standing.not_removed, prefix)
        whole.errors += [prefix + error for error in standing.errors]
        whole.warnings += standing.warnings

    failed = whole.ids()
    pending = dict.fromkeys(one for each in standings.values() for one in each.pending)
    provided = dict.fromkeys(one for each in standings.values() for one in each.provided)
    whole.pending = [one for one in pending if one not in failed]
    whole.provided = [one for one in provided if one not in failed and one not in pending]
    return whole


def some_of(names: Sequence[str]) -> str:
    """For a sentence in the report, which must stay short."""
    shown = ", ".join(names[:_MOST_NAMED])
    more = len(names) - _MOST_NAMED
    return f"{shown} and {more} more" if more > 0 else shown


def _add_reasons(reasons: dict[str, str], more: Mapping[str, str], prefix: str) -> None:
    for slice_id, why in more.items():
        earlier = f"{reasons[slice_id]}; " if slice_id in reasons else ""
        reasons[slice_id] = earlier + prefix + why
