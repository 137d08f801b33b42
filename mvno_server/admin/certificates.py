"""A small certificate authority, for tests and testbeds."""

import ipaddress
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from dpos.errors import InputError, excerpt
from dpos.files.output import write_file
from dpos.files.text import read_bytes
from dpos.plumbing.tls import AUTHORITY, CERTIFICATE, KEY, check_dates, expires_soon

LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")
_AUTHORITY_KEY = "ca.key"
_TERM = timedelta(days=365)
_AUTHORITY_TERM = 10 * _TERM
_PEM = serialization.Encoding.PEM


class Authority:
    """Signs certificates with the key kept in a folder."""

    def __init__(self, folder: Path, *, create: bool = False) -> None:
        """With `create`, an authority is made if there is none, and renewed if it is due."""
        self._folder = folder
        if create and not any((folder / name).exists() for name in (AUTHORITY, _AUTHORITY_KEY)):
            self._key = ec.generate_private_key(ec.SECP256R1())
            folder.mkdir(parents=True, exist_ok=True)
            _write_key(folder / _AUTHORITY_KEY, self._key)
            self._sign_itself(_subject("dpos-market test authority"))
        try:
            self._certificate = _read_certificate(folder / AUTHORITY)
            kept = serialization.load_pem_private_key(read_bytes(folder / _AUTHORITY_KEY), None)
        except (ValueError, TypeError):
            kept = None
        if not isinstance(kept, ec.EllipticCurvePrivateKey):
            raise InputError(f"{folder}: it holds no authority made by `dpos-mvno certs`")
        self._key = kept
        if create and _is_due(self._certificate):
            # With the same key and name, what it has signed stays good.
            self._sign_itself(self._certificate.subject)
        check_dates(folder / AUTHORITY)

    def issue(self, folder: Path, name: str, hosts: Sequence[str] = ()) -> None:
        """Fill a folder for --tls: for a server if it has hosts, else for a tenant."""
        key = ec.generate_private_key(ec.SECP256R1())
        # A server may also call itself, as a health check does. A tenant can never be a server.
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH]
        if hosts:
            uses.append(ExtendedKeyUsageOID.SERVER_AUTH)
        draft = self._draft(_subject(name), self._certificate.subject, key, _TERM)
        draft = draft.add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        if hosts:
            draft = draft.add_extension(x509.SubjectAlternativeName(map(_host, hosts)), False)
        folder.mkdir(parents=True, exist_ok=True)
        _write_key(folder / KEY, key)
        _write_certificate(folder / CERTIFICATE, draft.sign(self._key, hashes.SHA256()))
        _write_certificate(folder / AUTHORITY, self._certificate)

    def renew(self) -> list[Path]:
        """Issue again, for the same name and hosts, what is due in the authority's folder."""
        renewed = []
        for file in sorted(self._folder.glob(f"**/*/{CERTIFICATE}")):
            try:
                old = _read_certificate(file)
                trusted = _read_certificate(file.with_name(AUTHORITY))
                old.verify_directly_issued_by(self._certificate)
            except (ValueError, TypeError, InputError, InvalidSignature):
                continue
            if _is_due(old) or _is_due(trusted):
                names = (e.value for e in old.extensions)
                listed = [n for n in names if isinstance(n, x509.SubjectAlternativeName)]
                hosts = [str(host.value) for some in listed for host in some]
                self.issue(file.parent, str(next(iter(old.subject)).value), hosts)
                renewed.append(file.parent)
        return renewed

    def _sign_itself(self, name: x509.Name) -> None:
        draft = self._draft(name, name, self._key, _AUTHORITY_TERM)
        signs_certificates = x509.KeyUsage(
            False, False, False, False, False, True, True, False, False
        )
        draft = draft.add_extension(x509.BasicConstraints(True, 0), critical=True)
        draft = draft.add_extension(signs_certificates, critical=True)
        self._certificate = draft.sign(self._key, hashes.SHA256())
        _write_certificate(self._folder / AUTHORITY, self._certificate)

    def _draft(
        self,
        subject: x509.Name,
        issuer: x509.Name,
        key: ec.EllipticCurvePrivateKey,
        term: timedelta,
    ) -> x509.CertificateBuilder:
        now = datetime.now(UTC)
        draft = x509.CertificateBuilder(
            issuer_name=issuer,
            subject_name=subject,
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - timedelta(hours=1),
            not_valid_after=now + term,
        )
        # Strict verifiers, such as Python's since 3.13, need both identifiers.
        own = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
        signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        return draft.add_extension(own, critical=False).add_extension(signer, critical=False)


def _is_due(certificate: x509.Certificate) -> bool:
    identified = any(isinstance(e.value, x509.SubjectKeyIdentifier) for e in certificate.extensions)
    early = certificate.not_valid_before_utc > datetime.now(UTC)
    return expires_soon(certificate.not_valid_after_utc) or early or not identified


def _read_certificate(path: Path) -> x509.Certificate:
    return x509.load_pem_x509_certificate(read_bytes(path))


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
        if "," in host:
            raise InputError(f"{excerpt(host)} is not one host; give --host for each") from None
        return x509.DNSName(host)


def _write_key(path: Path, key: ec.EllipticCurvePrivateKey) -> None:
    pem = key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    write_file(path, pem.decode(), secret=True)


def _write_certificate(path: Path, certificate: x509.Certificate) -> None:
    write_file(path, certificate.public_bytes(_PEM).decode())
