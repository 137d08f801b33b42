"""The few requests to Linux's traffic control that the driver `tc` makes, over netlink.

The layouts are those of <linux/rtnetlink.h>, <linux/pkt_sched.h> and <linux/pkt_cls.h>. They are
packed here because pyroute2 cannot write a u32 filter that links to a table or looks behind the IP
header, and takes over a second to read the rules of a thousand tenants.

A request that the kernel refuses raises OSError.
"""

import errno
import os
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

_ERROR, _DONE, _GET_LINK = 2, 3, 18
_NEW_QDISC, _DELETE_QDISC, _GET_QDISC = 36, 37, 38
_NEW_CLASS, _DELETE_CLASS, _GET_CLASS = 40, 41, 42
_NEW_FILTER, _DELETE_FILTER, _GET_FILTER = 44, 45, 46
_REQUEST, _ACKNOWLEDGE, _REPLACE, _EXCLUSIVE, _CREATE, _DUMP = 1, 4, 0x100, 0x200, 0x400, 0x300
_NEWS_OF_TC = 8

_LINK_NAME, _HAS_CARRIER = 3, 0x10000
_KIND, _OPTIONS = 1, 2
_HTB_CLASS, _HTB_QDISC, _HTB_VERSION, _ETHERNET = 1, 2, 3, 1
_U32_CLASS, _U32_TABLE, _U32_LINK, _U32_BUCKETS, _U32_SELECTOR = 1, 2, 3, 4, 5
_TERMINAL, _SKIP_BYTES = 1, 2 | 8
_TOP = 0xFFFF_FFFF
_TICKS_A_SECOND = 10**9 // 64
_FIRST_KERNEL_TABLE = 0x800

_HEADER = struct.Struct("=IHHII")  # length, type, flags, sequence, port
_LINK = struct.Struct("=4xiI4x")  # interface, flags
_TC = struct.Struct("=4xiIII")  # interface, handle, parent, priority and protocol
_RATES = struct.Struct("=xB6xI xB6xI III8x")  # rate, ceiling, their bursts, quantum
_SELECTOR = struct.Struct("=BxB3xH8x")  # flags, number of keys, bytes to skip
_KEY = struct.Struct("=4s4si4x")  # mask, value, offset


class Interface(NamedTuple):
    number: int
    is_up: bool


class Rates(NamedTuple):
    """In bytes a second."""

    guaranteed: int
    ceiling: int


class Key(NamedTuple):
    """Four bytes of a packet, counted from its network header, and what they must be."""

    offset: int
    value: int
    mask: int


class Filter(NamedTuple):
    """A u32 filter. If all its keys match, it picks a class or goes on in another table."""

    priority: int
    protocol: int
    table: int
    """0 for the table that the kernel makes for each priority."""
    place: int
    """In the table, from 1 to 4,095."""
    keys: tuple[Key, ...] = ()
    to_class: int = 0
    to_table: int = 0
    skip: int = 0
    """The bytes by which that table's offsets are moved."""


class _Rule(NamedTuple):
    handle: int
    priority: int
    protocol: int
    kind: str
    options: bytes


