"""Certificates end, and that must never be a surprise."""

import socket
import ssl
from datetime import UTC, datetime, timedelta
from unittest import mock

import pytest

from dpos.meter.session import Meter
from dpos.plumbing.address import parse_address
from mvno_server.admin import certificates
from mvno_server.admin.certificates import LOCAL_HOSTS, Authority
from tenant_client import Mvno, Wallet
from tests.support.commands import EXAMPLES, fails, files_of, run, wait_until
from tests.support.markets import tenant


def made(folder, left):
    """Certificates and their authority, all with this much time left."""

    class Then(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) - timedelta(days=365) + left

    with mock.patch.multiple(
        certificates,
        datetime=Then,
        _AUTHORITY_TERM=timedelta(days=365),
        expires_soon=lambda _: False,
        check_dates=lambda _: None,
    ):
        authority = Authority(folder, create=True)
        authority.issue(folder / "mvno", "mvno", [*LOCAL_HOSTS, "127.0.0.2"])
        authority.issue(folder / "tenants/alice", "alice")
    return folder


def test_an_expired_certificate_is_named_and_certs_renews_it(serve, tmp_path):
    folder = made(tmp_path / "certs", timedelta(days=-2))
    day = f"expired on {datetime.now(UTC) - timedelta(days=2):%Y-%m}"
    start = (
        "serve",
        EXAMPLES / "market.toml",
        "--ledger",
        tmp_path / "l.db",
        "--listen=127.0.0.1:0",
    )
    assert f"mvno/tls.crt: it {day}" in fails("dpos-mvno", *start, "--tls", folder / "mvno")
    assert day in fails("dpos-tenant", "prices", "--tls", folder / "tenants/alice")
    live = ("run", *files_of(EXAMPLES), "--out", tmp_path, "--tls", "--authority", folder)
    assert f"ca.crt: it {day}" in fails("dpos-market", *live)
    assert run("dpos-mvno", "certs", folder).stdout.count("renewed") == 2
    server = serve("--tls", folder / "mvno", "--listen", "127.0.0.2:0")
    with Mvno(server.address, tls=folder / "tenants/alice") as mvno:
        mvno.rent(tenant(), Wallet())
    assert server.slices()[0]["identity"] == "alice"
    assert "renewed" not in run("dpos-mvno", "certs", folder).stdout


def test_both_sides_are_warned_beforehand(serve, tmp_path):
    folder = made(tmp_path / "certs", timedelta(days=10))
    server = serve("--tls", folder / "mvno")
    wait_until(lambda: any("tls.crt ends on" in e.get("notice", "") for e in server.events()))
    at = ("--mvno", server.address, "--tls", folder / "tenants/alice")
    assert "alice/tls.crt ends on" in run("dpos-tenant", "prices", *at).stderr
    run("dpos-mvno", "certs", folder)
    assert run("dpos-tenant", "prices", *at).stderr == "", "the running server still trusts it"


@pytest.mark.parametrize("newest", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_strict_client_accepts_ours_and_the_meter_counts_what_is_encrypted(serve, certs, newest):
    context = ssl.create_default_context(cafile=certs / "ca.crt")
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.maximum_version = newest
    context.set_alpn_protocols(["h2"])
    with Meter([parse_address(serve("--tls", certs / "mvno", "--anonymous").address)]) as meter:
        ((relay,),) = (places.values() for places in meter.routes.values())
        plain = socket.create_connection(parse_address(relay))
        context.wrap_socket(plain, server_hostname="localhost").close()
        wire = meter.take([]).to_data()
    # All that the client encrypted is its Finished: 12 or 32 bytes, their header, and a tag.
    assert 16 + 16 <= wire["up"]["hidden"] < 100


def test_a_list_with_commas_is_not_taken_for_one_name_in_silence(tmp_path):
    made = run("dpos-mvno", "certs", tmp_path, "--tenant", "vision,speech")
    assert "'vision,speech' is taken as one name; for several, give --tenant" in made.stderr
    refused = run("dpos-mvno", "certs", tmp_path, "--host", "a.test,b.test", code=2)
    assert "give --host for each" in refused.stderr
