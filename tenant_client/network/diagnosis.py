"""Why a connection fails. gRPC does not say, so this makes one of its own and looks."""

import socket
import ssl
from contextlib import suppress
from pathlib import Path

from dpos.errors import InputError
from dpos.plumbing.address import resolve
from dpos.plumbing.tls import AUTHORITY, CERTIFICATE, KEY, read_pair
from tenant_client.network.interface import Endpoint

_SECONDS = 2
_HELLO = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])
_SETTINGS = b"\x04"
# OpenSSL's codes for a certificate that is not yet valid or has expired, and for a wrong name.
_DATES, _NAMES = (9, 10), (62, 64)
_TLS_OPTIONS = "--tls with a folder that holds its ca.crt"


def diagnose(endpoint: Endpoint, tls: Path | None, tls_options: str = _TLS_OPTIONS) -> str:
    """The cause, with its remedy. `tls_options` is how the user's command turns TLS on."""
    try:
        resolve(endpoint.place)
        with socket.create_connection(endpoint.place, _SECONDS) as plain:
            if tls:
                return _with_tls(plain, endpoint, tls)
            return _without_tls(plain, endpoint, tls_options)
    except ConnectionRefusedError:
        return "connection refused; check the address, and that it runs"
    except TimeoutError:
        return "it does not answer; it may be stalled, or behind a firewall"
    except OSError as error:
        return f"{str(error.strerror or error).lower()}; check the address"
    except InputError as error:
        return str(error)


def _without_tls(plain: socket.socket, endpoint: Endpoint, tls_options: str) -> str:
    if _speaks_http2(plain):
        return "it has only now begun to answer; try again"
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_alpn_protocols(["h2"])
    with suppress(OSError), socket.create_connection(endpoint.place, _SECONDS) as again:
        try:
            context.wrap_socket(again, server_hostname=endpoint.name.server_name).close()
        except ssl.SSLCertVerificationError:
            return f"it speaks TLS; pass {tls_options}"
    return "something listens there, but not gRPC; check the address"


def _with_tls(plain: socket.socket, endpoint: Endpoint, tls: Path) -> str:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_alpn_protocols(["h2"])
    context.load_verify_locations(tls / AUTHORITY)
    has_certificate = (tls / CERTIFICATE).exists()
    if has_certificate:
        read_pair(tls)
        context.load_cert_chain(tls / CERTIFICATE, tls / KEY)
    try:
        with context.wrap_socket(plain, server_hostname=endpoint.name.server_name) as secure:
            if _speaks_http2(secure):
                return "it has only now begun to answer; try again"
    except ssl.SSLCertVerificationError as error:
        if error.verify_code in _DATES:
            return f"its {error.verify_message}; its operator must renew it"
        if error.verify_code in _NAMES:
            name = endpoint.name.server_name
            return (
                f"its certificate is not for {name}; dial a name that it lists, "
                f"or serve one made by `dpos-mvno certs DIR --host {name}`"
            )
        return f"its certificate is not from the authority that you trust, {tls / AUTHORITY}"
    except (ssl.SSLError, ConnectionError):
        with socket.create_connection(endpoint.place, _SECONDS) as again:
            if _speaks_http2(again):
                return "it does not speak TLS; leave out --tls"
        return "something listens there, but not gRPC over TLS; check the address"
    if has_certificate:
        return f"it does not accept {tls / CERTIFICATE}; get one from the MVNO's authority"
    return f"it asks for a certificate; put {CERTIFICATE} and {KEY} in {tls}"


def _speaks_http2(end: socket.socket) -> bool:
    try:
        end.sendall(_HELLO)
        return end.recv(9)[3:4] == _SETTINGS
    except (ssl.SSLError, ConnectionError):
        return False
