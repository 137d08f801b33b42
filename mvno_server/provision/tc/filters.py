"""The u32 filters that lead each frame to its class.

    ARP ──────────────────────────────────────────────────────▶ the neighbours' class
    IPv6 ─────────────▶ table 2 ─▶ neighbour discovery ───────▶ the neighbours' class
                                └▶ tables of addresses ───────▶ a tenant's lane
    IPv4 ─────────────▶ table 1 ─▶ tables of addresses ───────▶ a tenant's lane
    802.1Q, 802.1ad ──▶ tables 3 to 5, one for each tag ──────▶ as above, by the type inside

Only the filters in the tables of addresses come and go. The rest is the frame, which is made once:
the kernel has only 2,047 ids for priorities, and older kernels never use one twice.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from mvno_server.provision.driver import Network
from mvno_server.provision.tc.netlink import Filter, Key

_ARP, _IPV4, _IPV6, _TAGS = 0x0806, 0x0800, 0x86DD, (0x8100, 0x88A8)
PRIORITIES = {protocol: n for n, protocol in enumerate((_IPV4, _IPV6, _ARP, *_TAGS), 21)}
HOME = PRIORITIES[_IPV4], _IPV4
"""The priority and protocol under which our tables are kept. Any priority may lead to them."""

_VERSION_TABLES = {4: 1, 6: 2}
_TAG_TABLES = (3, 4, 5)
_FIRST_ADDRESS_TABLES = {4: 0x100, 6: 0x400}
_TABLE_SIZE = 4000
_SOURCE_OFFSETS, _DESTINATION_OFFSETS = {4: 12, 6: 8}, {4: 16, 6: 24}

_ICMPV6_FROM_THIS_LINK = Key(4, 58 << 8 | 255, 0xFFFF)
"""The next header, and a hop limit that nothing has after it was routed."""
_DISCOVERY_TYPES = range(133, 137)
"""Solicitations and advertisements, of routers and of neighbours."""


class Filters:
    """Each address that the operator lists has a place of its own, whether or not it is in use."""

    def __init__(
        self, addresses: Mapping[int, Sequence[Network]], neighbours: int, *, by_source: bool
    ) -> None:
        offsets = _SOURCE_OFFSETS if by_source else _DESTINATION_OFFSETS
        self.of_lane: dict[int, list[Filter]] = {lane: [] for lane in addresses}
        counts = Counter[int]()
        for lane, networks in addresses.items():
            for network in networks:
                full_tables, place = divmod(counts[network.version], _TABLE_SIZE)
                counts[network.version] += 1
                table = _FIRST_ADDRESS_TABLES[network.version] + full_tables
                keys = _keys(network, offsets[network.version])
                self.of_lane[lane].append(Filter(*HOME, table, place + 1, keys, to_class=lane))
        self.frame = {*_entrances(neighbours), *_tags(neighbours), *_versions(neighbours, counts)}
        self.tables = {one.to_table for one in self.frame if one.to_table}

    def is_for_address(self, one: Filter) -> bool:
        return one.table in self.tables and one.table >= _FIRST_ADDRESS_TABLES[4]


def _entrances(neighbours: int) -> Iterator[Filter]:
    tables = {_IPV4: _VERSION_TABLES[4], _IPV6: _VERSION_TABLES[6]}
    tables |= dict.fromkeys(_TAGS, _TAG_TABLES[0])
    yield Filter(PRIORITIES[_ARP], _ARP, 0, 1, to_class=neighbours)
    for protocol, table in tables.items():
        yield Filter(PRIORITIES[protocol], protocol, 0, 1, to_table=table)


def _tags(neighbours: int) -> Iterator[Filter]:
    """What the kernel takes for the network header may be a further tag, as on a bridge.

    The two bytes before it say what it is, whether the outer tag is in the frame or beside it.
    """

    def of_type(protocol: int) -> tuple[Key]:
        return (Key(-4, protocol, 0xFFFF),)

    for table in _TAG_TABLES:
        yield Filter(*HOME, table, 1, of_type(_IPV4), to_table=_VERSION_TABLES[4])
        yield Filter(*HOME, table, 2, of_type(_IPV6), to_table=_VERSION_TABLES[6])
        yield Filter(*HOME, table, 3, of_type(_ARP), to_class=neighbours)
    for table in _TAG_TABLES[:-1]:
        for place, tag in enumerate(_TAGS, 4):
            yield Filter(*HOME, table, place, of_type(tag), to_table=table + 1, skip=4)


def _versions(neighbours: int, counts: Mapping[int, int]) -> Iterator[Filter]:
    for place, kind in enumerate(_DISCOVERY_TYPES, 1):
        keys = _ICMPV6_FROM_THIS_LINK, Key(40, kind << 24, 0xFF << 24)
        yield Filter(*HOME, _VERSION_TABLES[6], place, keys, to_class=neighbours)
    for version, table in _VERSION_TABLES.items():
        for n in range(counts[version] // _TABLE_SIZE + 1):
            place = len(_DISCOVERY_TYPES) + 1 + n
            yield Filter(*HOME, table, place, to_table=_FIRST_ADDRESS_TABLES[version] + n)


def _keys(network: Network, offset: int) -> tuple[Key, ...]:
    value, mask = network.network_address.packed, network.netmask.packed
    words = (
        Key(offset + n, int.from_bytes(value[n : n + 4]), int.from_bytes(mask[n : n + 4]))
        for n in range(0, len(mask), 4)
    )
    return tuple(word for word in words if word.mask)
