"""A user's own policy in a live market: what is recorded, who needs its file, and its bugs."""

import json
import re
from dataclasses import replace
from decimal import Decimal

import grpc
import pytest
import tomli_w

from dpos.errors import DposError, InputError
from dpos.files.market_file import market_to_data, read_market
from dpos.files.policy_file import read_policy
from dpos.market import Tier
from dpos.periods import Period
from mvno_server.admin import views
from mvno_server.admin.audit import audit
from mvno_server.admin.send_directive import obey_as_guest
from mvno_server.commands import DeclineQuote, PolicyFailedError, Sold
from mvno_server.ledger import open_ledger
from mvno_server.state.own_policy import PolicyError
from mvno_server.watch.board import Board
from mvno_server.writer.directives import GiveCredit, PutInForce, Revoke, body_of, reply_in
from mvno_server.writer.leadership import Leadership
from orchestrator.simulation.simulate import simulate
from tenant_client import Mvno, Wallet
from tests.support.commands import EXAMPLES, fails, run, run_json, wait_until
from tests.support.markets import limited, market, prepaid, scenario, tenant
from tests.support.turn import Turn
from tests.support.writer import HandClock, harness_for

LEARNER = f"{EXAMPLES / 'learner.py'}:Learner"
QUADRATIC = f"{EXAMPLES / 'quadratic.py'}:Quadratic"
SOURCE = """\
import numpy as np
from dpos.pricing import Policy
class Mine(Policy):
    def __init__(self, terms):
        super().__init__(terms)
        self.memory = {{"price": terms.floor, "turns": 0}}
        self.seen = []
        {made}
    def prices(self, sold):
        if sold.max() > 0.25:
            {prices}
        return self.memory["price"] + self.memory["turns"]
    def learn(self, turn):
        self.memory["turns"] += 1
        if turn.sale.max() > 0.25:
            {learn}
"""


@pytest.fixture(autouse=True)
def _frequent_checkpoints(monkeypatch):
    monkeypatch.setattr("mvno_server.writer.batch.CHECKPOINT_EVERY", 3)


def mine(path, made="pass", prices="pass", learn="pass"):
    """A policy with one more line, which in a method runs only beyond a quarter of the capacity."""
    path.write_text(SOURCE.format(made=made, prices=prices, learn=learn))
    return read_policy(f"{path}:Mine")


def as_guest(ledger, directive):
    ledger.leave_directive("1", body_of(directive))
    obey_as_guest(ledger, 0)
    reply = reply_in(ledger.answer_to("1"))
    ledger.forget_directive("1")
    return reply


@pytest.mark.parametrize("window", [1, 3])
def test_a_learner_prices_as_simulated_through_restarts_and_guests(ledger, window):
    policy = read_policy(f"{LEARNER}:rate=0.2")
    terms = limited(prepaid(market(expected_tenants=12), 1000), 30)
    tiered = replace(terms.resources[0], cost_tiers=(Tier(Decimal(40), Decimal(5)),))
    terms = replace(terms, resources=(tiered,)).priced_by(policy.id)
    rows = [(999 if n % 3 else 0, 5 + n) for n in range(15)]
    expected = simulate(scenario(terms, rows), policy.load(), window)
    assert {turn.outcome for turn in expected} == {"admitted", "declined", "no_capacity"}
    with harness_for(ledger, terms, policies=[policy]) as mvno:
        commands = []
        for n, (value, cpu) in enumerate(rows):
            if n >= window:
                mvno.do(commands[n - window])
                assert as_guest(mvno.ledger, GiveCredit("acme", Decimal(1), f"r{n}")).entry
                mvno.restart()
            buy = mvno.purchase(cpu, f"t{n}")
            commands.append(buy if value else DeclineQuote(None, buy.quote))
        assert [one.quote.prices for one in commands] == [turn.prices for turn in expected]
        assert audit(mvno.ledger, [read_policy(LEARNER)])["checkpoint"] > 3
        stored = "".join(row.body for row in mvno.ledger.rows())
        assert policy.digest in stored
        assert not re.search(r"\.py|import|examples", stored)


@pytest.mark.parametrize(
    ("bug", "line", "cause"),
    [
        ("1 / 0", 11, "ZeroDivisionError"),
        ("raise SystemExit", 11, "SystemExit"),
        ("return sold * np.nan", 9, "returned nan"),
        ("return -sold", 9, "returned -0.3"),
        ("return [1.0]", 9, "no NumPy array"),
        ("return None", 9, "no NumPy array"),
        ("return sold + 1j", 9, "no NumPy array"),
        ("return np.ones(3)", 9, r"the shape \(3,\)"),
        ("sold *= 2", 11, "make a new array"),
        ("self.terms.floor[0] = 0", 11, "make a new array"),
        ("self.memory['turns'] += 1", 9, "only `learn`"),
    ],
)
def test_a_bug_in_prices_names_its_line_and_a_release_goes_on(tmp_path, bug, line, cause):
    policy = mine(tmp_path / "mine.py", prices=bug)
    with harness_for(tmp_path / "db", market().priced_by(policy.id), policies=[policy]) as mvno:
        held = mvno.buy(30)
        for _ in range(2):
            with pytest.raises(PolicyError, match=rf"mine.py, line {line}: .*{cause}"):
                mvno.committed.quote(None)
            mvno.restart()
        mvno.release(held)
        assert mvno.buy(1).prices == (Decimal("2.01"),)
        assert audit(mvno.ledger, [policy])["sale"] == 2


