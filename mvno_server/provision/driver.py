"""What a driver is given, and must answer. A new one is a file here and a table in `config`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Network, IPv6Network
from typing import Protocol

from mvno_server.state.slices import Slice

Network = IPv4Network | IPv6Network


@dataclass(frozen=True)
class Wanted:
    """An active slice, with the addresses that the operator lists for its tenant."""

    slice: Slice
    tenant: str
    addresses: tuple[Network, ...]

    @property
    def id(self) -> str:
        return self.slice.sale.slice_id


@dataclass
class Standing:
    """Slices by their ids, with the reason for each failure. One that is gone is not listed."""

    provided: list[str] = field(default_factory=list)
    """As they now are in the ledger."""
    not_provided: dict[str, str] = field(default_factory=dict)
    not_removed: dict[str, str] = field(default_factory=dict)
    """Not wanted, but perhaps still in service."""
    pending: list[str] = field(default_factory=list)
    """Being made, changed or removed."""

    def ids(self) -> set[str]:
        return {*self.provided, *self.not_provided, *self.not_removed, *self.pending}


class Driver(Protocol):
    """It keeps nothing that it cannot find out again, so a crash costs nothing."""

    def mend(self, wanted: Sequence[Wanted], *, wait: bool) -> Standing:
        """Make these exist, and no others of its making. They come oldest first.

        Unless it is to `wait`, it must return promptly. Raises DposError if it can provide nothing.
        """

    def close(self) -> None:
        """Leave what exists as it is."""
