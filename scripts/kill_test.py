"""Kill a busy MVNO again and again, then check that no sale was lost, doubled or oversold.

python scripts/kill_test.py --kills 200 [--window 32] [--ledger postgresql://...]
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count
from pathlib import Path

from dpos.plumbing.address import Address, listen_on
from dpos.plumbing.times import wall_clock
from mvno_server.admin import views
from mvno_server.admin.audit import audit
from mvno_server.ledger import open_ledger
from orchestrator.live.child import Child, start, stop
from tenant_client import Mvno, Outcome, Rental, Template, Tenant, Wallet

CAPACITY = 100
MARKET = f"""
[[resources]]
name = "cpu"
capacity = {CAPACITY}
cost = 1
floor = 2
ceiling = 12
"""


def serve(market: Path, address: str, ledger: str, window: int) -> Child:
    with (market.parent / "log.jsonl").open("ab") as log:
        options = [f"--listen={address}", f"--ledger={ledger}", f"--window={window}"]
        options.append("--stop-on-eof")
        server = start("mvno_server", "serve", str(market), *options, stderr=log)
    if not any(line.startswith("listening on") for line in server.stdout or ()):
        sys.exit(f"the MVNO did not start: {Path(log.name).read_text().splitlines()[-1]}")
    return server


def trade(address: str, client: int, seed: int, done: threading.Event) -> dict[str, Rental]:
    """Keep the market nearly full. Returns the last word that each tenant had of its slice."""
    dice = random.Random(f"{seed} {client}")
    told: dict[str, Rental] = {}
    held: list[tuple[str, Wallet]] = []
    with Mvno(address, retry_for=30) as mvno:
        for number in count():
            if done.is_set():
                break
            name, wallet = f"t{client}-{number}", Wallet()
            demand = {"cpu": dice.randint(1, 12)}
            tenant = Tenant(name, dice.uniform(0, 300), demand, Template(coverage=[name]))
            rental = mvno.rent(tenant, wallet)
            if rental.outcome is Outcome.ADMITTED:
                told[name] = rental
                held.append((name, wallet))
            elif held and dice.random() < 0.5:
                name, wallet = held.pop(0)
                told[name] = mvno.release(wallet)
    return told


def problems_in(ledger: str, told: dict[str, Rental]) -> Counter[str]:
    """Hold what tenants were told against the ledger. The audit raises if it disagrees."""
    with open_ledger(ledger) as opened:
        print(f"audit: {audit(opened)}")
        slices = list(views.slices(opened, wall_clock()))
    kept = {(s["name"], s["slice_id"], s["payment"], s["state"]) for s in slices}
    heard = {(name, r.slice_id, r.payment, r.state) for name, r in told.items()}
    in_use = sum(r.demand["cpu"] for r in told.values() if r.state == "active")
    return Counter(
        lost=len(heard - kept),
        unacknowledged=len(kept - heard),
        doubled=len(slices) - len({s["name"] for s in slices}),
        without_template=sum(s["template"] != {"coverage": [s["name"]]} for s in slices),
        oversold=int(in_use > CAPACITY),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--window", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--ledger", help="a new ledger; by default, a temporary file")
    options = parser.parse_args()
    dice, done = random.Random(options.seed), threading.Event()
    with closing(listen_on(Address("127.0.0.1", 0))) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    crowd = max(4, options.window)
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(crowd) as pool:
        market = Path(folder, "market.toml")
        market.write_text(MARKET)
        ledger = options.ledger or str(Path(folder, "ledger.db"))
        server = serve(market, address, ledger, options.window)
        clients = [pool.submit(trade, address, n, options.seed, done) for n in range(crowd)]
        try:
            time.sleep(1)
            for _ in range(options.kills):
                # Long enough for the clients, which back off for up to 0.5 s, to be at work again.
                time.sleep(dice.uniform(0.3, 0.7))
                server.kill()
                stop(server)
                server = serve(market, address, ledger, options.window)
            done.set()
            told = {name: last for client in clients for name, last in client.result().items()}
        finally:
            done.set()
            stop(server)
        problems = problems_in(ledger, told)
        resumed = Path(folder, "log.jsonl").read_text().count('"event": "repeated"')
    print(f"{options.kills} kills, {len(told)} sales, {resumed} resumed: {dict(problems)}")
    sys.exit(1 if problems.total() or not told else 0)


if __name__ == "__main__":
    main()
