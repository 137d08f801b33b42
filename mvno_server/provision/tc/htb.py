"""The kernel's rules on one interface, read when they may have changed, and mended.

d905:     the root, whose handle marks all below it as ours
d905:1    the link
d905:2    other traffic, which may borrow whatever the lanes leave unused
d905:3    the neighbours' class: ARP and neighbour discovery, without which no lane has a next hop
d905:10…  the lanes, one for each tenant
"""

import errno
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from dpos.errors import DposError, InputError
from mvno_server.provision.driver import Network
from mvno_server.provision.tc.filters import HOME, PRIORITIES, Filters
from mvno_server.provision.tc.netlink import Filter, Kernel, Rates

LEAST_BITS = 8000

_ROOT = 0xD905_0000
_LINK, _OTHERS, _NEIGHBOURS = _ROOT | 1, _ROOT | 2, _ROOT | 3
_LANES = range(_ROOT | 0x10, (_ROOT | 0x10) + 10_000)
_INGRESS = 0xFFFF_0000
_EARLIER_PRIORITIES = range(32, 32 + 2 * len(_LANES))
"""An earlier release gave each lane two priorities. Its rules are ours to replace."""


class Htb:
    """Only one can be open on an interface. A lane's number is its place in `addresses`."""

    def __init__(
        self, interface: str, addresses: Sequence[Sequence[Network]], *, by_source: bool
    ) -> None:
        self._interface = interface
        by_lane = dict(zip(_LANES, addresses, strict=False))
        self._filters = Filters(by_lane, _NEIGHBOURS, by_source=by_source)
        # An abstract socket's name belongs to the network namespace, and ends with its process.
        self._lock = socket.socket(socket.AF_UNIX)
        try:
            self._lock.bind(f"\0dpos-tc-{interface}")
        except OSError:
            self._lock.close()
            raise DposError(f"another provisioner is at work on {interface}") from None
        self._kernel = Kernel()
        self._arranged: object = None

    def close(self) -> None:
        self._kernel.close()
        self._lock.close()

    def is_up(self) -> bool:
        with self._explained():
            return self._kernel.find(self._interface).is_up

    def remove(self) -> None:
        with self._explained():
            self._kernel.find(self._interface)
            if self._has_root():
                self._read()  # It refuses someone else's rules.
                self._kernel.delete_root(_ROOT)

    def arrange(self, link: int, lanes: Mapping[int, int]) -> dict[int, str]:
        """Rates are in bit/s. Returns why, for each lane that the kernel refused."""
        with self._explained():
            wanted = self._kernel.find(self._interface), link, dict(lanes)
            if not self._kernel.has_news() and wanted == self._arranged:
                return {}
            self._arranged = None
            failed = self._mend(link, {_LANES[place]: bits for place, bits in lanes.items()})
        if not failed:
            self._arranged = wanted
        return failed

    def _mend(self, link: int, lanes: Mapping[int, int]) -> dict[int, str]:
        kernel = self._kernel
        classes, filters = self._framed()

        def set_class(handle: int, parent: int, bits: int, ceiling: int) -> None:
            rates = Rates(bits // 8, ceiling // 8)
            if classes.get(handle) != rates:
                kernel.set_class(handle, parent, rates)

        # The kernel keeps a class for as long as a filter leads to it.
        right = {one for lane in lanes for one in self._filters.of_lane[lane]}
        for one in filters - right:
            kernel.delete_filter(_ROOT, one)
        for handle in classes.keys() - lanes.keys() - {_LINK, _OTHERS, _NEIGHBOURS}:
            kernel.delete_class(handle)

        neighbours = link // 100
        others = max(link - neighbours - sum(lanes.values()), LEAST_BITS)
        set_class(_LINK, _ROOT, link, link)
        set_class(_NEIGHBOURS, _LINK, neighbours, link)
        set_class(_OTHERS, _LINK, others, link)

        failed = {}
        for lane, bits in lanes.items():
            try:
                set_class(lane, _LINK, bits, bits)
                for one in set(self._filters.of_lane[lane]) - filters:
                    kernel.add_filter(_ROOT, one)
            except OSError as error:
                failed[_LANES.index(lane)] = f"the kernel refused it: {error.strerror}"
        return failed

    def _framed(self) -> tuple[dict[int, Rates], set[Filter]]:
        """The classes and the addresses' filters. If the frame is not right, all is begun anew."""
        kernel = self._kernel
        if self._has_root():
            classes, filters = self._read()
            for_addresses = set(filter(self._filters.is_for_address, filters))
            if filters - for_addresses == self._filters.frame:
                return classes, for_addresses
            kernel.delete_root(_ROOT)
        kernel.add_root(_ROOT, default_class=_OTHERS)
        for table in self._filters.tables:
            kernel.add_table(_ROOT, *HOME, table)
        for one in self._filters.frame:
            kernel.add_filter(_ROOT, one)
        return {}, set()

    def _has_root(self) -> bool:
        qdiscs = self._kernel.qdiscs()
        for handle, kind in qdiscs.items():
            # The kernel's own defaults have the handle 0, and what comes in is not ours to shape.
            if handle not in (0, _INGRESS) and (handle, kind) != (_ROOT, "htb"):
                raise self._foreign(f"qdisc {kind} {handle >> 16:x}:")
        return _ROOT in qdiscs

    def _read(self) -> tuple[dict[int, Rates], set[Filter]]:
        classes = self._kernel.classes()
        for handle in classes:
            if handle not in _LANES and handle not in (_LINK, _OTHERS, _NEIGHBOURS):
                raise self._foreign(f"class d905:{handle & 0xFFFF:x}")
        priorities, filters = self._kernel.filters(_ROOT)
        for priority, kind in priorities:
            is_ours = priority in PRIORITIES.values() or priority in _EARLIER_PRIORITIES
            if kind != "u32" or not is_ours:
                raise self._foreign(f"filter of priority {priority}")
        return classes, filters

    def _foreign(self, what: str) -> DposError:
        return DposError(
            f"{self._interface} has someone else's rules ({what}); remove them, or use another"
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno == errno.ENODEV:
                raise InputError(f"tc.interface: there is no interface {self._interface}") from None
            remedy = "; run as root, or with CAP_NET_ADMIN" if error.errno == errno.EPERM else ""
            raise DposError(f"cannot shape {self._interface}: {error.strerror}{remedy}") from None
