"""Charts of the planning models and of the fits from echo and area to fish."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from fishlidar.core.errors import OutputError
from fishlidar.core.output import atomic_output
from fishlidar.planning import Chart

_PANEL_INCHES = (6.4, 4.6)
_LEGEND_ROWS_INSIDE, _LEGEND_LETTERS_INSIDE = 6, 30
_SUFFIXES = (".png", ".pdf", ".svg")


def save_figure(figure: Figure, path: Path, inputs: Iterable[Path] = ()) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise OutputError(f"{path}: a picture's name must end in {', '.join(_SUFFIXES)}")
    with atomic_output(path, inputs) as temporary:
        figure.savefig(temporary, dpi=110, bbox_inches="tight", pad_inches=0.2)


def save_charts(charts: Sequence[Chart], path: Path) -> None:
    """Draw the charts on one sheet, three to a row."""
    columns = min(len(charts), 3)
    rows = math.ceil(len(charts) / columns)
    figure = Figure((_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows), layout="constrained")
    for number, chart in enumerate(charts, 1):
        _draw(figure.add_subplot(rows, columns, number), chart)
    save_figure(figure, path)


def save_fit(
    path: Path,
    x: np.ndarray,
    observed: np.ndarray,
    fitted: np.ndarray,
    labels: tuple[str, str],
    *,
    log: bool,
    inputs: Iterable[Path] = (),
) -> None:
    """Draw a straight-line fit over its points, with the residuals below."""
    figure = Figure((6.4, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    order = np.argsort(x)
    above.plot(x, observed, "o", label="observed")
    above.plot(x[order], fitted[order], label="fitted")
    above.set_ylabel(labels[1])
    above.legend(frameon=False)
    below.plot(x, np.log10(observed / fitted) if log else observed - fitted, "o")
    below.axhline(0, color="0.5", lw=1)
    below.set(xlabel=labels[0], ylabel="Residual (log₁₀)" if log else "Residual")
    if log:
        above.set(xscale="log", yscale="log")
        for axis in (below.xaxis, above.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
    save_figure(figure, path, inputs)


def _draw(axes: Axes, chart: Chart) -> None:
    x = np.asarray(chart.x)
    for index, (label, values) in enumerate(chart.curves.items()):
        if chart.style == "bars":
            width = 0.8 / len(chart.curves)
            axes.bar(np.arange(len(x)) - 0.4 + (index + 0.5) * width, values, width, label=label)
            axes.set_xticks(range(len(x)), [name.replace("-", "\n") for name in x])
        elif chart.style == "points":
            axes.plot(x, values, ".", markersize=1, rasterized=True)
            axes.set_aspect("equal")
        else:
            axes.plot(x, values, label=label, marker="o" if len(x) < 12 else "", markersize=4)
    axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label, axisbelow=True)
    if chart.log_x:
        axes.set_xscale("log")
    if chart.style == "lines":
        axes.set_ylim(bottom=0)
    axes.grid(color="0.92")
    if len(chart.curves) > _LEGEND_ROWS_INSIDE:
        axes.legend(fontsize=9, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    elif max(map(len, chart.curves)) > _LEGEND_LETTERS_INSIDE:
        axes.legend(
            fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False
        )
    elif any(chart.curves):
        axes.legend(fontsize=9)