@pytest.mark.parametrize(
    ("bug", "line", "cause"),
    [
        ("1 / 0", 16, "ZeroDivisionError"),
        ("self.memory['price'] *= 2", 16, "make a new array"),
        ("turn.sold[0] = 0", 16, "make a new array"),
        ("self.memory['price'] = turn.sale * np.nan", 13, "cannot store"),
        ("self.memory['x'] = {1, 2}", 13, "cannot store"),
        ("self.memory['x'] = np.array(['a'])", 13, "cannot store"),
        ("self.memory['x'] = np.zeros((0, 2))", 13, "cannot store"),
        ("self.memory[1] = 1", 13, "cannot store"),
        ("self.memory['x'] = np.zeros(10_001)", 13, "more than 10,000"),
        ("self.memory = None", 13, "removed"),
        ("self.count = 1", 13, "changed self.count"),
        ("self.seen.append(1)", 13, "changed self.seen"),
    ],
)
def test_a_bug_in_learn_refuses_its_turn_alone(tmp_path, bug, line, cause):
    policy = mine(tmp_path / "mine.py", learn=bug)
    terms = prepaid(market(), 100).priced_by(policy.id)
    with harness_for(tmp_path / "db", terms, policies=[policy]) as mvno:
        batch = [mvno.purchase(cpu, identity="acme") for cpu in (30, 10)]
        refused, sold = mvno.writer.serve(batch).answers
        assert isinstance(refused, PolicyFailedError)
        assert re.search(rf"mine.py, line {line}: .*{cause}", refused.cause)
        assert "mine" not in str(refused)
        assert isinstance(sold, Sold)
        mvno.restart()
        assert mvno.balance() == 80
        assert mvno.committed.quote(None).prices == (Decimal("2.01"),)
        assert audit(mvno.ledger, [policy])["sale"] == 1


def test_a_constructor_that_fails_under_new_terms_stops_no_revocation(tmp_path):
    policy = mine(tmp_path / "mine.py", made="assert terms.floor.max() < 300")
    with harness_for(tmp_path / "db", market().priced_by(policy.id), policies=[policy]) as mvno:
        held = mvno.buy(10)
        mvno.put_in_force(market(floor=4).priced_by(policy.id))
        mvno.restart()
        with pytest.raises(PolicyError, match=r"line 8: Mine failed: AssertionError"):
            mvno.committed.quote(None)
        assert mvno.direct(Revoke(held.sale.holder, "why not")).entry
        mvno.put_in_force(market())
        assert mvno.buy(10)
        assert audit(mvno.ledger, [policy])["sale"] == 2


def test_a_guest_refunds_a_running_booking_without_the_file(ledger):
    policy = read_policy(QUADRATIC)
    terms = market(slot_seconds=1).priced_by(policy.id)
    with harness_for(ledger, terms, policies=[policy]) as mvno:
        now = mvno.clock.wall()
        held = mvno.change(mvno.buy(10, period=Period(now, now + 5000)), 20)
        assert as_guest(mvno.ledger, Revoke(held.sale.holder, "an outage", refund=True)).entry
        (revoked,) = views.slices(mvno.ledger, now)
        assert revoked["refund"] == 4 * 20
        assert audit(mvno.ledger, [policy])["revocation"] == 1


@pytest.mark.parametrize("slot_seconds", [None, 60])
def test_the_page_shows_prices_only_with_the_file(tmp_path, slot_seconds):
    policy = read_policy(QUADRATIC)
    terms = market(slot_seconds=slot_seconds).priced_by(policy.id)
    ledger = str(tmp_path / "db")
    with (
        harness_for(ledger, terms, policies=[policy]),
        Board(ledger) as without,
        Board(ledger, [policy]) as given,
    ):
        assert "no file was given" in without.html(None)
        assert "No current prices" not in given.html(None)


def test_audit_finds_a_policy_that_learns_otherwise_each_time(tmp_path):
    policy = mine(tmp_path / "mine.py", learn="self.memory['x'] = np.random.default_rng().random()")
    with harness_for(tmp_path / "db", market().priced_by(policy.id), policies=[policy]) as mvno:
        mvno.buy(30)
        with pytest.raises(DposError, match=r"entry 2 .*learns otherwise"):
            audit(mvno.ledger, [policy])


