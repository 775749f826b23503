"""The panels along the track, which the report and the editor share. track.js fills them."""

from typing import Any

import numpy as np
import xarray as xr
from bokeh.layouts import column
from bokeh.models import FixedTicker, PanTool, Range1d, WheelZoomTool

from fishlidar.core.outlines import Outlines
from fishlidar.core.variables import Quality
from fishlidar.display import _style
from fishlidar.display._overview import REVIEW_FLAGS, Columns, gap_pulses
from fishlidar.display.pages._page import (
    SNR_LEVELS,
    add_gaps,
    add_image,
    add_outlines,
    announce,
    new_outlines,
    new_plot,
    new_source,
    pack,
)
from fishlidar.formats import BAND_NAMES, Bands, detections_table

_BORDERS = {"min_border_left": 95, "min_border_right": 85}
_AXIS_PX, _FLAG_ROW_PX = 62, 13
FLAG_NAMES = {
    **{
        int(flag): str(flag.name).lower().replace("_", " ").replace("alpha", "α")
        for flag in Quality
    },
    **{bit: name.replace("_", " ") for name, bit in REVIEW_FLAGS.items()},
}
_BAND_COLOURS = {"bad_data": "#e02020", "empty_water": "#20b0e0"}
# What is painted over the echograms: its name, bit, colour and opacity.
_COVERS = [
    *((FLAG_NAMES[flag], int(flag), colour, 0.85) for flag, colour in _style.COVER_COLOURS.items()),
    ("off effort", REVIEW_FLAGS["off_effort"], "#ffffff", 0.3),
    ("bad data", REVIEW_FLAGS["bad_data"], _BAND_COLOURS["bad_data"], 0.35),
]
# The echograms show these themselves, so they need no row under them.
PAINTED_FLAGS = sum(REVIEW_FLAGS.values()) | Quality.LAND | Quality.CLOUD | Quality.AFTER_GAP
PAINTED_FLAGS |= Quality.PENETRATION_LOWER_BOUND


def along_track(pulses: int, flag_names: list[str]) -> Any:
    """It fills its element. The echograms are called `signal` and `snr`."""
    along = Range1d(
        start=0, end=pulses, bounds=(0, pulses), min_interval=min(20, pulses), name="along"
    )
    for end in ("start", "end"):
        along.js_on_change(end, announce("track-moved"))
    depth = Range1d(start=1, end=0, name="depth")
    ticker = FixedTicker(ticks=[], name="track_ticks")
    gaps = new_source("gaps", "x")

    def panel(name: str, label: str, **options: Any) -> Any:
        pan = PanTool(dimensions="width")
        # A bare wheel must go on scrolling the page.
        wheel = WheelZoomTool(dimensions="width", modifiers={"ctrl": True}, maintain_focus=False)
        plot = new_plot(name, label, x_range=along, tools=[pan, wheel], **_BORDERS, **options)
        plot.toolbar.active_scroll = wheel
        plot.xaxis.ticker = ticker
        plot.xaxis.visible = False
        plot.js_on_event("mousemove", announce("track-pointed"))
        plot.js_on_event("doubletap", announce("track-double-clicked"))
        return plot

    signal, snr = (panel(name, _style.DEPTH_LABEL, y_range=depth) for name in ("signal", "snr"))
    lines = ("alpha", "low", "high", "penetration", "bottom", "corrected", "water")
    series = new_source("series", "x", "left", "right", *lines)
    covers = new_source("covers", "left", "right", "colour", "opacity")
    bands = new_source("bands", "xs", "ys", "colour")
    for plot in (signal, snr):
        add_image(plot, is_snr=plot is snr)
        if plot is snr:
            plot.quad("left", "right", "water", 1e3, source=series, color=_style.FLOOR_COLOUR)
        shade: dict[str, Any] = {
            "fill_color": "colour",
            "fill_alpha": "opacity",
            "line_color": None,
        }
        plot.quad("left", "right", -1, 1e3, source=covers, **shade)
        plot.patches("xs", "ys", source=bands, color="colour", fill_alpha=0.35)
        plot.line("x", "bottom", source=series, color=_style.BOTTOM_COLOUR, line_width=2)
        plot.line("x", "corrected", source=series, color=_style.CORRECTED_BOTTOM_COLOUR, width=2)
        plot.js_on_event("tap", announce("track-clicked"))
    snr.line("x", "penetration", source=series, color=_style.BAND_COLOUR, line_dash="dotted")
    add_outlines(snr, new_outlines("outlines"))
    add_outlines(signal, new_outlines("signal_outlines"), halo=True)
    verdicts = new_source("verdicts", "x", "y", "text", "colour")
    snr.text("x", "y", "text", source=verdicts, color="colour", x_offset=2, text_baseline="top")

    alpha = panel("alpha", _style.ALPHA_LABEL, height=70)
    alpha.quad("left", "right", "high", "low", source=series, color=_style.BAND_COLOUR)
    alpha.line("x", "alpha", source=series, color=_style.LINE_COLOUR)
    alpha.yaxis.ticker.desired_num_ticks = 2

    panels = [signal, snr, alpha]
    for plot in panels:
        add_gaps(plot, gaps)
    if rows := len(flag_names):
        across = Range1d(start=rows - 0.5, end=-0.5)
        flags = panel("flags", "", height=10 + _FLAG_ROW_PX * rows, y_range=across)
        runs = new_source("flag_runs", "left", "right", "row")
        # The line keeps a run of one pulse visible.
        flags.hbar("row", 0.5, "right", "left", source=runs, color="#b4690e", line_width=3)
        flags.yaxis.ticker = FixedTicker(ticks=list(range(rows)))
        flags.yaxis.major_label_overrides = dict(enumerate(flag_names))
        panels.append(flags)
    panels[-1].height += _AXIS_PX
    panels[-1].xaxis.update(visible=True, axis_label=_style.TRACK_LABEL, name="track_axis")
    return column(panels, sizing_mode="stretch_both")


