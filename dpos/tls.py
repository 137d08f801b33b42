"""A folder of TLS files, named as in a Kubernetes secret: ca.crt, tls.crt and tls.key."""

import ssl
from pathlib import Path

from dpos.errors import InputError
from dpos.files.text import read_bytes

AUTHORITY, CERTIFICATE, KEY = "ca.crt", "tls.crt", "tls.key"


def read_authority(folder: Path) -> bytes:
    """The certificates to trust. They are checked here, since gRPC would not say what is wrong."""
    pem = read_bytes(folder / AUTHORITY)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(folder / AUTHORITY)
    except ssl.SSLError:
        raise InputError(f"{folder / AUTHORITY}: it is not a certificate in PEM form") from None
    return pem


def read_pair(folder: Path) -> tuple[bytes, bytes]:
    """One side's own key and certificate."""
    pair = read_bytes(folder / KEY), read_bytes(folder / CERTIFICATE)
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_cert_chain(folder / CERTIFICATE, folder / KEY, password="")
    except ssl.SSLError:
        raise InputError(
            f"{folder}: {CERTIFICATE} and {KEY} must be a certificate and its own unencrypted key, "
            "in PEM form"
        ) from None
    return pair