def test_audit_after_an_edit_asks_for_the_other_file_and_no_parameters(tmp_path):
    (tmp_path / "edited.py").write_text((EXAMPLES / "learner.py").read_text() + "# Edited.")
    old, new = read_policy(f"{LEARNER}:rate=0.2"), read_policy(f"{tmp_path}/edited.py:Learner")
    terms = market(expected_tenants=5)
    with harness_for(tmp_path / "db", terms.priced_by(old.id), policies=[old, new]) as mvno:
        mvno.buy(30)
        mvno.put_in_force(terms.priced_by(new.id))
        with pytest.raises(
            InputError, match=r"FILE\.py:Learner; `audit` takes a --policy for each"
        ):
            audit(mvno.ledger, [new])
        assert audit(mvno.ledger, [new, read_policy(LEARNER)])["sale"] == 1


def test_a_standby_takes_no_lead_under_terms_whose_file_it_lacks(database):
    policy = read_policy(QUADRATIC)
    with open_ledger(database, writer=True) as ledger:
        with harness_for(database, market()) as mvno:
            standby = Leadership(ledger, market(), HandClock(), lambda *_, **__: None)
            assert standby.start().committed is None
            new = PutInForce(market().priced_by(policy.id), 1)
            assert "not started with this policy's file" in mvno.direct(new).refusal
            assert as_guest(mvno.ledger, new).entry
        with pytest.raises(InputError, match=f"{policy.digest[:12]}, but no file was given"):
            wait_until(lambda: standby.work([]).committed)


def test_a_market_file_cannot_name_a_policy(tmp_path):
    file = tmp_path / "market.toml"
    for terms in (market(pricing=QUADRATIC), market().priced_by(read_policy(QUADRATIC).id)):
        file.write_text(tomli_w.dumps(market_to_data(terms)))
        with pytest.raises(InputError, match="unknown"):
            read_market(file)


@pytest.mark.slow
def test_an_operator_finds_a_bug_and_mends_it(serve, ledger, tmp_path):
    mine(tmp_path / "old.py", made="print('made')", prices="1 / 0")
    mine(tmp_path / "new.py")
    mine(tmp_path / "worse.py", made="1 / 0")
    old, new, worse = (("--policy", f"{tmp_path / n}.py:Mine") for n in ("old", "new", "worse"))
    at = ("--ledger", ledger)
    server = serve(*old, "--window", 4, ledger=ledger)
    file = server.market_file
    with Mvno(server.address) as mvno:
        sold = mvno.rent(tenant(cpu=30), Wallet())
        with pytest.raises(DposError, match="pricing policy failed"):
            mvno.prices()
    code, told = Turn(server.address).refusal()
    assert (code, "old.py" in told) == (grpc.StatusCode.INTERNAL, False)
    wait_until(lambda: "old.py, line 11" in server.log_file.read_text())
    assert server.metric("dpos_sold", resource="cpu") == 30
    assert "old.py, line 11" in run_json("dpos-mvno", "status", *at, *old)["why_no_prices"]
    assert "stop it" in run("dpos-mvno", "terms", file, *at, *new, code=2).stderr
    server.stop()

    for other in ((), new):
        refusal = fails("dpos-mvno", "serve", file, *at, "--listen", "127.0.0.1:0", *other)
        assert "is priced by Mine from a file with the digest" in refusal
        assert "--policy FILE.py:Mine" in fails("dpos-mvno", "audit", *at, *other)
    assert "No prices are shown" in run("dpos-mvno", "status", *at).stdout
    assert json.loads(run("dpos-mvno", "export", *at).stdout)["slice_id"] == sold.slice_id
    assert "acme" in run("dpos-mvno", "statement", *at).stdout
    assert "--built-in" in fails("dpos-mvno", "terms", file, *at)
    assert "worse.py, line 8" in run("dpos-mvno", "terms", file, *at, *worse, code=2).stderr
    assert "keep the file" in run("dpos-mvno", "terms", file, *at, *new).stderr

    with Mvno(serve(*new, ledger=ledger).address) as mvno:
        assert mvno.rent(tenant(cpu=30), Wallet()).slice_id
        run("dpos-mvno", "terms", file, *at, "--built-in")
        assert mvno.rent(tenant(cpu=30), Wallet()).slice_id
    assert run_json("dpos-mvno", "status", *at)["prices"]["cpu"] > 2
    assert run_json("dpos-mvno", "audit", *at, *old, *new)["entries"]["sale"] == 3


@pytest.mark.slow
def test_a_standby_goes_on_from_what_the_leader_had_learned(serve, database):
    named = f"{LEARNER}:rate=0.2"
    terms = market(expected_tenants=12)
    leader, standby = (serve("--policy", named, terms=terms, ledger=database) for _ in range(2))
    rows = [(999, 10), (999, 15), (999, 20), (999, 5)]
    expected = simulate(scenario(terms, rows), read_policy(named).load())
    assert len({turn.bill / turn.tenant.demand[0] for turn in expected}) == len(rows)
    with Mvno(f"{leader.address},{standby.address}") as mvno:
        for n, turn in enumerate(expected):
            if n == 2:
                leader.stop()
            assert mvno.rent(tenant(value=999, cpu=rows[n][1]), Wallet()).payment == turn.bill
    audited = run_json("dpos-mvno", "audit", "--ledger", database, "--policy", LEARNER)
    assert audited["entries"]["sale"] == len(rows)
