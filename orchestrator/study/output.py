"""What a study leaves behind: tidy tables, figures, study.json and a page."""

import base64
from collections.abc import Collection, Iterable, Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

from dpos import __version__
from dpos.files.output import write_csv, write_file
from dpos.pages.render import render
from dpos.plumbing.command import columns, to_json
from orchestrator.study.figures import draw_figures
from orchestrator.study.samples import MEASURES, Sample, Samples
from orchestrator.study.study import Study, Table

FORMAT = 1
_PLACE = ("sweep", "x", "group")
_SUMMARY = (*_PLACE, "algorithm", "measure", "mean", "low", "high", "trials")
_RATIOS = ("ratio", "ratio_to_optimum")
_OF_THE_MARKET = ("lp_bound", "alpha")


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
        rows = [list(row.values()) for row in table.rows]
        write_csv(out / f"{table.name}.csv", list(table.rows[0]), rows)
    size = samples.size
    data: dict[str, Any] = {
        "format": FORMAT,
        "version": __version__,
        "title": study.title,
        "seed": size.seed,
        "trials": size.trials,
        "slow_trials": size.slow_trials,
        "notes": list(study.notes),
        "tables": {table.name: table.rows for table in tables},
        "figures": {},
    }
    figures: dict[str, list[tuple[str, str, str]]] = {}
    for drawing in draw_figures(study, samples, out / "figures", series):
        picture = base64.b64encode((out / f"figures/{drawing.name}.png").read_bytes()).decode()
        figures.setdefault(drawing.section, []).append((drawing.caption, drawing.name, picture))
        data["figures"][f"figures/{drawing.name}.pdf"] = drawing.caption
    write_file(out / "study.json", to_json(data, indent=1) + "\n")
    page = {"study": data, "tables": tables, "figures": figures, "cell": _cell}
    write_file(out / "report.html", render("orchestrator.report", "study.html", **page))
    return data


def study_text(study: Study, tables: list[Table]) -> str:
    """The conclusions for a terminal. Reasons are long, so they are left to the page."""
    parts = []
    for table in tables:
        keys = [key for key in table.keys if key != "reason"]
        rows = [[_cell(row[key]) for key in keys] for row in table.rows]
        parts.append(f"{table.title}\n{columns([keys, *rows])}\n{table.note}")
    return "\n\n".join([*parts, *study.notes])


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3f}"
    return "–" if value is None else str(value)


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
