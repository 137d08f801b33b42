"""Providing what is sold."""

import json
import os
import shutil
import sys
from contextlib import closing, suppress

import pytest

from dpos.errors import DposError, InputError
from dpos.plumbing.times import wall_clock
from mvno_server.provision import loop
from mvno_server.provision.command.driver import CommandDriver
from mvno_server.provision.config import read_config
from mvno_server.provision.driver import Standing, Wanted, combined
from mvno_server.provision.live_slices import LiveSlices
from mvno_server.provision.report import ReportFile, failures_in, notes_on, report_of
from mvno_server.provision.slips import misspelt, warnings_about
from mvno_server.watch.board import Board
from tenant_client import Mvno, Wallet
from tests.support.commands import EXAMPLES, command, run, run_json, wait_until
from tests.support.markets import market, tenant

FICKLE = """
import fcntl, io, json, os, sys, time
order = json.loads(text := sys.stdin.read())
if sys.argv[1] == "list" and os.path.exists("down"):
    sys.exit("the controller is down")
if sys.argv[1] == "remove" and os.path.exists("stuck"):
    sys.exit("it is in use")
if sys.argv[1] == "apply" and os.path.exists("slow"):
    calls = open("calls", "a")
    try:
        fcntl.flock(calls, fcntl.LOCK_EX | fcntl.LOCK_NB)
        print("alone", file=calls, flush=True)
    except BlockingIOError:
        print("overlapping", file=calls, flush=True)
    time.sleep(30)
if order.get("name") == "hangs":
    time.sleep(600)
if order.get("name") == "fails" and not os.path.exists("mended"):
    print(file=open("tries", "a"))
    sys.exit("no such region")
sys.stdin = io.StringIO(text)
exec(open("provide.py").read())
"""


@pytest.fixture
def config(tmp_path):
    shutil.copy(EXAMPLES / "provide.py", tmp_path)
    (tmp_path / "fickle.py").write_text(FICKLE)
    (file := tmp_path / "provision.toml").write_text(
        f'[command]\nprogram = ["{sys.executable}", "fickle.py"]\ntimeout_seconds = 3\n'
        'retries = 1\ncheck_seconds = 0.5\n[tenants]\nalice = "10.0.1.0/24"\n'
    )
    return file


def provided(config):
    orders = []
    for file in config.parent.glob("provided/*.json"):
        with suppress(FileNotFoundError):
            orders.append(json.loads(file.read_text()))
    return {order["name"]: order["demand"]["cpu"] for order in orders}


@pytest.mark.slow
def test_the_world_follows_the_ledger_through_a_kill_and_a_loss(serve, ledger, config, background):
    server, wallet = serve(terms=market(slot_seconds=1), ledger=ledger), Wallet()
    provision = command("dpos-mvno", "provision", config, "--ledger", ledger)
    provisioner, sly = background(*provision), "$(touch owned); `touch owned`"
    with Mvno(server.address) as mvno:
        mvno.rent(tenant(sly, 1e9, duration=600), wallet)
        mvno.rent(tenant("later", 1e9, start="+10m"), Wallet())
        wait_until(lambda: provided(config) == {sly: 20})
        mvno.change(tenant(sly, 1e9, cpu=30), wallet)
        wait_until(lambda: provided(config) == {sly: 30})
        next(config.parent.glob("provided/*.json")).unlink()
        wait_until(lambda: provided(config) == {sly: 30})
        provisioner.kill()
        mvno.release(wallet)
        mvno.rent(tenant("brief", 1e9, duration=6), Wallet())
    server.stop()
    background(*provision)
    wait_until(lambda: provided(config) == {"brief": 20})
    wait_until(lambda: provided(config) == {})
    assert not (config.parent / "owned").exists()


@pytest.mark.slow
def test_a_slice_that_cannot_be_provided_shows_and_stops_no_other(serve, config, background):
    server, report = serve(), config.with_name("report.json")
    with Mvno(server.address) as mvno:
        ids = {n: mvno.rent(tenant(n), Wallet()).slice_id for n in ("hangs", "fails", "fine")}
    provision = ("dpos-mvno", "provision", config, "--ledger", server.ledger, "--report", report)
    said = run_json(*provision, "--once", code=1)
    assert said["provided"] == [ids["fine"]]
    assert said["not_provided"] == {
        ids["hangs"]: "`apply` took more than 3 s",
        ids["fails"]: "`apply` ended with code 1: no such region",
    }
    assert config.with_name("tries").read_text() == "\n\n"
    with Board(server.ledger) as board:
        assert f"{ids['fails']} is not provided: `apply` ended" in board.html(report)
    provisioner = background(*command(*provision))
    wait_until(lambda: '"not_provided"' in provisioner.log.read_text())
    config.with_name("mended").touch()
    wait_until(lambda: provided(config).keys() == {"fails", "fine"})
    config.with_name("down").touch()
    wait_until(lambda: "cannot be checked" in report.read_text())
    config.with_name("down").unlink()
    wait_until(lambda: ids["fine"] in json.loads(report.read_text())["provided"])
    provisioner.terminate()
    assert provisioner.wait(20) == 0
    run(*provision, "--remove")
    assert provided(config) == {}