def track_data(flight: xr.Dataset, flag_rows: list[int]) -> dict[str, Any]:
    """What `TrackView` needs to know of the whole flight. Each row of flags shows these bits."""
    return {
        "pulses": flight.sizes["pulse"],
        "gaps": gap_pulses(flight).tolist(),
        "maxOutlines": _style.MAX_OUTLINES,
        "maxGapLines": _style.MAX_GAP_LINES,
        "snrLimits": _style.SNR_LIMITS,
        "snrLevels": SNR_LEVELS,
        "searched": flight.attrs["searched_channel"],
        "unit": "" if flight.attrs.get("linear") else "A",
        "flagRows": flag_rows,
        "flagNames": FLAG_NAMES,
        "correctedFlag": REVIEW_FLAGS["bottom_corrected"],
        "covers": _COVERS,
    }


def band_shapes(flight: xr.Dataset) -> list[dict[str, Any]]:
    """The bands that a review marks in these pulses, which are counted from the first."""
    return [
        {
            "name": name.replace("_", " "),
            "colour": _BAND_COLOURS[name],
            "corners": (band.polygon().astype(float) + np.array([0.5, 0]))
            .clip(max=[np.inf, 1e3])
            .round(2)
            .tolist(),
        }
        for name in BAND_NAMES
        for band in Bands(flight, name)
    ]


def packed_series(columns: Columns) -> dict[str, str]:
    """One float64 for each column."""
    # Digits that no picture shows would only spoil the compression.
    series: dict[str, np.ndarray] = {
        "alpha": columns.alpha.astype(np.float16),
        "alphaError": columns.alpha_error.astype(np.float16),
        "penetration": columns.penetration_m.astype(np.float16),
        "bottom": columns.bottom_m.astype(np.float16),
        "water": columns.water_m.astype(np.float16),
        "distance": columns.distance_m.astype(np.float32),
        "time": np.floor((columns.time - np.datetime64(0, "s")) / np.timedelta64(1, "ms")),
        "quality": columns.quality,
    }
    return {name: pack(values.astype("<f8").tobytes()) for name, values in series.items()}


def targets_json(flight: xr.Dataset, **columns: Any) -> str:
    """Each target's row of the export, with its outline's `shape` and any more columns."""
    table = detections_table(flight).drop(columns=["start_time", "end_time"]).assign(**columns)
    table["shape"] = [outline.shape() for outline in Outlines(flight)]
    return str(table.to_json(orient="records", date_format="iso", double_precision=15))
