"""Credit, limits and refunds, as a tenant meets them."""

import os
import pty
import subprocess
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import pytest

from dpos.plumbing.times import for_people
from tenant_client import DposError, Mvno, Wallet
from tests.support.commands import command
from tests.support.markets import market, tenant

REFUNDING = market(
    pricing="at-cost", slot_seconds=3600, horizon_seconds=10 * 86400, refund=Decimal("0.9")
)
PREPAID = replace(
    REFUNDING,
    prepaid=True,
    opening_balance=Decimal(100),
    resources=(replace(REFUNDING.resources[0], per_account=Decimal(15)),),
)


def test_what_an_account_may_not_buy_is_an_outcome_and_buys_nothing(serve, hour, cli, file):
    server = serve("--insecure", terms=PREPAID)
    mine = (file, "--mvno", server.address)
    cli("rent", *mine, "--start", hour(0))
    assert cli("balance", *mine, "--json").data == {"account": "acme", "balance": 60}
    for words, outcome, reason in (
        (("rent", "--label", "b", "--start", hour(3)), "over_limit", "per_account is 15"),
        (("rent", "--label", "b", "--start", hour(4), "--end", hour(11)), "no_credit", "10 is"),
        (("change", "--duration", "11h"), "no_credit", "10 is lacking"),
    ):
        refused = cli(*words, *mine, "--json", code=3).data
        assert (refused["outcome"], refused["payment"]) == (outcome, 0)
        assert reason in refused["reason"]
        assert reason in cli(*words, *mine, code=3).stdout
    assert '"b"' not in file.with_name("acme.slices.json").read_text()
    assert len(server.slices()) == 1

    found = cli("find", *mine, "--after", hour(0), "--json").data
    assert datetime.fromisoformat(found["starts_at"]) == hour(4)
    assert "the balance is 60" in cli("find", *mine, "--duration", "7h", code=3).stdout

    for words, refund, forfeit in ((("change", "--duration", "3h"), 9, 1), (("release",), 27, 3)):
        done = cli(*words, *mine, "--json")
        assert (done.data["refund"], done.data["forfeit"]) == (refund, forfeit)
        assert f"forfeits {forfeit} of what was paid, and refunds {refund}" in done.stderr
    file.write_text(file.read_text().replace("4h", "3h"))
    again = cli("release", *mine, "--json")
    assert (again.data["refund"], again.data["forfeit"], again.stderr) == (0, 0, "")
    assert "is 96." in cli("balance", *mine).stdout


def test_a_change_is_judged_by_what_is_paid_net_of_refunds(serve, hour):
    wallet = Wallet()
    with Mvno(serve(terms=REFUNDING).address) as mvno:
        mvno.rent(tenant(cpu=10, start=hour(0), duration="4h"), wallet)
        for start, net in ((10, 44), (20, 48)):
            too_low = tenant(cpu=10, start=hour(start), value=net - 0.5)
            assert mvno.change(too_low, wallet).outcome == "declined"
            moved = mvno.change(tenant(cpu=10, start=hour(start), value=net), wallet)
            assert (moved.payment, moved.refund, moved.paid - moved.refunded) == (40, 36, net)
        with pytest.raises(DposError, match="not prepaid"):
            mvno.balance("acme")


def test_an_owner_is_asked_again_if_the_forfeit_grows_while_it_decides(serve, hour):
    address, wallet, asked = serve(terms=REFUNDING).address, Wallet(), []
    with Mvno(address) as mvno, Mvno(address) as elsewhere:

        def confirm(loss):
            asked.append((loss.forfeit, loss.refund))
            elsewhere.change(tenant(cpu=20), wallet)
            return len(asked) == 1

        mvno.rent(tenant(cpu=10, start=hour(0), duration="4h"), wallet)
        with pytest.raises(DposError, match="not confirmed"):
            mvno.release(wallet, confirm=confirm)
        assert (asked, mvno.status(wallet).state) == ([(4, 36), (8, 72)], "scheduled")


def at_a_terminal(*words, typed):
    """The exit code, and all that the terminal showed."""
    ours, theirs = pty.openpty()
    with os.fdopen(ours, "r+b", buffering=0) as terminal:
        terminal.write(typed)
        words = command("dpos-tenant", *words)
        done = subprocess.run(words, stdin=theirs, stdout=theirs, stderr=theirs, timeout=120)
        os.write(theirs, b"[end]")
        shown = b""
        while not shown.endswith(b"[end]"):
            shown += terminal.read(4096)
        os.close(theirs)
    return done.returncode, shown.decode()


def test_a_terminal_is_asked_before_money_is_forfeited(serve, hour, cli, file):
    server = serve(terms=REFUNDING)
    mine = (file, "--mvno", server.address)
    cli("rent", *mine, "--start", hour(0))
    code, shown = at_a_terminal("release", *mine, typed=b"\n")
    assert "this release forfeits 4 of what was paid, and refunds 36. Go on?" in shown
    assert (code, server.slices()[0]["state"]) == (1, "scheduled")
    code, shown = at_a_terminal("change", *mine, "--duration", "2h", typed=b"y\n")
    old, new = (f"from {for_people(str(hour(0)))} until {for_people(str(hour(n)))}" for n in (4, 2))
    assert f"the period {old} would become {new}; if it is made, this change costs no" in shown
    assert "forfeits 2 of what was paid, and refunds 18. Go on?" in shown
    assert (code, "Go on?" in shown, "Refund: 18. Forfeited: 2." in shown) == (0, True, True)
    code, shown = at_a_terminal("release", *mine, "--yes", typed=b"n\n")
    assert (code, "Go on?" in shown, server.slices()[0]["state"]) == (0, False, "released")


