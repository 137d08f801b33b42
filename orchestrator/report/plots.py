"""Figures for a paper, one column wide, as PNG and PDF. This needs the extra `study`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from dpos.pages.chart import Chart, Reading
from dpos.pages.numbers import with_margin
from orchestrator.simulation.algorithms import label_of

Place = float | str
Series = dict[str, dict[Place, Sequence[float]]]
"""For each line and place: the mean, and the two ends of its interval."""

# Okabe and Ito's colours, with a marker, a dash and a size for each. Those that often coincide have
# open markers that fit inside each other, so that none is hidden and none has to be moved.
_LOOKS = {
    "dpos": ("#0072b2", "o", "-", 3.2),
    "guarded": ("#56b4e9", "s", "-", 3.2),
    "adaptive": ("#009e73", "D", "-", 2.6),
    "paced": ("#009e73", "D", "-", 2.6),
    "myopic": ("#e69f00", "^", "-", 3.5),
    "at-cost": ("#d55e00", "v", ":", 6),
    "random": ("#999999", "x", "-", 4),
    "optimum": ("#000000", "s", "--", 6.5),
    "fixed": ("#000000", "s", "--", 5),
    "genetic": ("#666666", "+", ":", 12),
    "scpa": ("#cc79a7", "o", "-.", 9.5),
    "sealed-bid": ("#e69f00", "s", "--", 6),
    "full-disclosure": ("#009e73", "D", ":", 2.6),
}
_OTHER_LOOKS = (("#882255", "h", "-.", 5), ("#999933", "<", "--", 3.5), ("#332288", ">", ":", 7))
_OPEN_FROM = 5
_TICKS = EngFormatter(sep="")


@dataclass(frozen=True)
class Plot:
    """Some lines over one axis."""

    x_label: str
    y_label: str
    places: Sequence[Place]
    series: Series
    log_x: bool = False
    log_y: bool = False
    from_zero: bool = False

    @property
    def in_rows(self) -> bool:
        """Places with long names get a row each."""
        return sum(len(place) for place in self.places if isinstance(place, str)) > 36


@contextmanager
def figure_at(png: Path) -> Iterator[tuple[Figure, Axes]]:
    """Yields a figure to draw on, and then writes it, with a PDF beside it."""
    # TrueType keeps a PDF's text as text, and a user's $ must not start a formula.
    with mpl.rc_context({"font.size": 7.5, "pdf.fonttype": 42, "text.parse_math": False}):
        figure = Figure(figsize=(3.5, 2.9), layout="constrained")
        axes = figure.add_subplot()
        axes.spines[["top", "right"]].set_visible(False)
        yield figure, axes
        png.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(png, dpi=220)
        figure.savefig(png.with_suffix(".pdf"), metadata={"CreationDate": None})


def draw_plot(plot: Plot, png: Path) -> list[Reading]:
    """Returns the values at each place, with the part of the picture that they belong to."""
    with figure_at(png) as (figure, axes):
        if plot.in_rows:
            figure.set_size_inches(5.5, 0.9 + 0.36 * len(plot.places))
            _rows(axes, plot)
            _legend(figure, axes, columns=5)
        else:
            _lines(axes, plot)
            long_labels = max(len(label_of(name)) for name in plot.series) > 20
            _legend(figure, axes, columns=2 if long_labels else 3)
    return _readings(figure, axes, plot)


def _readings(figure: Figure, axes: Axes, plot: Plot) -> list[Reading]:
    """Each place gets the strip of the axes that is nearer to it than to any other."""
    to_share = (axes.transData + figure.transFigure.inverted()).transform
    box = axes.get_position()
    if plot.in_rows:
        x = axes.get_xlim()[0]
        centres = {place: 1 - to_share((x, n))[1] for n, place in enumerate(plot.places)}
        first, last = 1 - box.y1, 1 - box.y0
    else:
        y = axes.get_ylim()[0]
        centres = {place: to_share((x, y))[0] for place, x in _positions(plot).items()}
        first, last = box.x0, box.x1
    between = [(one + other) / 2 for one, other in pairwise(sorted(centres.values()))]
    strips = pairwise([first, *between, last])
    # On a linear axis, what is too small to see beside the rest is only rounding.
    means = [abs(point[0]) for line in plot.series.values() for point in line.values()]
    largest = 0 if plot.log_y else max(means, default=0)
    readings = []
    for place, (start, end) in zip(sorted(centres, key=centres.__getitem__), strips, strict=True):
        values = {}
        for name, line in plot.series.items():
            if place in line:
                mean, _, high = line[place][:3]
                values[label_of(name)] = with_margin(mean, high - mean, beside=largest)
        heading = f"{plot.x_label}: {place}" if plot.x_label else str(place)
        if plot.in_rows:
            readings.append(Reading(heading, values, box.x0, box.x1, start, end))
        else:
            readings.append(Reading(heading, values, start, end, 1 - box.y1, 1 - box.y0))
    return readings


def draw_chart(chart: Chart, png: Path) -> None:
    """A chart of a run, with real axes."""
    with figure_at(png) as (figure, axes):
        figure.set_size_inches(3.5, 2.4)
        looks = cycle(
            [_LOOKS["dpos"], ("#d55e00", "", "--", 0), _LOOKS["full-disclosure"], *_OTHER_LOOKS]
        )
        for (name, points), (colour, _, dash, _) in zip(chart.lines.items(), looks, strict=False):
            xs = [x for x, _ in points]
            ys = [y for _, y in points]
            if points:
                # The last step lasts to the end of the line.
                xs.append(chart.until)
                ys.append(ys[-1])
            width = 1 if len(points) < 500 else 0.4
            axes.step(
                xs, ys, where="post", color=colour, linestyle=dash, linewidth=width, label=name
            )
        axis = chart.axis
        axes.set_xticks([x for x, _ in axis.ticks()], [label for _, label in axis.ticks()])
        axes.set(xlabel=axis.title(), xlim=(axis.start, axis.end), ylim=(0, 1.02 * chart.top))
        axes.set_ylabel("Share sold (%)" if chart.unit == "%" else "Price / floor")
        axes.yaxis.grid(linewidth=0.4, color="#d9dee5")
        _legend(figure, axes, columns=3)


def _legend(figure: Figure, axes: Axes, columns: int) -> None:
    # Named outright, since matplotlib would leave out a label that starts with an underscore.
    drawn: list[Any] = list(axes.containers or axes.lines)
    labels = [str(one.get_label()) for one in drawn]
    style: dict[str, Any] = {
        "frameon": False,
        "columnspacing": 0.9,
        "handletextpad": 0.4,
        "markerscale": 0.8,
    }
    figure.legend(drawn, labels, loc="outside lower center", ncols=columns, fontsize=7, **style)


def _styled(series: Series) -> Iterator[tuple[list[Place], Any, Any, dict[str, Any]]]:
    """For each line: its places, means, distances to the interval's ends, and look."""
    others = cycle(_OTHER_LOOKS)
    for name, figures in series.items():
        colour, marker, dash, size = _LOOKS.get(name) or next(others)
        mean, low, high = np.array([one[:3] for one in figures.values()]).T
        look: dict[str, Any] = {"color": colour, "marker": marker, "linestyle": dash}
        look |= {"markersize": size, "markeredgewidth": 0.6, "zorder": 20 - size}
        look |= {"markerfacecolor": "none" if size >= _OPEN_FROM else colour}
        look |= {"label": label_of(name), "linewidth": 0.8, "elinewidth": 0.6, "capsize": 1}
        yield list(figures), mean, [mean - low, high - mean], look


