"""Two MVNOs on one PostgreSQL database."""

import signal
import time
from dataclasses import replace
from decimal import Decimal

import grpc
import psycopg
import pytest

from orchestrator.simulation.simulate import simulate
from tenant_client import DposError, Mvno, Wallet
from tests.support.commands import fails, wait_until
from tests.support.markets import limited, market, prepaid, scenario, tenant
from tests.support.postgres import own_postgres
from tests.support.proxy import Proxy
from tests.support.turn import Turn

ROWS = [(10 + 7 * n % 40, 2 + n % 5) for n in range(40)]


@pytest.mark.parametrize(
    ("fault", "pricing"), [("kill", "adaptive"), ("pause", "dpos"), ("cut", "guarded")]
)
@pytest.mark.slow
def test_the_market_goes_on_as_if_nothing_happened(serve, postgres, database, fault, pricing):
    terms = market(pricing=pricing, expected_tenants=len(ROWS))
    expected = simulate(scenario(terms, ROWS))
    with Proxy(postgres) as link:
        leader = serve(terms=terms, ledger=database.replace(postgres, link.address))
        standby = serve(terms=terms, ledger=database)
        assert (leader.metric("dpos_leader"), standby.metric("dpos_leader")) == (1, 0)
        with Mvno(f"{leader.address},{standby.address}") as mvno:
            for n, turn in enumerate(expected):
                if n == len(expected) // 2:
                    if fault == "cut":
                        link.rule = lambda *_: "lose"
                    else:
                        leader.process.send_signal(
                            signal.SIGKILL if fault == "kill" else signal.SIGSTOP
                        )
                began = time.monotonic()
                rental = mvno.rent(tenant(f"t{n}", *ROWS[n]), Wallet())
                assert (rental.outcome, rental.bill) == (turn.outcome, turn.bill)
                if n == len(expected) // 2:
                    gap = time.monotonic() - began
    print(f"after a {fault}, the next turn ended in {gap:.1f} s")
    assert gap < 10
    assert standby.metric("dpos_leader") == 1
    assert [held["name"] for held in standby.slices()] == [
        turn.tenant.name for turn in expected if turn.admitted
    ]
    assert standby.audit()["sale"] > 10


@pytest.mark.slow
def test_a_paused_leader_that_wakes_sells_nothing(serve, database):
    leader = serve("--turn-timeout", 60, ledger=database)
    standby = serve(ledger=database)
    stale = Turn(leader.address)
    stale.quote()
    leader.process.send_signal(signal.SIGSTOP)
    stale.purchase("80")
    wait_until(lambda: standby.metric("dpos_leader"))
    leader.process.send_signal(signal.SIGCONT)
    assert stale.refusal()[0] == grpc.StatusCode.UNAVAILABLE
    with Mvno(leader.address, retry_for=0) as mvno, pytest.raises(DposError, match="not selling"):
        mvno.rent(tenant(), Wallet())
    assert standby.audit() == {"market": 1}
    with Mvno(f"{leader.address},{standby.address}") as mvno:
        mvno.rent(tenant(cpu=80), Wallet())
        standby.stop()
        assert mvno.rent(tenant(cpu=80), Wallet()).outcome == "no_capacity", "it leads again"


def test_a_sale_whose_commit_was_never_confirmed_is_found_again(serve, postgres, database):
    committed = []

    def lose_the_answer(_, direction, data):
        if b"INSERT" in data and b"'sale'" in data:
            committed.append(True)
        return "lose" if committed and direction == "down" else "pass"

    with Proxy(postgres, lose_the_answer) as link:
        leader = serve(ledger=database.replace(postgres, link.address))
        standby = serve(ledger=database)
        with Mvno(f"{leader.address},{standby.address}") as mvno:
            rental = mvno.rent(tenant(cpu=60), Wallet())
    assert (rental.repeated, rental.payment) == (True, 120)
    assert standby.audit() == {"market": 1, "sale": 1, "template": 1}


def test_a_standby_for_another_market_is_refused(serve, database):
    serve(ledger=database)
    with pytest.raises(AssertionError, match="has other terms than this market file"):
        serve(terms=replace(market(), lease_seconds=Decimal(5)), ledger=database)


@pytest.mark.slow
def test_a_server_never_leads_on_a_replica(serve):
    with own_postgres() as primary:
        serve(ledger=f"postgresql://dpos@{primary.address}/postgres").stop()
        with own_postgres(primary) as replica:
            server = serve(ledger=f"postgresql://dpos@{primary.address},{replica.address}/postgres")
            primary.stop()
            wait_until(lambda: not server.metric("dpos_leader"))
            time.sleep(1)
            assert not server.metric("dpos_leader")
            primary.start()
            with Mvno(server.address) as mvno:
                assert mvno.rent(tenant(), Wallet()).payment == 40


@pytest.mark.parametrize(
    "change",
    [
        "CREATE SCHEMA dpos",
        "CREATE SCHEMA dpos; ALTER TABLE dpos_entries SET SCHEMA dpos; "
        "ALTER TABLE dpos_format SET SCHEMA dpos; ALTER TABLE dpos_directives SET SCHEMA dpos",
    ],
)
def test_a_new_schema_makes_no_second_leader(serve, database, change):
    servers = [serve(ledger=database), serve(ledger=database)]
    with psycopg.connect(database, autocommit=True) as admin:
        admin.execute(change)
    servers.append(serve(ledger=database))
    for _ in range(20):
        assert sum(server.metric("dpos_leader") for server in servers) <= 1
        time.sleep(0.05)
    with Mvno(",".join(server.address for server in servers)) as mvno:
        mvno.rent(tenant(), Wallet())
    assert servers[2].audit() == {"market": 1, "sale": 1, "template": 1}


def test_a_ledger_in_another_schema_is_pointed_to(serve, database):
    with psycopg.connect(database, autocommit=True) as admin:
        admin.execute("CREATE SCHEMA lab")
    serve(ledger=f"{database}?options=-csearch_path%3Dlab")
    assert "?options=-csearch_path%3Dlab" in fails("dpos-mvno", "audit", "--ledger", database)


@pytest.mark.slow
def test_a_standby_takes_over_with_every_balance_and_limit(serve, database):
    terms = prepaid(limited(market(pricing="at-cost"), 30), opening_balance=25)
    leader = serve("--insecure", terms=terms, ledger=database)
    standby = serve("--insecure", terms=terms, ledger=database)
    with Mvno(f"{leader.address},{standby.address}") as mvno:
        assert mvno.rent(tenant(cpu=20), Wallet()).outcome == "admitted"
        leader.stop()
        assert mvno.rent(tenant(cpu=11), Wallet()).outcome == "over_limit"
        assert mvno.rent(tenant(cpu=6), Wallet()).outcome == "no_credit"
        assert mvno.rent(tenant(cpu=5), Wallet()).outcome == "admitted"
        assert mvno.balance("acme").balance == 0
    assert standby.audit()["sale"] == 2
