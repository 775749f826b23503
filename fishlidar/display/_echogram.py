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

    Waveforms are range-gated first, with `settings`. Detections and the bottom are drawn if
    `data` holds them; only then is there an `snr`. `channel` is by default the one that is
    searched. `pulses` picks a stretch by position, such as `slice(800, 1000)`. Where pulses
    outnumber pixels, each column shows the brightest of its pulses.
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
    # Detections count pulses by position; other Datasets number them in a coordinate.
    first = shown.start if has_detections else int(data["pulse"][shown.start])
    _draw_image(ax, data, pooled, first, size, is_snr=quantity == "snr")
    if has_detections:
        _draw_outlines(ax, data, shown)
        columns = Columns.of(data.isel(pulse=slice(shown.start, shown.stop)), size)
        _draw_bottom_and_gaps(ax, columns, first)
        ax.set_ylim(depth_of_interest(data, columns), depth_edges(data)[0])
        if keys := ax.get_legend_handles_labels()[0]:
            above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1)}
            ax.legend(handles=keys, ncols=len(keys), frameon=False, fontsize="small", **above)
    ax.set(xlim=(first - 0.5, first + len(shown) - 0.5), xlabel="Pulse number")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_title(f"{channel} channel" if channel else "", loc="left", parse_math=False)
    return ax


def _draw_image(
    ax: Axes, data: xr.Dataset, pooled: Floats, first: int, size: int, *, is_snr: bool
) -> None:
    top, gate = depth_edges(data)
    low, high = _style.SNR_LIMITS if is_snr else _style.signal_limits(pooled)
    colours = ListedColormap(_style.SNR_PALETTE if is_snr else _style.SIGNAL_PALETTE)
    image = ax.imshow(
        pooled.T,
        cmap=colours.with_extremes(bad=_style.NO_DATA_COLOUR),
        vmin=low,
        vmax=high,
        aspect="auto",
        interpolation="nearest",
        extent=(first - 0.5, first + len(pooled) * size - 0.5, top + gate * pooled.shape[1], top),
    )
    ax.set_ylabel(_style.DEPTH_LABEL)
    label = _style.SNR_LABEL if is_snr else _style.SIGNAL_LABEL
    ax.figure.colorbar(image, ax=ax, label=label, pad=0.015)


def _draw_outlines(ax: Axes, detections: xr.Dataset, shown: range) -> None:
    """Outline the detections among the pulses `shown`, a little wide so as not to cover them."""
    first, last, top, bottom, kinds = (
        detections[f"detection_{name}"].values
        for name in ("first_pulse", "last_pulse", "top", "bottom", "kind")
    )
    visible = (last >= shown.start) & (first < shown.stop)
    is_roomy = visible.sum() <= _style.MAX_OUTLINES
    along, down = (0.5 + len(shown) / 400, 0.3) if is_roomy else (0.5, 0)
    left, right, top, bottom = first - along, last + along, top - down, bottom + down
    corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
    for kind in reversed(Kind):
        if (chosen := visible & (kinds == kind)).any():
            outlines = PolyCollection(
                list(corners.transpose(2, 0, 1)[chosen]),
                facecolors="none",
                edgecolors=_style.KIND_COLOURS[kind],
                linewidths=1.3 if kind is Kind.SCHOOL else 0.9,
                path_effects=[withStroke(linewidth=2.6, foreground="black")] if is_roomy else [],
                label=f"{_style.kind_label(kind)} ({chosen.sum()})",
            )
            ax.add_collection(outlines, autolim=False)


def _draw_bottom_and_gaps(ax: Axes, columns: Columns, first: int) -> None:
    if np.isfinite(columns.bottom_m).any():
        pulses = first - 0.5 + columns.centres
        ax.plot(pulses, columns.bottom_m, color=_style.BOTTOM_COLOUR, label="bottom")
    if (gaps := first - 0.5 + columns.gaps).size:
        across = ax.get_xaxis_transform()
        top = 1 if gaps.size <= _style.MAX_GAP_LINES else 0.03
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