def _positions(plot: Plot) -> dict[Place, float]:
    return {x: n if isinstance(x, str) else x for n, x in enumerate(plot.places)}


def _lines(axes: Axes, plot: Plot) -> None:
    at = _positions(plot)
    for xs, mean, errors, look in _styled(plot.series):
        axes.errorbar([at[x] for x in xs], mean, yerr=errors, **look)
    if plot.log_x:
        axes.set_xscale("log")
        axes.set_xticks([], minor=True)
    if len(at) <= 10:
        axes.set_xticks(
            list(at.values()),
            [x if isinstance(x, str) else _TICKS(x) if x >= 1e3 else f"{x:g}" for x in at],
        )
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
    axes.margins(0.06)
    _scale(axes, "y", plot)


def _rows(axes: Axes, plot: Plot) -> None:
    places = list(plot.places)
    for n, (xs, mean, errors, look) in enumerate(_styled(plot.series)):
        rows = [places.index(x) + 0.7 * ((n + 0.5) / len(plot.series) - 0.5) for x in xs]
        look |= {"linestyle": "", "markersize": min(look["markersize"], 4)}
        axes.errorbar(mean, rows, xerr=errors, **look)
    for row in range(0, len(places), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#f0f2f5", zorder=0)
    axes.set_yticks(range(len(places)), list(map(str, places)))
    axes.set(xlabel=plot.y_label, ylim=(len(places) - 0.5, -0.5))
    _scale(axes, "x", plot)


def _scale(axes: Axes, side: str, plot: Plot) -> None:
    axis = axes.xaxis if side == "x" else axes.yaxis
    axis.grid(linewidth=0.4, color="#d9dee5")
    means = [figures[0] for line in plot.series.values() for figures in line.values()]
    if plot.log_y:
        axes.set(**{f"{side}scale": "log"})
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if max(means) < 100 * min(means) else [1]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    elif plot.from_zero and min(means) >= 0:
        highest = max(figures[2] for line in plot.series.values() for figures in line.values())
        top = 1.07 * highest if highest else None
        axes.set(**{f"{side}lim": (0, top)})
    if max(map(abs, means)) >= 1e4:
        axis.set_major_formatter(EngFormatter(sep=""))