@pytest.mark.parametrize("is_relative", [False, True])
def test_a_release_names_its_period_and_says_if_the_file_has_another(
    serve, hour, cli, file, is_relative
):
    at = ("--mvno", serve(terms=REFUNDING).address)
    first, second = file.with_name("match1.toml"), file.with_name("match2.toml")
    starts = ("in 2 days", "in 3 days") if is_relative else (hour(0), hour(24))
    for path, start in zip((first, second), starts, strict=True):
        path.write_text(f'start = "{start}"\n{file.read_text()}')
    rented = cli("rent", first, *at, "--json").data
    period = f"from {for_people(rented['starts_at'])} until {for_people(rented['expires_at'])}"
    other = f"the slice's period, {period}, is not the one in {second}"

    assert f"period is {period}; this" in at_a_terminal("release", first, *at, typed=b"n\n")[1]
    assert f"{other}; this release" in at_a_terminal("release", second, *at, typed=b"n\n")[1]
    done = cli("release", second, *at, "--yes")
    assert f"is released. Its period was {period}." in done.stdout
    assert other in done.stderr
    assert f": the period was {period}" in done.stderr
    again = cli("release", first, *at, "--json").data
    assert (again["starts_at"], again["notes"]) == (rented["starts_at"], [])


def test_a_release_needs_no_valid_period_in_the_file(serve, hour, cli, file):
    mine = (file, "--mvno", serve(terms=REFUNDING).address, "--json")
    cli("rent", *mine, "--start", hour(0))
    file.write_text(file.read_text().replace("4h", "a while"))
    assert cli("release", *mine).data["state"] == "released"


@pytest.mark.parametrize(("start", "cpu"), [(2, 10), (2, 15), (-1, 5), (20, 10)])
def test_the_question_before_a_move_has_its_payment(serve, hour, start, cpu):
    wallet, asked = Wallet(), []

    def confirm(loss):
        asked.append(loss.payment)
        return True

    with Mvno(serve(terms=replace(REFUNDING, pricing=market().pricing)).address) as mvno:
        mvno.rent(tenant(cpu=10, value=1e6, start=hour(0), duration="4h"), wallet)
        moved = mvno.change(tenant(cpu=cpu, value=1e6, start=hour(start)), wallet, confirm=confirm)
    assert moved.payment > 0
    assert asked == [pytest.approx(moved.payment, rel=Decimal("1e-6"))]


def test_a_terminal_is_told_what_a_move_costs(serve, hour, cli, file):
    mine = (file, "--mvno", serve(terms=REFUNDING).address)
    cli("rent", *mine, "--start", hour(0))
    _, shown = at_a_terminal("change", *mine, "--start", hour(3), typed=b"n\n")
    assert "costs 30 at the current prices, forfeits 3 of what was paid, and refunds 27" in shown
    _, shown = at_a_terminal("change", *mine, "--start", hour(1000), typed=b"n\n")
    assert "this change forfeits 4 " in shown


def test_a_wallet_whose_file_does_not_exist_says_so(serve, tmp_path):
    with Mvno(serve().address) as mvno, pytest.raises(DposError, match=r"tv\.json does not exist"):
        mvno.change(tenant(cpu=10), Wallet(tmp_path / "tv.json"))


@pytest.mark.parametrize("share", ["0", "0.9"])
def test_each_loss_is_reported_once(serve, hour, cli, file, share):
    server = serve(terms=replace(REFUNDING, refund=Decimal(share)))
    mine = (file, "--mvno", server.address, "--json")
    cli("rent", *mine, "--start", hour(0))
    steps = [("change", "--duration", "3h"), ("change", "--duration", "2h"), ("release",)]
    forfeits = [cli(*words, *mine).data["forfeit"] for words in steps]
    assert forfeits == [float(given_up * (1 - Decimal(share))) for given_up in (10, 10, 20)]


def test_a_refused_change_speaks_of_no_forfeit(serve, hour, cli, file):
    mine = (file, "--mvno", serve("--insecure", terms=PREPAID).address)
    cli("rent", *mine, "--start", hour(0))
    cli("rent", *mine, "--start", hour(10), "--label", "b")
    refused = cli("change", *mine, "--start", hour(10), code=3)
    assert ("per_account" in refused.stdout, refused.stderr) == (True, "")


@pytest.mark.parametrize(
    ("terms", "cpu", "said"),
    [
        (PREPAID, 500, "500 of cpu can never fit the limit per_account, which is 15"),
        (replace(REFUNDING, show_free=True), 500, "500 of cpu fits in no slot up to the horizon"),
        (replace(REFUNDING, show_free=True), 100, None),
        (REFUNDING, 500, None),
    ],
)
def test_a_decline_says_if_no_value_would_help(serve, hour, cli, file, terms, cpu, said):
    mine = (file, "--mvno", serve("--insecure", terms=terms).address, "--start", hour(0))
    cli("rent", *mine)
    file.write_text(f'name = "acme"\nvalue = 50\nduration = "4h"\n[demand]\ncpu = {cpu}')
    for words in (("change",), ("rent", "--label", "b")):
        declined = cli(*words, *mine, code=3)
        assert "above its value" in declined.stdout
        assert said in declined.stderr if said else not declined.stderr
