"""A survey's map: the strata, the track on effort and the schools."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.stats import circmean

from fishlidar.core.arrays import Floats
from fishlidar.display import _style
from fishlidar.display._planning_plots import save_figure
from fishlidar.survey import Survey, near_longitude

_LARGEST_MARKER_PT2 = 700
_MAX_LABELLED_STRATA = 40
# A hue that the strata's colour map does not use.
_SCHOOL_COLOUR = "#c2103c"


def save_survey_map(survey: Survey, path: str | Path) -> Path:
    """Draw the survey as .png, .pdf or .svg. Without positions, draw density along the track."""
    way = "echo" if np.isfinite(survey.total["biomass_echo_t_per_km2"]) else "area"
    biomass = f"biomass_{way}_t"
    figure = Figure((10, 7.5), layout="compressed")
    axes = figure.add_subplot()
    if survey.intervals["latitude"].notna().any():
        _draw_map(figure, axes, survey, biomass)
    else:
        effort = survey.intervals["effort_km"]
        density = survey.intervals[f"{biomass}_per_km2"]
        axes.bar(effort.cumsum() - effort, density, effort, align="edge", color=_style.LINE_COLOUR)
        axes.set(xlabel="Effort (km); there are no positions", ylabel="Biomass (t/km²)")
    mean, low, high = (survey.total[f"{biomass}_per_km2{end}"] for end in ("", "_low", "_high"))
    title = f"Biomass from school {way}: {_short(mean)} t/km²"
    if np.isfinite(high):
        title += f" ({survey.settings.confidence:.0%}: {_short(low)} to {_short(high)})"
    axes.set_title(title)
    save_figure(figure, Path(path), survey.inputs)
    return Path(path)


def _draw_map(figure: Figure, axes: Axes, survey: Survey, biomass: str) -> None:
    track = survey.intervals.dropna(subset="latitude")
    centre = float(circmean(track["longitude"], 180, -180))
    _draw_strata(figure, axes, survey, f"{biomass}_per_km2", centre)

    def path(axis: str) -> Floats:
        """Each interval's start, middle and end, and a NaN to lift the pen."""
        return track[[f"start_{axis}", axis, f"end_{axis}"]].assign(gap=np.nan).to_numpy().ravel()

    east = near_longitude(path("longitude"), centre)
    axes.plot(east, path("latitude"), color="0.15", linewidth=1.5, label="on effort")
    schools = survey.schools.dropna(subset="latitude").sort_values(biomass, ascending=False)
    style: dict[str, Any] = {
        "facecolor": "none",
        "edgecolor": _SCHOOL_COLOUR,
        "linewidth": 1.2,
        "zorder": 3,
    }
    if (largest := schools[biomass].max()) > 0:

        def size(tonnes: Floats | float) -> Floats | float:
            return np.maximum(_LARGEST_MARKER_PT2 * tonnes / largest, 6)

        east = near_longitude(schools["longitude"].to_numpy(), centre)
        axes.scatter(east, schools["latitude"], size(schools[biomass].to_numpy()), **style)
        for tonnes in 10 ** np.floor(np.log10(largest)) * np.array([0.1, 1]):
            axes.scatter([], [], size(tonnes), label=f"school of {_short(tonnes)} t", **style)
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=3, ncols=3, frameon=False
    )
    stretch = 1 / max(np.cos(np.radians(track["latitude"].mean())), 0.05)
    axes.margins(0.05)
    # A straight track alone would flatten the frame to a line.
    axes.set_aspect(stretch, adjustable="box" if survey.regions[0].outlines else "datalim")
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.xaxis.set_major_formatter(FuncFormatter(_degrees("EW")))
    axes.yaxis.set_major_formatter(FuncFormatter(_degrees("NS")))


def _draw_strata(figure: Figure, axes: Axes, survey: Survey, column: str, centre: float) -> None:
    if not survey.regions[0].outlines:
        return
    density = survey.strata[column].where(survey.strata["raised"] == 1)
    scale = ScalarMappable(Normalize(0, density.fillna(0).max() or 1), colormaps["viridis"])
    opacity = 0.45
    for region, value in zip(survey.regions, density, strict=True):
        fill = scale.to_rgba(value, opacity) if np.isfinite(value) else "0.93"
        for rings, colour in ((region.outlines, fill), (region.holes, "white")):
            for ring in rings:
                east = near_longitude(ring[:, 0], centre)
                axes.fill(east, ring[:, 1], facecolor=colour, edgecolor="0.35", linewidth=0.8)
        if len(survey.regions) <= _MAX_LABELLED_STRATA:
            ring = region.outlines[0]
            corner = near_longitude(ring[:, 0], centre).min(), ring[:, 1].max()
            place: dict[str, Any] = {"xytext": (3, -3), "textcoords": "offset points", "va": "top"}
            axes.annotate(region.name, corner, size=8, parse_math=False, **place)
    if density.notna().any():
        label = "Biomass (t/km²)" + ("; grey: not raised" if density.isna().any() else "")
        figure.colorbar(scale, ax=axes, alpha=opacity, label=label)


def _degrees(hemispheres: str) -> Callable[[float, object], str]:
    def label(value: float, _: object) -> str:
        value = round((value + 180) % 360 - 180, 8)
        return f"{abs(value):.8g}°{hemispheres[int(value < 0)]}"

    return label


def _short(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.12g}"
