"""A study's figures, each with its caption."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dpos.pages.chart import Reading
from orchestrator.report.plots import Plot, Series, draw_plot, figure_at
from orchestrator.study.plan import Sweep
from orchestrator.study.samples import Samples
from orchestrator.study.study import Study, StudyFigure

_LABELS = {
    "welfare": "Welfare",
    "ratio": "Ratio (LP bound / welfare)",
    "share_sold": "Share of capacity sold",
    "profit": "MVNO's profit",
    "seconds": "Seconds for one market",
    "alpha": "Ratio (LP bound / welfare), and α",
    "map": "Ratio of DPoS (LP bound / welfare)",
}
_SHOWS = _LABELS | {
    "ratio": "The ratio, LP bound / welfare, where 1 is the best",
    "profit": "The MVNO's profit",
    "seconds": "Running time for one market",
    "alpha": "The ratio of DPoS beside the paper's α",
}


def draw_figures(
    study: Study, samples: Samples, folder: Path, chosen: Collection[str]
) -> Iterator[tuple[StudyFigure, list[Reading]]]:
    """Write each figure, with only the `chosen` series if there are any. Yields its values too."""
    for drawing in (*_of_sweeps(samples), *study.drawings):
        png = folder / f"{drawing.name}.png"
        plot = drawing.plot
        if plot is None:
            with figure_at(png) as (figure, axes):
                _map(figure, axes, samples, samples.sweeps[drawing.name.removesuffix("-map")])
            yield drawing, []
            continue
        kept = [n for n in plot.series if not chosen or n.partition(",")[0] in chosen]
        if drawing.name.endswith("-alpha") and "dpos" in kept:
            kept = list(plot.series)
        if kept:
            series = {name: plot.series[name] for name in kept}
            yield drawing, draw_plot(replace(plot, series=series), png)


def _of_sweeps(samples: Samples) -> Iterator[StudyFigure]:
    for sweep in samples.sweeps.values():
        places = list(dict.fromkeys(point.x for point in sweep.points))
        for measure in sweep.figures:
            plot = None
            caption = f"{_SHOWS[measure]}. {sweep.title}."
            number = sweep.in_the_paper.get(measure)
            if number:
                caption += f" Compare the paper's Fig. {number}."
            if measure != "map":
                series = series_of(samples, sweep, measure)
                most = max((f[0] for line in series.values() for f in line.values()), default=0)
                log = measure == "seconds" or (measure == "ratio" and most > 4)
                from_zero = measure in ("welfare", "share_sold", "alpha")
                plot = Plot(
                    sweep.axis, _LABELS[measure], places, series, sweep.log_axis, log, from_zero
                )
            yield StudyFigure(f"{sweep.name}-{measure}", sweep.title, caption, plot)


def series_of(samples: Samples, sweep: Sweep, measure: str) -> Series:
    """Each line of a figure."""
    lines = [(algorithm.name, algorithm.name, measure) for algorithm in sweep.algorithms]
    if measure == "alpha":
        lines = [("dpos", "dpos", "ratio"), ("the paper's α", "dpos", "alpha")]
    series: Series = {}
    for label, algorithm, wanted in lines:
        for point, sample in samples.along(sweep.name):
            compared = sample if measure == "alpha" else sample.shared()
            estimate = compared.estimate(algorithm, wanted)
            if estimate:
                name = f"{label}, {point.group}" if point.group else label
                series.setdefault(name, {})[point.x] = estimate
    return series


def _map(figure: Figure, axes: Axes, samples: Samples, sweep: Sweep) -> None:
    """The ratio at each x and group, with the half-width of its interval."""
    xs = list(dict.fromkeys(point.x for point in sweep.points))
    groups = list(dict.fromkeys(point.group for point in sweep.points))
    cells = {}
    for point, sample in samples.along(sweep.name):
        estimate = sample.estimate("dpos", "ratio")
        if estimate:
            cells[groups.index(point.group), xs.index(point.x)] = estimate
    means = np.full((len(groups), len(xs)), np.nan)
    for cell, estimate in cells.items():
        means[cell] = estimate.mean
    image = axes.imshow(means, cmap="cividis", origin="lower", aspect="auto")
    for (row, column), estimate in cells.items():
        ink = "black" if estimate.mean > fmean(image.get_clim()) else "white"
        text = f"{estimate.mean:.2f}\n±{estimate.high - estimate.mean:.2f}"
        axes.text(column, row, text, ha="center", va="center", color=ink, fontsize=6)
    axes.set_xticks(range(len(xs)), list(map(str, xs)))
    axes.set_yticks(range(len(groups)), list(map(str, groups)))
    axes.set(xlabel=sweep.axis, ylabel="Resources (C)")
    figure.colorbar(image, label=_LABELS["map"])
