"""Where a server of our own listens, and the address that tenants dial for it."""

import socket
from collections.abc import Sequence

from dpos.errors import InputError
from dpos.meter.link import is_remote
from dpos.plumbing.address import Address, is_loopback, parse_address, resolve

LOOPBACK = Address("127.0.0.1", 0)
_EVERY_INTERFACE = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def checked_listen(listen: str | None, *, tls: bool | None, insecure: bool) -> Address:
    """The address of --listen. Beyond loopback it needs TLS, or the user's word.

    `tls` is None where there is no such choice.
    """
    if listen is None:
        return LOOPBACK
    address = parse_address(listen)
    if not (is_loopback(address) or tls or insecure):
        remedy = "pass --insecure" if tls is None else "pass --tls, or --insecure"
        raise InputError(f"other machines can reach {address}: {remedy} to serve in plain text")
    return address


def host_to_dial(listen: Address, workers: Sequence[str]) -> str:
    """Nobody can dial 0.0.0.0, so it stands for our own address on the way to the workers."""
    if listen.host not in _EVERY_INTERFACE:
        return listen.host
    places = [resolve(Address(host, 9))[0] for host in workers]
    remote = [place for place in places if is_remote(place.host)]
    if not remote:
        return _EVERY_INTERFACE[listen.host]
    family = socket.AF_INET6 if ":" in remote[0].host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect(remote[0])  # This picks a route, and sends nothing.
        return str(probe.getsockname()[0])
