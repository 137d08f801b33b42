"""The study `bytes`: DPoS and its rivals on the wire, against tenants, resources and flows."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from dpos.meter.tally import paper_count
from orchestrator.baselines.optimum import DEFAULT_SECONDS
from orchestrator.live.protocols import measure_protocols
from orchestrator.live.sizes import whole_run
from orchestrator.progress import silenced
from orchestrator.report.plots import Plot, Series
from orchestrator.rivals import RIVALS
from orchestrator.scenarios.generate import generate
from orchestrator.scenarios.scenario import Order
from orchestrator.scenarios.workload import Workload
from orchestrator.study.runner import Runner, Task
from orchestrator.study.study import Study, StudyFigure, Table

_PROTOCOLS = ("dpos", *RIVALS)
_COUNT = "the paper's count of dpos"


class _Size(NamedTuple):
    tenants: int
    resources: int
    flows: int = 0
    """0 leaves one for each QoS level."""


class _Sweep(NamedTuple):
    axis: str
    fixed: str
    """What it holds fixed, for the caption."""
    points: list[_Size]


# Each is named for the field of _Size that it varies.
_SWEEPS = {
    "tenants": _Sweep("Tenants (N)", "C = 3", [_Size(n, 3) for n in (10, 25, 50, 100)]),
    "resources": _Sweep("Resources (C)", "N = 20", [_Size(20, c) for c in (1, 3, 5, 9)]),
    "flows": _Sweep(
        "Distinct flows of each tenant", "N = 5, C = 3", [_Size(5, 3, 10**n) for n in range(6)]
    ),
}


def bytes_study(runner: Runner, seed: int) -> Study:
    """Each point is one live market under each protocol."""
    tasks = {
        (name, getattr(size, name), tls): Task(measure_wire, size, tls, seed)
        for name, sweep in _SWEEPS.items()
        for size in sweep.points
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
                label,
                "TCP payload a tenant (bytes)",
                list(found),
                series,
                log_x=name == "flows",
                log_y=True,
            )
            caption = (
                f"Measured bytes of each protocol, both ways, "
                f"{'with mutual' if tls else 'without'} TLS, at {fixed}. "
                "Compare the paper's Table 3."
            )
            drawings.append(
                StudyFigure(f"{name}-{'tls' if tls else 'plain'}", f"By {name}", caption, plot)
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


def measure_wire(size: _Size, tls: bool, seed: int) -> dict[str, int]:
    """Each protocol's mean TCP payload for a tenant."""
    tenants, resources, flows = size
    with TemporaryDirectory(prefix="dpos-") as folder, silenced():
        workload = Workload(tenants=tenants, resources=resources)
        scenario = generate(Path(folder), workload, seed, flows=flows).in_order(Order.RANDOM, seed)
        measured = measure_protocols(
            scenario, whole_run(scenario, tls=tls), DEFAULT_SECONDS, tls=tls
        )
    means = {name: round(measured[name]["tcp_payload"] / tenants) for name in _PROTOCOLS}
    return means | {_COUNT: sum(paper_count(resources).values())}
