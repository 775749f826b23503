"""An echogram in one call, for notebooks."""

from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError
from fishlidar.core.outlines import Outlines
from fishlidar.core.settings import Settings
from fishlidar.core.variables import Kind
from fishlidar.display import _style
from fishlidar.display._overview import (
    Columns,
    depth_edges,
    depth_of_interest,
    log_signal,
    pulses_per_column,
    read_pooled,
)
from fishlidar.formats import check_whole


def plot_echogram(
    data: xr.Dataset,
    *,
    quantity: Literal["signal", "snr"] = "signal",
    channel: str | None = None,
    pulses: slice | None = None,
    settings: Settings | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot waveforms, a range-gated echogram or a detections Dataset against pulse and depth.

    Where pulses outnumber pixels, each column shows the brightest of its pulses.

    Parameters
    ----------
    data : xarray.Dataset
        Detections, the bottom, land and cloud are drawn if it holds them.
    quantity : {"signal", "snr"}
        Only a detections Dataset has an `snr`.
    channel : str, optional
        By default the one that is searched.
    pulses : slice, optional
        A stretch by position, such as `slice(800, 1000)`.
    settings : Settings, optional
        For range-gating waveforms.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.
    """
    if "codes" in data:
        from fishlidar.processing import range_gate

        data = range_gate(data, settings)
    image, channel = _choose_image(data, quantity, channel)
    shown = range(data.sizes["pulse"])[pulses or slice(None)]
    if not shown or shown.step != 1:
        raise InputError(f"pulses={pulses} is not a stretch of the {data.sizes['pulse']} pulses")
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(11, 4), layout="constrained")

    # The colour bar is yet to take its share of the width.
    size = pulses_per_column(len(shown), max(1, int(0.8 * ax.bbox.width)))
    pooled = read_pooled(image.isel(pulse=slice(shown.start, shown.stop)), size)
    if image.name == "signal":
        pooled = log_signal(pooled)
    has_detections = "detection_kind" in data
    if has_detections and not data.attrs.get("first_pulse"):
        # A flight that has lost only its end can still be drawn.
        check_whole(data.isel(detection=data["detection_last_pulse"].values < data.sizes["pulse"]))
    # Detections count pulses by position; other Datasets number them in a coordinate.
    first = shown.start if has_detections else int(data["pulse"][shown.start])
    label = _style.SNR_LABEL if quantity == "snr" else _style.signal_label(data)
    draw_image(ax, pooled, (first, size), depth_edges(data), label)
    if has_detections:
        draw_outlines(ax, data, shown, list(Kind))
        columns = Columns.of(data.isel(pulse=slice(shown.start, shown.stop)), size)
        draw_under_the_aircraft(ax, columns, first, hides_floor=quantity == "snr")
        ax.set_ylim(depth_of_interest(data, columns), depth_edges(data)[0])
        if keys := ax.get_legend_handles_labels()[0]:
            above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1)}
            ax.legend(handles=keys, ncols=len(keys), frameon=False, fontsize="small", **above)
    ax.set(xlim=(first - 0.5, first + len(shown) - 0.5), xlabel="Pulse number")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_title(f"{channel} channel" if channel else "", loc="left", parse_math=False)
    return ax


def draw_image(
    ax: Axes,
    pooled: Floats,
    pulses: tuple[int, int],
    depths: tuple[float, float],
    label: str,
    bar: Axes | None = None,
) -> None:
    """`pulses` and `depths` are where `pooled` begins, and the size of its cells."""
    (first, size), (top, gate), is_snr = pulses, depths, label == _style.SNR_LABEL
    low, high = _style.SNR_LIMITS if is_snr else _style.signal_limits(pooled)
    colours = ListedColormap(_style.SNR_PALETTE if is_snr else _style.SIGNAL_PALETTE)
    image = ax.imshow(
        pooled.T,
        cmap=colours.with_extremes(bad="none"),
        vmin=low,
        vmax=high,
        aspect="auto",
        interpolation="nearest",
        extent=(first - 0.5, first + len(pooled) * size - 0.5, top + gate * pooled.shape[1], top),
    )
    ax.patch.set(facecolor=_style.NO_DATA_COLOUR, edgecolor=_style.NO_DATA_HATCH, hatch="//")
    ax.set_ylabel(_style.DEPTH_LABEL)
    ax.figure.colorbar(image, label=label, **({"cax": bar} if bar else {"ax": ax, "pad": 0.015}))


def draw_outlines(ax: Axes, detections: xr.Dataset, shown: range, kinds: list[Kind]) -> None:
    """Outline these kinds among the pulses `shown`, a little wide so as not to cover them."""
    first, last, own = (
        detections[f"detection_{name}"].values for name in ("first_pulse", "last_pulse", "kind")
    )
    visible = (last >= shown.start) & (first < shown.stop)
    is_roomy = visible.sum() <= _style.MAX_OUTLINES
    margin = np.array([len(shown) / 400, 0.3]) * is_roomy
    outlines = Outlines(detections)
    for kind in reversed(kinds):
        if not len(chosen := np.flatnonzero(visible & (own == kind))):
            continue
        label = f"{_style.kind_label(kind)} ({len(chosen):,})"
        if not is_roomy and kind in (Kind.SINGLE, Kind.SURFACE_CLUTTER):
            ax.plot([], [], " ", label=f"{label} not drawn")
            continue
        polygons = PolyCollection(
            [
                _widened(outlines[index].polygon(), margin * (kind != Kind.LAYER))
                for index in chosen.tolist()
            ],
            facecolors="none",
            edgecolors=_style.KIND_COLOURS[kind],
            linewidths=1.5 if kind is Kind.SCHOOL else 0.9,
            path_effects=[withStroke(linewidth=2.6, foreground="black")] if is_roomy else [],
            label=label,
            zorder=3,
        )
        ax.add_collection(polygons, autolim=False)


def _widened(polygon: Floats, margin: Floats) -> Floats:
    low, size = polygon.min(axis=0), np.ptp(polygon, axis=0)
    return low - margin + (polygon - low) * (1 + 2 * margin / np.maximum(size, 1e-6))


def draw_under_the_aircraft(ax: Axes, columns: Columns, first: int, *, hides_floor: bool) -> None:
    """The bottom, land, cloud and gaps. With `hides_floor`, the ground is filled in."""
    pulses, across = first - 0.5 + columns.centres, ax.get_xaxis_transform()
    deepest = max(ax.get_ylim())
    if hides_floor and np.isfinite(columns.water_m).any():
        ax.fill_between(pulses, columns.water_m, deepest, color=_style.FLOOR_COLOUR, lw=0)
    if np.isfinite(columns.bottom_m).any():
        ax.plot(pulses, columns.bottom_m, color=_style.BOTTOM_COLOUR, label="bottom")
    for flag, colour in _style.COVER_COLOURS.items():
        edges = np.flatnonzero(np.diff(columns.quality & flag != 0, prepend=False, append=False))
        spans = [
            (first - 0.5 + columns.size * a, columns.size * (b - a))
            for a, b in edges.reshape(-1, 2)
        ]
        if spans:
            label = str(flag.name).lower()
            ax.broken_barh(spans, (0, 1), color=colour, lw=0, transform=across, label=label)
    if (gaps := first - 0.5 + columns.gaps).size:
        top = 1 if gaps.size <= _style.MAX_GAP_LINES else 0.015
        ax.vlines(gaps, 0, top, "white", lw=2.4, transform=across)
        ax.vlines(gaps, 0, top, "black", "dashed", lw=0.9, transform=across, label="gap")


def _choose_image(
    data: xr.Dataset, quantity: str, channel: str | None
) -> tuple[xr.DataArray, str | None]:
    """A (pulse, depth) variable, and the name of its channel."""
    if quantity not in ("signal", "snr"):
        raise InputError(f"quantity must be 'signal' or 'snr', not {quantity!r}")
    searched = data.attrs.get("searched_channel")
    if quantity == "signal" and "signal" in data:
        signal = data["signal"]
        names = data["channel_name" if "channel_name" in data else "channel"]
        known = [str(name) for name in np.atleast_1d(names)]
        channel = channel or (searched if searched in known else known[0])
        if channel not in known:
            raise InputError(f"there is no channel '{channel}', only {', '.join(known)}")
        signal = signal.isel(channel=known.index(channel), missing_dims="ignore")
        return signal.transpose("pulse", "depth"), channel
    name = next((name for name in (quantity, f"preview_{quantity}") if name in data), None)
    if name is None:
        source = "`process` or `process_waveforms`" if quantity == "snr" else "fishlidar"
        raise InputError(f"this Dataset has no {quantity} to plot; give one made by {source}")
    if channel not in (None, searched):
        hint = "; process with --echogram to keep every channel" if quantity == "signal" else ""
        raise InputError(f"this Dataset has the {quantity} of channel '{searched}' only{hint}")
    return data[name], searched
