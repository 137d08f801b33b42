"""A small certificate authority, for tests and testbeds."""

import ipaddress
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from dpos.errors import InputError, excerpt
from dpos.files.output import write_file
from dpos.files.text import read_bytes
from dpos.tls import AUTHORITY, CERTIFICATE, KEY

LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")
_AUTHORITY_KEY = "ca.key"
_TERM = timedelta(days=365)
_PEM = serialization.Encoding.PEM


class Authority:
    """Signs certificates with the key kept in a folder."""

    def __init__(self, folder: Path, *, create: bool = False) -> None:
        if create and not any((folder / name).exists() for name in (AUTHORITY, _AUTHORITY_KEY)):
            key = ec.generate_private_key(ec.SECP256R1())
            name = _subject("dpos-market test authority")
            draft = _draft(name, name, key).add_extension(x509.BasicConstraints(True, 0), True)
            folder.mkdir(parents=True, exist_ok=True)
            _write_key(folder / _AUTHORITY_KEY, key)
            _write_certificate(folder / AUTHORITY, draft.sign(key, hashes.SHA256()))
        try:
            self._certificate = x509.load_pem_x509_certificate(read_bytes(folder / AUTHORITY))
            kept = serialization.load_pem_private_key(read_bytes(folder / _AUTHORITY_KEY), None)
        except (ValueError, TypeError):
            kept = None
        if not isinstance(kept, ec.EllipticCurvePrivateKey):
            raise InputError(f"{folder}: it holds no authority made by `dpos-mvno certs`")
        self._key = kept

    def issue(self, folder: Path, name: str, hosts: Sequence[str] = ()) -> None:
        """Fill a folder for --tls: for a server if it has hosts, else for a tenant."""
        key = ec.generate_private_key(ec.SECP256R1())
        # A server may also call itself, as a health check does. A tenant can never be a server.
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, *([ExtendedKeyUsageOID.SERVER_AUTH] * bool(hosts))]
        draft = _draft(_subject(name), self._certificate.subject, key)
        draft = draft.add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        if hosts:
            draft = draft.add_extension(x509.SubjectAlternativeName(map(_host, hosts)), False)
        folder.mkdir(parents=True, exist_ok=True)
        _write_key(folder / KEY, key)
        _write_certificate(folder / CERTIFICATE, draft.sign(self._key, hashes.SHA256()))
        _write_certificate(folder / AUTHORITY, self._certificate)


def _subject(name: str) -> x509.Name:
    if not 1 <= len(name.encode()) <= 64:
        raise InputError(f"a certificate's name takes 1 to 64 bytes of UTF-8: {excerpt(name)}")
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        if not host or not host.isascii():
            raise InputError(f"{excerpt(host)} is not a host name in ASCII") from None
        return x509.DNSName(host)


def _draft(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    return x509.CertificateBuilder(
        issuer_name=issuer,
        subject_name=subject,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(hours=1),
        not_valid_after=now + _TERM,
    )


def _write_key(path: Path, key: ec.EllipticCurvePrivateKey) -> None:
    pem = key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    write_file(path, pem.decode(), secret=True)


def _write_certificate(path: Path, certificate: x509.Certificate) -> None:
    write_file(path, certificate.public_bytes(_PEM).decode())
