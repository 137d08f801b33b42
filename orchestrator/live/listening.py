"""Where a server of our own listens, and the address that tenants dial for it."""

import socket
from collections.abc import Sequence
from contextlib import suppress

from dpos.errors import InputError
from dpos.meter.link import is_remote
from dpos.plumbing.address import DEFAULT_ADDRESS, Address, is_loopback, parse_address, resolve

LOOPBACK = Address("127.0.0.1", 0)
_EVERY_INTERFACE = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def checked_listen(listen: str | None, *, tls: bool | None, insecure: bool) -> Address:
    """The address of --listen. Beyond loopback it needs TLS, or the user's word.

    `tls` is None for `sizes`, which has no such choice.
    """
    if listen is None:
        return LOOPBACK
    address = parse_address(listen)
    if not (is_loopback(address) or tls or insecure):
        remedy = "pass --tls, or --insecure to serve in plain text"
        if tls is None:
            remedy = "pass --insecure, since `sizes` measures plain text too, even with --tls"
        raise InputError(f"other machines can reach {address}: {remedy}")
    return address


def host_to_dial(listen: Address, workers: Sequence[str]) -> str:
    """Nobody can dial 0.0.0.0, so it stands for our own address on the way to the workers."""
    if listen == LOOPBACK:
        _refuse_other_hosts(workers)
    if listen.host not in _EVERY_INTERFACE:
        return listen.host
    remote = _beyond_loopback(workers)
    return _our_host_towards(remote[0]) if remote else _EVERY_INTERFACE[listen.host]


def _refuse_other_hosts(workers: Sequence[str]) -> None:
    """A port that the user chose may have a tunnel to it. One that we draw cannot."""
    for place in _beyond_loopback(workers):
        ours = "HOST"
        with suppress(OSError):
            ours = _our_host_towards(place)
        if ours != place.host:
            suggested = Address(ours, parse_address(DEFAULT_ADDRESS).port)
            raise InputError(
                f"pass --listen {suggested}, or another address of this host: without it the MVNO "
                f"listens on loopback, which the worker at {place.host} cannot reach"
            )


def _beyond_loopback(hosts: Sequence[str]) -> list[Address]:
    places = [resolve(Address(host, 9))[0] for host in hosts]
    return [place for place in places if is_remote(place.host)]


def _our_host_towards(place: Address) -> str:
    family = socket.AF_INET6 if ":" in place.host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect(place)  # This picks a route, and sends nothing.
        return str(probe.getsockname()[0])
