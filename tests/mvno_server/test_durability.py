"""Kills, cut connections and failing disks lose nothing and sell nothing twice."""

import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mvno_server.admin.audit import audit
from mvno_server.ledger import open_ledger
from tenant_client import DposError, Mvno, Wallet
from tests.support.commands import (
    EXAMPLES,
    ROOT,
    command,
    fails,
    in_own_mounts,
    need,
    run_json,
    wait_until,
)
from tests.support.disk import Disk
from tests.support.markets import market, tenant
from tests.support.proxy import Proxy

TENANT = 'name = "acme"\nvalue = 45\n[demand]\ncpu = 20\n[template]\ncoverage = ["harbour"]\n'
# Each step, by its direction and by bytes that only its message (or the closing status) holds.
STEPS = {
    "quote": ("down", b"cpu"),
    "purchase": ("up", b"acme"),
    "result": ("down", b"\x08\x01\x12\x0c"),
    "template": ("up", b"harbour"),
    "status": ("down", b"grpc-status"),
}


class FailsAt:
    """Loses one step's message, and all that follows it, until it is mended."""

    def __init__(self, step):
        self.step, self.reached, self.verdict = STEPS[step], False, "lose"

    def __call__(self, connection, direction, data):
        self.reached |= direction == self.step[0] and self.step[1] in data
        return self.verdict if self.reached else "pass"


@pytest.mark.parametrize("victim", ["mvno", "tenant"])
@pytest.mark.parametrize("step", STEPS)
@pytest.mark.slow
def test_after_a_kill_at_any_step_renting_again_gives_the_one_receipt(
    serve, tmp_path, step, victim
):
    server = serve()
    file = tmp_path / "acme.toml"
    file.write_text(TENANT)
    rule = FailsAt(step)
    with Proxy(server.address, rule) as proxy:
        rent = command("dpos-tenant", "rent", file, "--mvno", proxy.address, "--retry-for", 0)
        with subprocess.Popen(rent, stderr=subprocess.PIPE, text=True) as first:
            wait_until(lambda: rule.reached)
            if victim == "tenant":
                first.kill()
            else:
                server.restart()
            proxy.__exit__()
            assert "Traceback" not in first.stderr.read()
    assert first.returncode != 0
    was_sold = step not in ("quote", "purchase")
    assert len(server.slices()) == was_sold
    if was_sold:
        with Mvno(server.address) as mvno:
            mvno.rent(tenant("rich", cpu=60), Wallet())
            assert mvno.prices()["cpu"] * 20 > 45, "the price is now above acme's value"
    receipt = run_json("dpos-tenant", "rent", file, "--mvno", server.address)
    (held,) = [held for held in server.slices() if held["name"] == "acme"]
    assert (receipt["slice_id"], receipt["payment"]) == (held["slice_id"], 40)
    assert held["template"] == {"coverage": ["harbour"]}
    assert server.audit()["sale"] == 1 + was_sold


@pytest.mark.parametrize("step", STEPS)
def test_a_cut_at_any_step_is_mended_within_one_rent(serve, step):
    server, rule = serve(), FailsAt(step)
    rule.verdict = "cut"
    proxy = Proxy(server.address, lambda n, *rest: "pass" if n else rule(n, *rest))
    with proxy, Mvno(proxy.address) as mvno:
        rental = mvno.rent(tenant(value=40), Wallet())
    assert len(proxy.recorded) == 2
    assert [held["slice_id"] for held in server.slices()] == [rental.slice_id]
    assert server.audit() == {"market": 1, "sale": 1, "template": 1}


