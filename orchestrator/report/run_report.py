"""What a run or a simulation leaves behind: result.json, its CSV tables and report.html."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dpos.files.output import write_csv, write_file
from dpos.meter.tally import COLUMNS, DOWN, UP, layer_rows
from dpos.pages.render import render
from dpos.plumbing.command import to_json
from dpos.plumbing.times import timestamp
from orchestrator.live.tenant_runs import TenantRun
from orchestrator.report.charts import charts_of, shares_sold, sold_by_slot
from orchestrator.report.opening import opening_of, ratio_of
from orchestrator.scenarios.scenario import Scenario
from orchestrator.simulation.algorithms import label_of
from orchestrator.simulation.compare import Rows
from orchestrator.simulation.simulate import Served

_TENANT_COLUMNS = ("name", "outcome", "value", "bill", "payment", "pid", "bytes_up", "bytes_down")
_OPTIONAL_COLUMNS = ("host", "reason", "line", "arrives_at", "starts_at", "expires_at")
_HOST_COLUMNS = ("tcp_payload", "packets", "retransmissions", "link_rtt_ms")


@dataclass(frozen=True)
class Record:
    """All that a report is made from. A simulation has no tenant_runs, and so no bytes."""

    scenario: Scenario
    served: Sequence[Served]
    result: dict[str, Any]
    tenant_runs: Sequence[TenantRun] = ()


def page_of(record: Record, others: Rows) -> str:
    """report.html."""
    example, transcript = _example(record.tenant_runs)
    return render(
        "orchestrator.report",
        "run.html",
        result=record.result,
        opening=opening_of(record.result),
        ratio=ratio_of(record.result),
        charts=charts_of(record.scenario, record.served),
        welfare=[
            (label_of(name), how, float(n)) for name, how, n in _welfare_rows(record.result, others)
        ],
        layers=layer_rows(record.result["wire"]) if record.tenant_runs else [],
        example=example,
        transcript=transcript,
    )


def write_report(out: Path, record: Record, others: Rows) -> None:
    """Write all of a result's files into `out`."""
    out.mkdir(parents=True, exist_ok=True)
    result = record.result
    write_file(out / "result.json", to_json(result, indent=1) + "\n")
    _write_tables(out, record.scenario, record.served, result["tenants"])
    _write_hosts(out / "hosts.csv", result.get("hosts", []))
    write_csv(
        out / "welfare.csv", ["algorithm", "source", "welfare"], _welfare_rows(result, others)
    )
    write_csv(
        out / "transcript.csv",
        ["direction", "step", "protobuf", "content"],
        _example(record.tenant_runs)[1],
    )
    write_file(out / "report.html", page_of(record, others))


def _example(tenant_runs: Sequence[TenantRun]) -> tuple[str, list[tuple[Any, ...]]]:
    """One tenant's name, and its messages."""
    if not tenant_runs:
        return "", []
    buyers = [run for run in tenant_runs if run.served.admitted and not run.repeated]
    example = buyers[0] if buyers else tenant_runs[0]
    lines = [
        (line.direction, line.step, line.size, json.dumps(line.content, ensure_ascii=False))
        for line in example.transcript
    ]
    return example.served.tenant.name, lines


def _welfare_rows(result: dict[str, Any], others: Rows) -> list[tuple[str, str, Any]]:
    """This run beside the optimum, and beside the quick baselines on the same arrivals."""
    ours = "this run" if result["complete"] else "this run, incomplete"
    rows = [(result["pricing"] or "the MVNO", ours, result["welfare"])]
    for name, row in others.items():
        source = "offline" if name in ("scpa", "fixed") else "simulated"
        rows.append((name, "stopped early" if row.get("stopped_early") else source, row["welfare"]))
    best = result["optimum"]
    if best:
        rows.append(
            ("optimum", "stopped early" if best["stopped_early"] else "offline", best["value"])
        )
    return sorted(rows, key=lambda row: -row[2])


def _write_hosts(file: Path, hosts: list[dict[str, Any]]) -> None:
    if not hosts:
        file.unlink(missing_ok=True)
        return
    rows = []
    for host in hosts:
        wire = host["wire"]
        figures = [
            wire[UP]["tcp_payload"],
            wire[DOWN]["tcp_payload"],
            *map(wire.get, _HOST_COLUMNS),
        ]
        rows.append([host["name"], host["tenants"], *figures, host["seconds"], host["error"]])
    header = ["host", "tenants", "bytes_up", "bytes_down", *_HOST_COLUMNS, "seconds", "error"]
    write_csv(file, header, rows)


def _write_slots(file: Path, scenario: Scenario, served: Sequence[Served]) -> None:
    market = scenario.market
    rows = []
    for number, sold in sold_by_slot(scenario, served):
        since_opening = number * market.slot_ms
        dates = [timestamp(scenario.opens_at + since_opening)] if scenario.opens_at else []
        for name, share in zip(market.names, sold, strict=True):
            rows.append([since_opening // 1000, name, share, *dates])
    dated = ["starts_at"] if scenario.opens_at else []
    write_csv(file, ["from_seconds", "resource", "share_sold", *dated], rows)


def _write_tables(
    out: Path, scenario: Scenario, served: Sequence[Served], tenants: list[dict[str, Any]]
) -> None:
    names = scenario.market.names
    slot = scenario.market.slot_seconds
    times = {"arrival_seconds": "arrival", "start": "start", "duration": "duration"} if slot else {}
    optional = [key for key in _OPTIONAL_COLUMNS if any(tenant.get(key) for tenant in tenants)]
    shares: Sequence[Sequence[float | None]] = [[None] * len(served)] * len(names)
    if slot:
        _write_slots(out / "slots.csv", scenario, served)
    else:
        shares = shares_sold(scenario, served)
        (out / "slots.csv").unlink(missing_ok=True)
    write_csv(
        out / "outcomes.csv",
        ["arrival", *_TENANT_COLUMNS, "error", "seconds", *times, *optional],
        (
            [n, *map(t.get, [*_TENANT_COLUMNS, "error", "seconds", *times.values(), *optional])]
            for n, t in enumerate(tenants, 1)
        ),
    )
    write_csv(
        out / "prices.csv",
        ["arrival", "name", "resource", "price", "share_sold_after"],
        (
            [n + 1, tenant["name"], resource, tenant["prices"].get(resource), sold[n]]
            for n, tenant in enumerate(tenants)
            for resource, sold in zip(names, shares, strict=True)
        ),
    )
    write_csv(
        out / "bytes.csv",
        ["arrival", "name", "direction", *COLUMNS],
        (
            [n, tenant["name"], direction, *map(tenant["wire"][direction].get, COLUMNS)]
            for n, tenant in enumerate(tenants, 1)
            for direction in (UP, DOWN)
            if "wire" in tenant
        ),
    )