def test_addresses_go_by_the_certificate_not_by_the_name_that_a_tenant_gives(serve, certs, config):
    server = serve("--tls", certs / "mvno")
    for identity, name in (("bob", "alice"), ("alice", "anything")):
        with Mvno(server.address, tls=certs / "tenants" / identity) as mvno:
            mvno.rent(tenant(name), Wallet())
    run("dpos-mvno", "provision", config, "--ledger", server.ledger, "--once")
    orders = [json.loads(file.read_text()) for file in config.parent.glob("provided/*.json")]
    assert {o["tenant"]: o["addresses"] for o in orders} == {"alice": ["10.0.1.0/24"], "bob": []}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "give one driver"),
        ('command.program = "x"\ntenants = { a = "10.0.0.0/8", b = "10.1.0.1" }', "overlaps"),
        ('command.program = "x"\ntenants.a = "10.0.0.1/8"', "beyond its prefix"),
        ('command.program = "x"\ntenants.a = [7]', "not an address"),
        ('tc = { interface = "eth0" }', "link_mbps: is missing"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(tmp_path, text, cause):
    (file := tmp_path / "provision.toml").write_text(text + "\nformat = 1")
    with pytest.raises(InputError, match=cause):
        read_config(file)


@pytest.fixture
def sold(serve):
    """A server on which the tenant `concert` has a slice, and the slice's id."""
    server = serve()
    with Mvno(server.address) as mvno:
        return server, mvno.rent(tenant("concert"), Wallet()).slice_id


def test_a_slice_that_cannot_be_removed_is_not_called_unprovided(sold, config):
    (server, name), report = sold, config.with_name("report.json")
    provision = ("dpos-mvno", "provision", config, "--ledger", server.ledger, "--report", report)
    run(*provision, "--once")
    config.with_name("stuck").touch()
    said = run_json(*provision, "--remove", code=1)
    assert said["not_provided"] == {}
    assert said["not_removed"] == {name: "`remove` ended with code 1: it is in use"}
    with Board(server.ledger) as board:
        assert f"{name} should be gone, but may still be in service" in board.html(report)


def test_a_change_is_not_provided_until_its_call_has_ended(sold, config):
    server, name = sold
    with LiveSlices(server.ledger) as ledger:
        (held,) = ledger.active(ledger.catch_up())
    with closing(CommandDriver(read_config(config).command, config)) as driver:
        assert driver.mend([Wanted(held, "concert", ())], wait=True) == Standing([name])
        config.with_name("slow").touch()
        for wanted in ([Wanted(held, "renamed", ())], []):
            assert driver.mend(wanted, wait=False) == Standing(pending=[name])


def test_a_name_that_differs_only_in_case_gets_a_warning_and_no_addresses(sold, config):
    config.write_text(config.read_text().replace("alice", "Concert"))
    done = run("dpos-mvno", "provision", config, "--ledger", sold[0].ledger, "--once", "--json")
    (warning,) = json.loads(done.stdout)["warnings"]
    assert "lists 'Concert', but the tenant is 'concert'" in warning
    assert warning in done.stderr
    assert json.loads(next(config.parent.glob("provided/*")).read_text())["addresses"] == []


@pytest.mark.parametrize(
    ("listed", "tenants", "pairs"),
    [
        (["vison", "nlp"], ["vision"], [("vison", "vision")]),
        (["Vision"], ["vision"], [("Vision", "vision")]),
        (["vison"], ["vision", "vison"], []),
        (["lab-1", "nlp"], ["lab-2", "iot"], []),
    ],
)
def test_a_listed_name_that_may_be_a_slip_is_found(listed, tenants, pairs):
    assert misspelt(listed, tenants) == pairs


def test_a_resource_that_no_driver_provides_is_named(tmp_path):
    def warnings(text):
        (file := tmp_path / "provision.toml").write_text(text)
        return "".join(warnings_about(read_config(file), market(resources=3), []))

    tc = 'tc = { interface = "eth0", link_mbps = 1, resource = "CPU" }\n'
    program = 'command.program = "x"\n'
    assert "sells r2, r3, which no driver provides or limits." in warnings(tc)
    assert "sells r3, which" in warnings(tc + 'provided_elsewhere = "r2"')
    assert "unless your program does" in warnings(tc + program)
    assert warnings(tc + 'provided_elsewhere = ["r2", "r3"]') == warnings(program) == ""


def test_a_file_that_names_its_market_refuses_another_ledger(sold, config):
    def provide(remove=False):
        return loop.provision(
            config, sold[0].ledger, lambda *_, **__: None, None, once=True, remove=remove
        )[0]

    text, market_id = config.read_text(), provide()["market_id"]
    config.write_text(f'market_id = "00000000"\n{text}')
    for remove in (False, True):
        with pytest.raises(InputError, match=f"the ledger is of the market {market_id}"):
            provide(remove)
    assert provided(config) == {"concert": 20}
    config.write_text(f'market_id = "{market_id}"\n{text}')
    assert provide()["provided"] == [sold[1]]


def test_slices_that_fail_for_one_reason_share_a_sentence():
    reasons = dict.fromkeys("abcdefghijkl", "no token") | {"z": "no room"}
    assert failures_in(report_of(Standing(not_provided=reasons), None, "0123abcd")) == [
        "Slices a, b, c, d, e, f, g, h, i, j and 2 more are not provided: no token",
        "Slice z is not provided: no room",
    ]


def test_a_call_ends_with_its_provisioner_however_that_ends(sold, config, background):
    provision = command("dpos-mvno", "provision", config, "--ledger", sold[0].ledger, "--once")
    config.with_name("slow").touch()
    calls = config.with_name("calls")
    calls.touch()
    killed = background(*provision)
    wait_until(calls.read_text)
    killed.kill()
    stopped = background(*provision)
    wait_until(lambda: len(calls.read_text().split()) > 1)
    assert calls.read_text().split()[:2] == ["alone", "alone"]
    stopped.terminate()
    assert stopped.wait(20) == 1
    assert "stopped before it was done" in stopped.log.read_text()


def test_two_provisioners_do_not_share_a_file(config, monkeypatch):
    monkeypatch.setattr("mvno_server.provision.command.launcher._PATIENCE_SECONDS", 0.2)
    settings = read_config(config).command
    with closing(CommandDriver(settings, config)), pytest.raises(DposError, match="another prov"):
        CommandDriver(settings, config)
    CommandDriver(settings, config).close()


def test_a_report_that_cannot_be_written_stops_nothing(sold, config, background):
    (server, name), report = sold, config.with_name("missing") / "report.json"
    provision = ("dpos-mvno", "provision", config, "--ledger", server.ledger, "--report", report)
    assert "cannot write it" in run(*provision, "--once", code=1).stderr
    assert provided(config) == {"concert": 20}
    provisioner = background(*command(*provision))
    wait_until(lambda: "report_error" in provisioner.log.read_text())
    report.parent.mkdir()
    wait_until(report.exists)
    assert json.loads(report.read_text())["provided"] == [name]


def test_a_report_replaces_nothing_but_a_report(config):
    os.mkfifo(pipe := config.with_name("pipe"))
    (link := config.with_name("link")).symlink_to(pipe)
    ledger = config.with_name("market.db")
    for report in (pipe, link, config.parent, config, ledger):
        with pytest.raises(InputError, match="--report"):
            loop.provision(config, str(ledger), print, report, once=True, remove=False)
    assert (pipe.is_fifo(), link.is_symlink()) == (True, True)
    assert "written no report" in notes_on(pipe)[0]


def test_the_page_warns_of_a_provisioner_that_has_fallen_silent(tmp_path, monkeypatch):
    path = tmp_path / "report.json"
    ReportFile(path, [], print).keep(report_of(Standing(["a1"]), None, "0123abcd"))
    assert notes_on(path) == []
    later = wall_clock() + 20_000
    monkeypatch.setattr("mvno_server.provision.report.wall_clock", lambda: later)
    assert "has not reported since" in notes_on(path)[0]


def test_the_report_of_an_earlier_release_is_read(tmp_path):
    path = tmp_path / "report.json"
    path.write_text('{"format": 1, "provided": ["a1"], "not_provided": {"b2": "no room"}}')
    assert notes_on(path)[1:] == ["Slice b2 is not provided: no room"]


def test_a_slice_is_provided_only_when_every_driver_says_so():
    tc = Standing(["fine", "slow", "half"], {"neither": "no room"})
    program = Standing(["fine"], {"half": "no", "neither": "no"}, pending=["slow"])
    assert combined({"tc": tc, "command": program}) == Standing(
        ["fine"], {"half": "command: no", "neither": "tc: no room; command: no"}, pending=["slow"]
    )
    assert combined({"tc": tc}) == tc


def test_it_waits_a_little_for_a_ledger_that_is_not_there_yet(
    serve, config, background, monkeypatch
):
    ledger = str(config.with_name("market.db"))
    monkeypatch.setattr("mvno_server.admin.follower._WAIT_SECONDS", 0)
    with pytest.raises(InputError, match="there is no ledger"):
        loop.provision(config, ledger, print, None, once=False, remove=False)
    provisioner = background(*command("dpos-mvno", "provision", config, "--ledger", ledger))
    wait_until(lambda: "waiting_for_ledger" in provisioner.log.read_text())
    with Mvno(serve(ledger=ledger).address) as mvno:
        mvno.rent(tenant("early"), Wallet())
    wait_until(lambda: provided(config) == {"early": 20})