@pytest.mark.parametrize("window", ["1", "32"])
@pytest.mark.slow
def test_random_kills_under_load(ledger, window):
    script = [sys.executable, ROOT / "scripts/kill_test.py", "--kills", "5", "--ledger", ledger]
    done = subprocess.run([*script, "--window", window], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_full_disk_refuses_the_sale_and_says_so(serve, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    wrapper = in_own_mounts('mount -t tmpfs -o size=1m none "$0"', disk)
    server = serve(terms=market(capacity=10**6), ledger=disk / "ledger.db", wrapper=wrapper)
    ballast = Path(f"/proc/{server.process.pid}/root{disk}/ballast")
    with Mvno(server.address) as mvno:
        mvno.rent(tenant("before"), Wallet())
        with pytest.raises(OSError, match="No space"):
            ballast.write_bytes(bytes(2**20))
        with pytest.raises(DposError, match="the disk is full"):
            wallet = Wallet()
            mvno.rent(tenant(), wallet)
        assert server.metric("dpos_slices") == 1
        ballast.unlink()
        assert not mvno.rent(tenant(), wallet).repeated
    assert server.metric("dpos_slices") == 2


def test_a_disk_that_stops_taking_writes_refuses_the_sale(serve):
    need(hasattr(resource, "prlimit"), "prlimit")
    server = serve()
    with Mvno(server.address, retry_for=1) as mvno:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        with pytest.raises(DposError, match="full or read-only"):
            mvno.rent(tenant(), Wallet())
    server.restart()
    assert server.audit() == {"market": 1}


@pytest.mark.parametrize("killed", [False, True])
def test_a_failed_sync_is_an_unknown_outcome_until_the_ledger_is_read_anew(serve, tmp_path, killed):
    disk, wallet = Disk(tmp_path), Wallet()
    server = serve(wrapper=disk.wrapper)
    disk.fails.touch()
    with Mvno(server.address, retry_for=0) as mvno:
        with pytest.raises(DposError, match=r"outcome is unknown: the disk.*Renting again is safe"):
            mvno.rent(tenant(), wallet)
        with pytest.raises(DposError, match="not selling"):
            mvno.prices()
    if killed:
        server.stop()
    disk.fails.unlink()
    if killed:
        server.start()
    wait_until(lambda: server.metric("dpos_leader"))
    settled = server.metric("dpos_slices")
    server.restart()
    assert len(server.slices()) == settled, "what was read anew stays so"
    with Mvno(server.address) as mvno:
        rental = mvno.rent(tenant(), wallet)
    assert [held["slice_id"] for held in server.slices()] == [rental.slice_id]


def test_a_tenant_gives_up_on_a_stalled_disk_and_buys_once_after_it(serve, tmp_path):
    disk, wallet = Disk(tmp_path), Wallet()
    server = serve(wrapper=disk.wrapper)
    disk.stalls.touch()
    with Mvno(server.address, retry_for=0) as mvno, pytest.raises(DposError, match="no answer"):
        mvno.rent(tenant(), wallet)
    disk.stalls.unlink()
    with Mvno(server.address) as mvno:
        assert mvno.rent(tenant(), wallet).repeated
    assert server.audit() == {"market": 1, "sale": 1, "template": 1}


@pytest.mark.parametrize("copied", [("",), ("", "-wal"), ("", "-wal", "-shm")])
def test_reading_writes_nothing_and_works_in_a_read_only_folder(serve, tmp_path, copied):
    server = serve()
    with Mvno(server.address) as mvno:
        mvno.rent(tenant(), Wallet())
    server.stop(9 if "-wal" in copied else 15)
    folder = tmp_path / "copy"
    folder.mkdir()
    for end in copied:
        shutil.copy(server.ledger + end, folder)
    before = {file: file.read_bytes() for file in folder.iterdir()}
    for wrapper in ([], in_own_mounts('mount --bind -o ro "$0" "$0"', folder)):
        audit = command("dpos-mvno", "audit", "--ledger", folder / "ledger.db")
        assert b"all 3 entries" in subprocess.check_output([*wrapper, *audit])
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_a_reader_follows_servers_that_come_and_go(serve):
    server = serve()
    server.stop(15)
    with open_ledger(server.ledger) as reader:
        for sales in (1, 2):
            server.start()
            with Mvno(server.address) as mvno:
                mvno.rent(tenant(), Wallet())
            assert audit(reader)["sale"] == sales
            server.stop(15)


def test_a_log_that_the_server_cannot_write_is_named_at_the_start(serve):
    server = serve()
    server.stop()
    wrapper = in_own_mounts('mount --bind -o ro "$0" "$0"', f"{server.ledger}-shm")
    again = command("dpos-mvno", "serve", server.market_file, "--ledger", server.ledger)
    done = subprocess.run(
        [*wrapper, *again, "--listen=127.0.0.1:0"], capture_output=True, timeout=60
    )
    assert (done.returncode, b"ledger.db-shm: it is read-only" in done.stderr) == (1, True)


def test_a_read_only_disk_is_refused_at_the_start(serve, tmp_path):
    server = serve()
    server.stop()
    wrapper = in_own_mounts('mount --bind -o ro "$0" "$0"', server.market_file.parent)
    again = command("dpos-mvno", "serve", server.market_file, "--ledger", server.ledger)
    done = subprocess.run([*wrapper, *again, "--listen=127.0.0.1:0"], capture_output=True)
    assert (done.returncode, b"read-only" in done.stderr.lower()) == (1, True)


def test_a_second_server_on_a_ledger_or_a_port_is_refused(serve, tmp_path):
    server = serve()
    alias = tmp_path / "alias.db"
    alias.symlink_to(server.ledger)
    for ledger, address, cause in (
        (server.ledger, "127.0.0.1:0", "in use by another server"),
        (alias, "127.0.0.1:0", "in use by another server"),
        (tmp_path / "new.db", server.address, "address already in use"),
    ):
        again = ["serve", server.market_file, "--ledger", ledger, "--listen", address]
        assert cause in fails("dpos-mvno", *again, code=1)


def test_a_file_that_is_no_ledger_is_refused_and_left_alone(tmp_path):
    file = tmp_path / "notes.db"
    file.write_text("my notes " * 100)
    serve = ["serve", EXAMPLES / "market.toml", "--ledger", file, "--listen", "127.0.0.1:0"]
    assert "not a database" in fails("dpos-mvno", *serve, code=1)
    assert file.read_text() == "my notes " * 100


def test_a_ledger_with_a_torn_page_is_refused(serve):
    server = serve()
    with Mvno(server.address) as mvno:
        mvno.rent(tenant(), Wallet())
    server.stop(15)
    with Path(server.ledger).open("r+b") as file:
        file.seek(2 * 4096)
        file.write(bytes(4096))
    again = ["serve", server.market_file, "--ledger", server.ledger, "--listen", "127.0.0.1:0"]
    assert "is damaged" in fails("dpos-mvno", *again, code=1)