class Kernel:
    """The rules on the way out of the interface that was last found."""

    def __init__(self) -> None:
        self._requests = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW)
        self._news = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW)
        self._news.bind((0, _NEWS_OF_TC))
        self._news.setblocking(False)
        self._interface = 0

    def close(self) -> None:
        self._requests.close()
        self._news.close()

    def find(self, name: str) -> Interface:
        request = _LINK.pack(0, 0) + _attribute(_LINK_NAME, os.fsencode(name) + b"\0")
        (answer,) = self._ask(_GET_LINK, _ACKNOWLEDGE, request)
        self._interface, flags = _LINK.unpack_from(answer)
        return Interface(self._interface, bool(flags & _HAS_CARRIER))

    def has_news(self) -> bool:
        """Whether anyone has changed a rule, on any interface, since the last call."""
        news = False
        while True:
            try:
                self._news.recv(1)
            except BlockingIOError:
                return news
            except OSError as error:
                if error.errno != errno.ENOBUFS:  # That only means more news than it could keep.
                    raise
            news = True

    def qdiscs(self) -> dict[int, str]:
        """The kind of each, by its handle."""
        return {rule.handle: rule.kind for rule in self._dump(_GET_QDISC)}

    def add_root(self, handle: int, default_class: int) -> None:
        settings = struct.pack("=III8x", _HTB_VERSION, 10, default_class & 0xFFFF)
        options = _options("htb", {_HTB_QDISC: settings})
        self._change(_NEW_QDISC, _CREATE | _EXCLUSIVE, handle, _TOP, options=options)

    def delete_root(self, handle: int) -> None:
        self._change(_DELETE_QDISC, 0, handle, _TOP)

    def classes(self) -> dict[int, Rates]:
        """Of an HTB qdisc, by their handles."""
        classes = {}
        for rule in self._dump(_GET_CLASS):
            _, rate, _, ceiling, *_ = _RATES.unpack(_attributes(rule.options)[_HTB_CLASS])
            classes[rule.handle] = Rates(rate, ceiling)
        return classes

    def set_class(self, handle: int, parent: int, rates: Rates) -> None:
        # Ten milliseconds of burst let a class keep its rate when the timer is late.
        bursts = [max(3200, rate // 100) * _TICKS_A_SECOND // rate for rate in rates]
        settings = _RATES.pack(_ETHERNET, rates.guaranteed, _ETHERNET, rates.ceiling, *bursts, 1514)
        options = _options("htb", {_HTB_CLASS: settings})
        self._change(_NEW_CLASS, _CREATE | _REPLACE, handle, parent, options=options)

    def delete_class(self, handle: int) -> None:
        self._change(_DELETE_CLASS, 0, handle, 0)

    def filters(self, qdisc: int) -> tuple[set[tuple[int, str]], set[Filter]]:
        """Each priority in use with its kind of filter, and the filters of the kind u32."""
        rules = list(self._dump(_GET_FILTER, qdisc))
        filters = {_filter_in(rule) for rule in rules if rule.kind == "u32" and rule.handle & 0xFFF}
        return {(rule.priority, rule.kind) for rule in rules}, filters

    def add_table(self, qdisc: int, priority: int, protocol: int, table: int) -> None:
        options = _options("u32", {_U32_BUCKETS: _word(1)})
        info = _info(priority, protocol)
        self._change(_NEW_FILTER, _CREATE | _EXCLUSIVE, table << 20, qdisc, info, options)

    def add_filter(self, qdisc: int, new: Filter) -> None:
        flags = _TERMINAL if new.to_class else _SKIP_BYTES
        selector = _SELECTOR.pack(flags, len(new.keys), new.skip)
        for key in new.keys:
            selector += _KEY.pack(key.mask.to_bytes(4), key.value.to_bytes(4), key.offset)
        settings = {_U32_SELECTOR: selector}
        if new.table:
            settings[_U32_TABLE] = _word(new.table << 20)
        if new.to_class:
            settings[_U32_CLASS] = _word(new.to_class)
        else:
            settings[_U32_LINK] = _word(new.to_table << 20)
        info = _info(new.priority, new.protocol)
        options = _options("u32", settings)
        self._change(_NEW_FILTER, _CREATE | _EXCLUSIVE, _handle(new), qdisc, info, options)

    def delete_filter(self, qdisc: int, old: Filter) -> None:
        self._change(_DELETE_FILTER, 0, _handle(old), qdisc, _info(old.priority, old.protocol))

    def _change(
        self, verb: int, flags: int, handle: int, parent: int, info: int = 0, options: bytes = b""
    ) -> None:
        request = _TC.pack(self._interface, handle, parent, info) + options
        self._ask(verb, flags | _ACKNOWLEDGE, request)

    def _dump(self, verb: int, parent: int = 0) -> Iterator[_Rule]:
        for answer in self._ask(verb, _DUMP, _TC.pack(self._interface, 0, parent, 0)):
            interface, handle, _, info = _TC.unpack_from(answer)
            if interface == self._interface:
                found = _attributes(answer[_TC.size :])
                kind = found[_KIND].rstrip(b"\0").decode()
                protocol = socket.ntohs(info & 0xFFFF)
                yield _Rule(handle, info >> 16, protocol, kind, found.get(_OPTIONS, b""))

    def _ask(self, verb: int, flags: int, request: bytes) -> list[bytes]:
        header = _HEADER.pack(_HEADER.size + len(request), verb, flags | _REQUEST, 0, 0)
        self._requests.send(header + request)
        answers: list[bytes] = []
        while True:
            data = self._requests.recv(2**16)
            at = 0
            while at < len(data):
                length, kind, *_ = _HEADER.unpack_from(data, at)
                body = data[at + _HEADER.size : at + length]
                if kind in (_ERROR, _DONE):
                    (code,) = struct.unpack_from("=i", body)
                    if code < 0:
                        raise OSError(-code, os.strerror(-code))
                    return answers
                answers.append(body)
                at += _padded(length)


def _filter_in(rule: _Rule) -> Filter:
    found = _attributes(rule.options)
    selector = found[_U32_SELECTOR]
    _, count, skip = _SELECTOR.unpack_from(selector)
    packed = selector[_SELECTOR.size :][: count * _KEY.size]
    keys = tuple(
        Key(offset, int.from_bytes(value), int.from_bytes(mask))
        for mask, value, offset in _KEY.iter_unpack(packed)
    )
    table = rule.handle >> 20
    (to_class,) = struct.unpack("=I", found.get(_U32_CLASS, _word(0)))
    (link,) = struct.unpack("=I", found.get(_U32_LINK, _word(0)))
    return Filter(
        rule.priority,
        rule.protocol,
        table if table < _FIRST_KERNEL_TABLE else 0,
        rule.handle & 0xFFF,
        keys,
        to_class,
        link >> 20,
        skip,
    )


def _handle(one: Filter) -> int:
    return one.table << 20 | one.place


def _info(priority: int, protocol: int) -> int:
    return priority << 16 | socket.htons(protocol)


def _word(number: int) -> bytes:
    return struct.pack("=I", number)


def _padded(length: int) -> int:
    return (length + 3) // 4 * 4


def _options(kind: str, settings: dict[int, bytes]) -> bytes:
    nested = b"".join(_attribute(name, value) for name, value in settings.items())
    return _attribute(_KIND, kind.encode() + b"\0") + _attribute(_OPTIONS, nested)


def _attribute(name: int, value: bytes) -> bytes:
    return struct.pack("=HH", 4 + len(value), name) + value.ljust(_padded(len(value)), b"\0")


def _attributes(data: bytes) -> dict[int, bytes]:
    found = {}
    at = 0
    while at < len(data):
        length, name = struct.unpack_from("=HH", data, at)
        found[name & 0x3FFF] = data[at + 4 : at + length]  # The top two bits are flags.
        at += _padded(length)
    return found
