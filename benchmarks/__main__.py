"""Run the benchmarks that are named, or all of them."""

import argparse
import compileall
import tempfile
from pathlib import Path

from benchmarks import arrays, commands, lag, sales, scale, statements, steering, writer
from dpos.plumbing.command import columns
from orchestrator.progress import tell

BENCHMARKS = {
    "run": commands.whole_run,
    "cluster": commands.on_a_cluster,
    "rent": commands.one_rent,
    "sales": sales.stop_and_wait,
    "window": sales.with_a_window,
    "accounts": sales.cost_of_accounts,
    "desk": writer.cost_of_a_sale,
    "batch": arrays.batched_trials,
    "flows": arrays.million_flows,
    "distance": sales.at_a_distance,
    "tenants": scale.more_tenants,
    "resources": scale.more_resources,
    "bookings": writer.cost_of_a_booking,
    "lag": lag.cost_of_a_window,
    "statement": statements.long_statement,
    "steering": steering.under_steering,
    "honest": steering.honest_welfare,
    "ledger": scale.long_ledger,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", help=", ".join(BENCHMARKS))
names = parser.parse_args().names or list(BENCHMARKS)
unknown = set(names) - BENCHMARKS.keys()
if unknown:
    parser.error(f"unknown benchmark {unknown.pop()!r}")
# An install has bytecode, as gRPC's has, but a checkout may not.
for package in ("dpos", "mvno_server", "tenant_client", "orchestrator"):
    compileall.compile_dir(Path(__file__).parent.parent / package, quiet=1)
rows = [["what", "ours", "baseline", "ours / baseline"]]
for name in names:
    tell(f"measuring: {name}")
    with tempfile.TemporaryDirectory(prefix="dpos-bench-") as folder:
        rows += [line.cells() for line in BENCHMARKS[name](Path(folder))]
print(columns(rows))
