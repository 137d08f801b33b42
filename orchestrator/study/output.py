"""What a study leaves behind: tidy tables, figures, study.json and a page."""

import base64
from collections.abc import Collection, Iterable, Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

from dpos import __version__
from dpos.files.output import write_csv, write_file
from dpos.pages.chart import Reading
from dpos.pages.numbers import with_margin
from dpos.pages.render import render
from dpos.plumbing.command import columns, to_json
from orchestrator.study.estimate import Estimate
from orchestrator.study.figures import draw_figures
from orchestrator.study.measure import SLOW
from orchestrator.study.samples import MEASURES, Sample, Samples
from orchestrator.study.study import Study, StudyFigure, Table

FORMAT = 1
_PLACE = ("sweep", "x", "group")
_SUMMARY = (*_PLACE, "algorithm", "measure", "mean", "low", "high", "trials")
_RATIOS = ("ratio", "ratio_to_optimum")
_OF_THE_MARKET = ("lp_bound", "alpha")
_INTERVALS = "A ± gives the 95% confidence interval."


def write_study(
    out: Path, study: Study, samples: Samples, tables: list[Table], series: Collection[str]
) -> dict[str, Any]:
    """Write all of a study's files, and return what study.json holds."""
    write_csv(out / "summary.csv", _SUMMARY, _summary(_places(samples)))
    shared = ((place, sample.shared()) for place, sample in _places(samples))
    write_csv(out / "compared.csv", _SUMMARY, _summary(shared))
    write_csv(out / "timings.csv", _SUMMARY, _timings(samples))
    header = (*_PLACE, "trial", "algorithm", *_OF_THE_MARKET, *MEASURES)
    write_csv(out / "trials.csv", header, _trials(samples))
    for table in tables:
        rows = [list(row.values()) for row in table.data]
        write_csv(out / f"{table.name}.csv", list(table.data[0]), rows)
    size = samples.size
    data: dict[str, Any] = {
        "format": FORMAT,
        "version": __version__,
        "title": study.title,
        "seed": size.seed,
        "trials": size.trials,
        "slow_trials": size.slow_trials,
        "notes": list(study.notes),
        "tables": {table.name: table.data for table in tables},
        "figures": {},
    }
    if study.workload:
        data["workload"] = dict(study.workload)
    figures: dict[str, list[tuple[StudyFigure, str, list[Reading]]]] = {}
    for drawing, readings in draw_figures(study, samples, out / "figures", series):
        picture = base64.b64encode((out / f"figures/{drawing.name}.png").read_bytes()).decode()
        figures.setdefault(drawing.section, []).append((drawing, picture, readings))
        data["figures"][f"figures/{drawing.name}.pdf"] = drawing.caption
    write_file(out / "study.json", to_json(data, indent=1) + "\n")
    page = {"study": data, "tables": tables, "figures": figures, "cell": _cell}
    page["method"] = _method(study, samples, tables)
    write_file(out / "report.html", render("orchestrator.report", "study.html", **page))
    return data


def study_text(study: Study, tables: list[Table]) -> str:
    """The conclusions for a terminal. Reasons are long, so they are left to the page."""
    parts = []
    for table in tables:
        keys = [key for key in table.keys if key != "reason"]
        rows = [[_cell(row[key]) for key in keys] for row in table.shown_rows]
        parts.append(f"{table.title}\n{columns([keys, *rows])}\n{table.note}")
    if _has_intervals(tables):
        parts.append(_INTERVALS)
    return "\n\n".join([*parts, *study.notes])


def _method(study: Study, samples: Samples, tables: list[Table]) -> list[str]:
    """How the figures were taken, in sentences that name only what ran."""
    counts = set()
    slow = set()
    is_timed = False
    for _, sample in _places(samples):
        counts.add(len(sample.market["lp_bound"]))
        slow |= {name for name in sample.algorithms if name in SLOW}
        is_timed |= any("seconds" in own for own in sample.algorithms.values())
    size = samples.size
    sentences = []
    if size.trials > 1 and size.trials in counts:
        point = "point" if study.workload else "point of a random workload"
        sentences.append(f"Each {point} is a mean of {size.trials:,} trials.")
    if size.slow_trials < size.trials:
        first = f"only the first {size.slow_trials:,}"
        if slow:
            names = " and ".join(sorted(slow))
            sentences.append(f"{names} ran on {first}, and so all are compared on those.")
        if is_timed and any("seconds" in sweep.figures for sweep in samples.sweeps.values()):
            sentences.append(f"Running times are of {first}.")
    if _has_intervals(tables):
        sentences.append(_INTERVALS)
    if max(counts, default=0) > 1:
        sentences.append("The bars in the figures are 95% confidence intervals.")
    return sentences


def _has_intervals(tables: list[Table]) -> bool:
    cells = (cell for table in tables for row in table.shown_rows for cell in row.values())
    return any(isinstance(cell, Estimate) and cell.trials > 1 for cell in cells)


def _cell(value: object) -> str:
    if isinstance(value, Estimate):
        margin = value.high - value.mean
        if abs(value.mean) >= 1000:
            return with_margin(value.mean, margin)
        mean = _cell(value.mean)
        return f"{mean} ± {margin:.{_decimals(value.mean)}f}" if value.trials > 1 else mean
    if isinstance(value, float):
        return f"{value:z,.{_decimals(value)}f}"
    if isinstance(value, int):
        return f"{value:,}"
    return "–" if value is None else str(value)


def _decimals(number: float) -> int:
    """Three decimal places suit a ratio or a share. Larger numbers need fewer."""
    if abs(number) >= 1000:
        return 0
    return 1 if abs(number) >= 10 else 3


def _places(samples: Samples) -> Iterator[tuple[tuple[object, ...], Sample]]:
    for name in samples.sweeps:
        for point, sample in samples.along(name):
            yield (name, point.x, point.group), sample


def _summary(places: Iterable[tuple[tuple[object, ...], Sample]]) -> Iterator[list[object]]:
    for place, sample in places:
        wanted = [("", measure) for measure in _OF_THE_MARKET]
        wanted += [(name, m) for name in sample.algorithms for m in (*_RATIOS, *MEASURES)]
        for name, measure in wanted:
            estimate = sample.estimate(name, measure)
            if estimate:
                yield [*place, name, measure, *map(_short, estimate)]


def _timings(samples: Samples) -> Iterator[list[object]]:
    """Apart from the summary, because they alone depend on more than the seed."""
    for place, sample in _places(samples):
        for name in sample.algorithms:
            estimate = sample.estimate(name, "seconds")
            if estimate:
                yield [*place, name, "seconds", *map(_short, estimate)]


def _trials(samples: Samples) -> Iterator[list[object]]:
    for place, sample in _places(samples):
        market = list(zip(*(sample.market[measure] for measure in _OF_THE_MARKET), strict=True))
        for name, own in sample.algorithms.items():
            for trial, figures in enumerate(zip_longest(*(own.get(m, ()) for m in MEASURES))):
                yield [*place, trial, name, *map(_short, (*market[trial], *figures))]


def _short(number: float | None) -> float | None:
    """Nine digits: the last bits of a sum depend on the order that the processor adds in."""
    return float(f"{number:.9g}") if isinstance(number, float) else number
