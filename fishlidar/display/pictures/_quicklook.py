"""One picture of a whole flight."""

import math
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fishlidar.core.output import atomic_output
from fishlidar.core.variables import Kind
from fishlidar.display import _style
from fishlidar.display._overview import (
    Columns,
    decades_lost,
    depth_edges,
    depth_of_interest,
    pool_maximum,
    pulses_per_column,
    read_pooled,
)
from fishlidar.display.pictures._echogram import draw_image, draw_outlines, draw_under_the_aircraft
from fishlidar.formats import check_whole, open_detections

# In pixels: the picture, the panels' left edge and width, and each one's top and height.
_PICTURE, _DPI = (1500, 1020), 100
_LEFT, _WIDTH = 84, 1305
_SIGNAL, _CORRECTED, _SNR, _ALPHA = (50, 222), (288, 224), (528, 282), (826, 118)


def save_quicklook(detections: xr.Dataset | str | Path, path: str | Path) -> Path:
    """Draw a flight's echogram, with and without attenuation, its detections and α as a PNG.

    Each column of pixels shows the brightest of its pulses, so small targets stay visible.

    Parameters
    ----------
    detections : xarray.Dataset, str or Path
        A detections file, or its content.
    path : str or Path
        The picture to write.

    Returns
    -------
    Path
        The picture's path.
    """
    if not isinstance(detections, xr.Dataset):
        with open_detections(detections) as opened:
            return save_quicklook(opened, path)
    check_whole(detections)
    source = detections.encoding.get("source")
    figure = _draw(detections)
    with atomic_output(Path(path), [Path(source)] if source else []) as temporary:
        figure.savefig(temporary, format="png", pil_kwargs={"compress_level": 1})
    return Path(path)


def _draw(detections: xr.Dataset) -> Figure:
    figure = Figure((_PICTURE[0] / _DPI, _PICTURE[1] / _DPI), _DPI)

    def panel(place: tuple[int, int], left: int = _LEFT, width: int = _WIDTH) -> Axes:
        across, down = _PICTURE
        return figure.add_axes(
            (left / across, 1 - sum(place) / down, width / across, place[1] / down)
        )

    pulses = range(detections.sizes["pulse"])
    # No more columns or rows than pixels, or drawing would drop some.
    columns = Columns.of(detections, pulses_per_column(len(pulses), _WIDTH))
    (top, gate), deepest = depth_edges(detections), depth_of_interest(detections, columns)
    gates = pulses_per_column(round((deepest - top) / gate), _SIGNAL[1])
    signal, corrected, snr, alpha = map(panel, (_SIGNAL, _CORRECTED, _SNR, _ALPHA))
    rows, label = math.ceil((deepest - top) / gate), _style.signal_label(detections)
    light, excess = (
        read_pooled(detections[name][:, :rows], columns.size)
        for name in ("preview_signal", "preview_snr")
    )
    lost = decades_lost(detections, slice(0, len(pulses)), columns.size)[:, :rows]
    for ax, image, place, words in (
        (signal, light, _SIGNAL, label),
        (corrected, light + lost, _CORRECTED, label.replace("Signal", _style.CORRECTED)),
        (snr, excess, _SNR, _style.SNR_LABEL),
    ):
        pooled, bar = pool_maximum(image, gates, axis=1), panel(place, _LEFT + _WIDTH + 12, 16)
        draw_image(ax, pooled, (0, columns.size), (top, gates * gate), words, bar)
        # A layer is long enough to count as water, so only the signal shows it.
        draw_outlines(ax, detections, pulses, list(Kind) if ax is snr else [Kind.LAYER])
        draw_under_the_aircraft(ax, columns, 0, hides_floor=ax is not signal)
        ax.set_ylim(deepest, top)
    _draw_alpha(alpha, columns)
    ticks, labels, title = _track_axis(columns, len(pulses))
    for ax in (signal, corrected, snr, alpha):
        ax.set_xticks(ticks, labels if ax is alpha else [""] * len(labels))
        ax.set_xlim(-0.5, len(pulses) - 0.5)
    alpha.set_xlabel(title)
    signal.set_title(_title(detections, columns), loc="left", pad=12, parse_math=False)
    if keys := snr.get_legend_handles_labels()[0]:
        signal.legend(
            handles=keys,
            ncols=len(keys),
            frameon=False,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            fontsize="small",
            columnspacing=1,
            handlelength=1.4,
        )
    return figure


def _draw_alpha(ax: Axes, columns: Columns) -> None:
    alpha, error, pulse = columns.alpha, columns.alpha_error, columns.centres - 0.5
    ax.fill_between(pulse, alpha - error, alpha + error, color=_style.BAND_COLOUR, lw=0)
    ax.plot(pulse, alpha, color=_style.LINE_COLOUR, lw=1.2)
    ax.set(ylabel=_style.ALPHA_LABEL, ylim=(0, 1.25 * float(np.nanmax(alpha, initial=0.04))))
    ax.grid(axis="y", color="#e6e6e6")
    if np.isnan(alpha).all():
        ax.text(0.5, 0.5, "α could not be measured", ha="center", transform=ax.transAxes)
        ax.set_yticks([])


def _track_axis(columns: Columns, pulses: int) -> tuple[list[float], list[str], str]:
    """Ticks at round distances, or at round pulse numbers if the lidar stood still."""
    kilometres = columns.distance_m / 1000
    if kilometres[-1] <= kilometres[0]:
        numbers = np.unique(np.round(MaxNLocator(integer=True).tick_values(0, pulses)))
        numbers = numbers[(numbers >= 0) & (numbers < pulses)]
        return numbers.tolist(), [f"{number:.0f}" for number in numbers], "Pulse number"
    values = np.asarray(MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(*kilometres[[0, -1]]))
    values = values[(values >= kilometres[0]) & (values <= kilometres[-1])]
    places = np.interp(values, kilometres, np.arange(len(kilometres)))
    times = columns.time[np.rint(places).astype(int)]
    clocks = np.where(
        np.isnat(times), "", [text[11:] for text in np.datetime_as_string(times, "s")]
    )
    labels = [f"{value:g}\n{clock}" for value, clock in zip(values, clocks, strict=True)]
    title = "Distance along track (km)" if np.isnat(times).all() else _style.TRACK_LABEL
    return (places * columns.size).tolist(), labels, title


def _title(detections: xr.Dataset, columns: Columns) -> str:
    parts = np.datetime_as_string(columns.time[~np.isnat(columns.time)][:1], "D").tolist()
    pulses = detections.sizes["pulse"]
    parts.append(f"{pulses:,} pulse{'' if pulses == 1 else 's'}")
    if channel := detections.attrs.get("searched_channel"):
        parts.append(f"{channel} channel")
    if not detections.sizes["detection"]:
        parts.append("no detections")
    return ", ".join(parts)
