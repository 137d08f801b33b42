"""The study `bytes`: DPoS and its rivals on the wire, against tenants, resources and flows."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dpos.meter.tally import paper_count
from orchestrator.baselines.optimum import DEFAULT_SECONDS
from orchestrator.live.protocols import measure_protocols
from orchestrator.live.sizes import whole_run
from orchestrator.progress import hushed
from orchestrator.report.plots import Plot, Series
from orchestrator.rivals import RIVALS
from orchestrator.scenarios.generate import generate
from orchestrator.scenarios.scenario import Order
from orchestrator.scenarios.workload import Workload
from orchestrator.study.runner import Runner, Task
from orchestrator.study.study import Drawing, Study, Table

_PROTOCOLS = ("dpos", *RIVALS)
_COUNT = "the paper's count of dpos"
_SWEEPS = {
    "tenants": ("Tenants (N)", "C = 3", [(n, 3, 0) for n in (10, 25, 50, 100)]),
    "resources": ("Resources (C)", "N = 20", [(20, c, 0) for c in (1, 3, 5, 9)]),
    "flows": ("Distinct flows of each tenant", "N = 5, C = 3", [(5, 3, 10**n) for n in range(6)]),
}
"""Each one's axis, what it holds fixed, and its points. 0 flows leaves one for each QoS level."""


def bytes_study(runner: Runner, seed: int) -> Study:
    """Each point is one live market under each protocol."""
    tasks = {
        (name, point[axis], tls): Task(measure_wire, *point, tls, seed)
        for axis, (name, (*_, points)) in enumerate(_SWEEPS.items())
        for point in points
        for tls in (False, True)
    }
    answers = runner.run("markets", list(tasks.values()))
    sizes = {place: answers[task.key] for place, task in tasks.items()}
    drawings = []
    for name, (label, fixed, _) in _SWEEPS.items():
        for tls in (False, True):
            found = {
                x: one
                for (sweep, x, secure), one in sizes.items()
                if (sweep, secure) == (name, tls)
            }
            series: Series = {
                p: {x: [one[p]] * 3 for x, one in found.items()} for p in (*_PROTOCOLS, _COUNT)
            }
            plot = Plot(
                label, "TCP payload a tenant (bytes)", list(found), series, name == "flows", True
            )
            caption = (
                f"Measured bytes of each protocol, both ways, "
                f"{'with mutual' if tls else 'without'} TLS, at {fixed}. "
                "Compare the paper's Table 3."
            )
            drawings.append(
                Drawing(f"{name}-{'tls' if tls else 'plain'}", f"By {name}", caption, plot)
            )
    rows = [
        {"point": f"{name} = {x:,}", "TLS": "mutual" if tls else "none", **one}
        | {"smaller than dpos": ", ".join(p for p in RIVALS if one[p] < one["dpos"]) or "none"}
        for (name, x, tls), one in sorted(sizes.items(), key=lambda item: item[0][2])
    ]
    note = (
        "Mean TCP payload for a tenant, both ways. The paper's count is 4 bytes a value. "
        "Its Table 3 has 19.2 a tenant for DPoS and 41.6 for its rivals, at N = 100 and C = 3."
    )
    table = Table("bytes", "Bytes a tenant", note, rows)
    return Study("DPoS and its rivals on the wire", [], 1, 0, lambda _: [table], drawings=drawings)


def measure_wire(tenants: int, resources: int, flows: int, tls: bool, seed: int) -> dict[str, Any]:
    """Each protocol's mean TCP payload for a tenant."""
    with TemporaryDirectory(prefix="dpos-") as folder, hushed():
        workload = Workload(tenants=tenants, resources=resources)
        scenario = generate(Path(folder), workload, seed, flows=flows).in_order(Order.RANDOM, seed)
        measured = measure_protocols(
            scenario, whole_run(scenario, tls=tls), DEFAULT_SECONDS, tls=tls
        )
    means = {name: round(measured[name]["tcp_payload"] / tenants) for name in _PROTOCOLS}
    return means | {_COUNT: sum(paper_count(resources).values())}
