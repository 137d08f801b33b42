"""A folder of TLS files, named as in a Kubernetes secret: ca.crt, tls.crt and tls.key."""

import ssl
import warnings
from datetime import UTC, datetime, timedelta
from pathlib import Path

from dpos.errors import InputError
from dpos.files.text import read_bytes

AUTHORITY, CERTIFICATE, KEY = "ca.crt", "tls.crt", "tls.key"
_NOTICE = timedelta(days=30)
"""How long before its end a certificate is warned of, and renewed."""
_RENEW = "renew it (`dpos-mvno certs` renews those that it made)"


def read_authority(folder: Path) -> bytes:
    """The certificates to trust. They are checked here, since gRPC would not say what is wrong."""
    pem = read_bytes(folder / AUTHORITY)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(folder / AUTHORITY)
    except ssl.SSLError:
        raise InputError(f"{folder / AUTHORITY}: it is not a certificate in PEM form") from None
    check_dates(folder / AUTHORITY)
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
    check_dates(folder / CERTIFICATE)
    return pair


def check_dates(path: Path) -> None:
    """Refuse a certificate that is not valid today, which the other side would do in silence."""
    start, end = _dates(path)
    if end < datetime.now(UTC):
        raise InputError(f"{path}: it expired on {end:%Y-%m-%d %H:%M} UTC; {_RENEW}")
    if start > datetime.now(UTC):
        raise InputError(
            f"{path}: it is not valid until {start:%Y-%m-%d %H:%M} UTC; check the clock"
        )


def expiry_warnings(folder: Path) -> dict[str, datetime]:
    """For each of a folder's certificates, the warning to give and when it expires."""
    notices = {}
    for path in (folder / AUTHORITY, folder / CERTIFICATE):
        if path.exists():
            _, end = _dates(path)
            notices[f"{path} ends on {end:%Y-%m-%d %H:%M} UTC; {_RENEW}"] = end
    return notices


def expires_soon(end: datetime) -> bool:
    """Whether it is time to renew."""
    return end - datetime.now(UTC) < _NOTICE


def warn_of_expiry(folder: Path) -> None:
    """Warn of each certificate that ends soon."""
    for notice, end in expiry_warnings(folder).items():
        if expires_soon(end):
            warnings.warn(notice, stacklevel=1)


def _dates(path: Path) -> tuple[datetime, datetime]:
    """Of several authorities any one will do, while every link of a chain is needed."""
    from cryptography import x509

    try:
        found = x509.load_pem_x509_certificates(read_bytes(path))
    except ValueError:
        raise InputError(f"{path}: it is not a certificate in PEM form") from None
    starts = [certificate.not_valid_before_utc for certificate in found]
    ends = [certificate.not_valid_after_utc for certificate in found]
    if path.name == AUTHORITY:
        return min(starts), max(ends)
    return max(starts), min(ends)
