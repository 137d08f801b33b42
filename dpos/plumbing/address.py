"""HOST:PORT addresses."""

import ipaddress
import socket
from contextlib import suppress
from typing import Any, NamedTuple

from dpos.errors import DposError, InputError, excerpt

DEFAULT_ADDRESS = "127.0.0.1:50051"


class Address(NamedTuple):
    """A host and a TCP port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def in_url(self) -> str:
        """As gRPC takes it. In a URL, the % before a zone would start an escape."""
        return str(self).replace("%", "%25")

    @property
    def server_name(self) -> str:
        """The host as TLS names it: with no zone such as %eth0, and no dot at its end."""
        return self.host.partition("%")[0].removesuffix(".")


def parse_address(text: str) -> Address:
    """Read HOST:PORT or [IPV6]:PORT."""
    host, _, port = text.strip().rpartition(":")
    bracketed = host.startswith("[") and host.endswith("]")
    host = host[1:-1] if bracketed else host
    marks = "._-:%" if bracketed else "._-"
    plain = all(c.isascii() and (c.isalnum() or c in marks) for c in host)
    if not (host and plain and port.isdecimal() and len(port) <= 5 and int(port) <= 65535):
        raise InputError(
            f"{excerpt(text)} is not an address: write HOST:PORT, as {DEFAULT_ADDRESS}"
        )
    return Address(host, int(port))


def parse_addresses(text: str) -> list[Address]:
    """Read one address, or several with commas between them."""
    return list(dict.fromkeys(parse_address(part) for part in text.split(",")))


def resolve(address: Address) -> list[Address]:
    """The numeric addresses behind a name, IPv4 first."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).lower()
        raise InputError(f"cannot look up {address.host} ({cause}); check the name") from None
    found.sort(key=lambda entry: entry[0])
    return list(dict.fromkeys(from_socket(entry[4]) for entry in found))


def from_socket(name: tuple[Any, ...]) -> Address:
    """An address as a socket gives it, where the zone of a link-local one stands apart."""
    host, port = name[:2]
    zone = name[3] if len(name) == 4 else 0
    if zone:
        with suppress(OSError):
            zone = socket.if_indextoname(zone)
        host = f"{host.partition('%')[0]}%{zone}"
    return Address(host, port)


def is_loopback(address: Address) -> bool:
    """Whether only this machine can reach the address."""
    return all(ipaddress.ip_address(one.host).is_loopback for one in resolve(address))


def listen_on(address: Address) -> socket.socket:
    """A listening socket, or an error that says why there can be none."""
    numeric = resolve(address)[0]
    try:
        # `bind` would drop a zone that is written in the host.
        found = socket.getaddrinfo(numeric.host, numeric.port, type=socket.SOCK_STREAM)
        family, _, _, _, name = found[0]
        return socket.create_server(name, family=family, backlog=1024)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0].lower()
        raise DposError(f"cannot listen on {address}: {cause}; choose another address") from None
