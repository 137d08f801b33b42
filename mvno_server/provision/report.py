"""The file in which the provisioner says how things stand, and what the page makes of it."""

import json
import math
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NotRequired, TypedDict

from dpos.errors import InputError
from dpos.files.output import write_file
from dpos.plumbing.command import to_json
from dpos.plumbing.times import timestamp, wall_clock
from mvno_server.provision.driver import Standing, some_of

REPORT_FORMAT = 1
_REWRITE_SECONDS = 2
_SILENT_SECONDS = 15


class Report(TypedDict):
    """docs/reference/provisioner.md explains each key."""

    format: int
    provided: list[str]
    not_provided: dict[str, str]
    not_removed: dict[str, str]
    pending: list[str]
    warnings: list[str]
    ledger_error: str | None
    market_id: str
    checked_at: NotRequired[str]


def report_of(standing: Standing, ledger_error: str | None, market_id: str) -> Report:
    return {
        "format": REPORT_FORMAT,
        "provided": standing.provided,
        "not_provided": standing.not_provided,
        "not_removed": standing.not_removed,
        "pending": standing.pending,
        "warnings": [*standing.errors, *standing.warnings],
        "ledger_error": ledger_error,
        "market_id": market_id,
    }


def failures_in(report: Report) -> list[str]:
    """A sentence for each reason. The report of an earlier release has only `not_provided`."""
    lines = []
    if report.get("ledger_error"):
        lines.append(f"The provisioner cannot read the ledger: {report['ledger_error']}")
    lines += _by_reason(report["not_provided"], "is not provided", "are not provided")
    stays = "should be gone, but may still be in service"
    lines += _by_reason(report.get("not_removed", {}), stays, stays)
    return lines


def _by_reason(reasons: dict[str, str], singular: str, plural: str) -> list[str]:
    slices: dict[str, list[str]] = {}
    for slice_id, why in reasons.items():
        slices.setdefault(why, []).append(slice_id)
    return [
        f"Slices {some_of(ids)} {plural}: {why}" if ids[1:] else f"Slice {ids[0]} {singular}: {why}"
        for why, ids in slices.items()
    ]


class ReportFile:
    """Written at each change, and every few seconds as a sign of life."""

    def __init__(self, path: Path, inputs: Sequence[str | Path], log: Callable[..., None]) -> None:
        self._path = path.resolve()
        self._log = log
        if path.exists() and not path.is_file():
            raise InputError(f"--report: {path} is not an ordinary file; name one, or use --json")
        if any(Path(one).resolve() == self._path for one in inputs):
            raise InputError(f"--report: {path} is the ledger or the provisioner's own file")
        self._written: Report | None = None
        self._written_at = -math.inf
        self.problem: str | None = None
        """Why it could not be written last time. That stops no provisioning."""

    def keep(self, report: Report) -> None:
        if report == self._written and time.monotonic() - self._written_at < _REWRITE_SECONDS:
            return
        self._written = report
        self._written_at = time.monotonic()
        dated = {**report, "checked_at": timestamp(wall_clock())}
        try:
            write_file(self._path, to_json(dated) + "\n")
        except OSError as error:
            problem = f"{self._path}: {error.strerror}"
            if problem != self.problem:
                self._log("report_error", error=problem)
            self.problem = problem
        else:
            self.problem = None


def notes_on(path: Path) -> list[str]:
    """What an operator should know from a report, the gravest first."""
    try:
        report = json.loads(path.read_bytes() if path.is_file() else b"")
        return [*_silence(report), *failures_in(report), *report.get("warnings", ())]
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return [f"The provisioner has written no report to {path}."]


def _silence(report: Report) -> list[str]:
    if "checked_at" not in report:
        return ["The provisioner is of an earlier release, and does not say if it still runs."]
    checked_at = datetime.fromisoformat(report["checked_at"])
    if abs(wall_clock() / 1000 - checked_at.timestamp()) < _SILENT_SECONDS:
        return []
    return [
        f"The provisioner has not reported since {checked_at:%Y-%m-%d %H:%M:%S}. "
        "If it has stopped, new slices are not provided, and ended ones stay in service."
    ]
