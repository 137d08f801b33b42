"""A tenant's job and its report cross a process boundary unchanged."""

import math
from decimal import Decimal
from pathlib import Path

import pytest

from dpos.outcome import Outcome
from dpos.plumbing.transcript import Line
from orchestrator.live import jobs

TURN = jobs.TurnTaken(
    outcome=Outcome.ADMITTED,
    prices={"cpu": Decimal("0.100000000000000000000000000000001")},
    bill=Decimal(3),
    repeated=True,
    held=jobs.HeldSlice({"cpu": Decimal(30)}, None),
    notes=("the wallet was behind",),
    place="127.0.0.1:50051",
    served_at=12.5,
    seconds=0.003,
)


@pytest.mark.parametrize(
    "result",
    [TURN, jobs.RivalAnswer(False, 0.25), jobs.Failure("caf\udce9.toml", unreachable=True)],
)
def test_a_report_comes_back_exactly(result):
    report = jobs.Report(result, (Line("up", "open", 9, {"name": "Zoë"}),))
    assert jobs.decode_report(jobs.encode(report)) == report


def test_a_job_keeps_a_path_that_is_not_utf8_and_an_endless_wait():
    job = jobs.Job(Path("caf\udce9.toml"), Path("a\nb"), "m:1", retry_for=math.inf)
    assignment = jobs.Assignment(7, job, Path("report"))
    line = jobs.encode(assignment)
    assert line.isascii() and "\n" not in line
    assert jobs.decode_order(line) == assignment
