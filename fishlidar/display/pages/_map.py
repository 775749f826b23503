"""The pages' map: its figure, and what `MapView` in map.js draws on it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import CustomJSTickFormatter, PanTool, WheelZoomTool
from bokeh.models.annotations.labels import Label

from fishlidar.display import _style
from fishlidar.display.pages._page import announce, new_plot, new_source
from fishlidar.formats import coast_around, track_lines

_MOST_POINTS, _LEAST_STEP_M = 5000, 10.0


def new_map(**options: Any) -> Any:
    """With the data `coast`, `track` and `map_targets`; `fitMap` in map.js frames it."""
    plot = new_plot("map", "Latitude", x_axis_label="Longitude", **options)
    plot.background_fill_color = _style.SEA_COLOUR
    plot.grid.grid_line_color = "white"
    plot.xaxis.ticker.desired_num_ticks = 4
    # Tracks are unwrapped at the date line, and their labels wrapped again.
    plot.xaxis.formatter = CustomJSTickFormatter(code="return formatLongitude(tick)")
    plot.yaxis.formatter = CustomJSTickFormatter(code="return formatLatitude(tick)")
    coast = new_source("coast", "xs", "ys", "colour")
    plot.patches("xs", "ys", source=coast, fill_color="colour", line_color=_style.SHORE_COLOUR)
    tracks = new_source("track", "x", "y")
    plot.line("x", "y", source=tracks, color="#5b6775", line_width=1.5)
    plot.scatter(
        "x",
        "y",
        source=new_source("map_targets", "x", "y", "colour", "size"),
        size="size",
        fill_color="colour",
        line_color="#1c2530",
        line_width=0.6,
    )
    plot.line("x", "y", source=new_source("scale_bar", "x", "y"), color="black", line_width=3)
    place: dict[str, Any] = {"x_units": "screen", "y_units": "screen", "text_font_size": "12px"}
    plot.add_layout(Label(name="scale_label", x=10, y=14, text="", **place))
    for side in ("inner_width", "inner_height"):
        plot.js_on_change(side, announce("map-resized"))
    for axis in (plot.x_range, plot.y_range):
        axis.js_on_change("end", announce("map-moved"))
    return plot


def movable_map(**options: Any) -> Any:
    """With `map_start` and `map_chosen` too."""
    wheel = WheelZoomTool(modifiers={"ctrl": True})
    plot = new_map(tools=[PanTool(), wheel], **options)
    plot.toolbar.active_scroll = wheel
    start = new_source("map_start", "x", "y")
    plot.scatter("x", "y", source=start, marker="triangle", size=9, color="black")
    chosen = new_source("map_chosen", "x", "y")
    plot.scatter("x", "y", source=chosen, size=20, fill_color=None, color="black", line_width=2)
    plot.js_on_event("tap", announce("map-clicked"))
    plot.js_on_event("doubletap", announce("map-resized"))
    return plot


def map_data(flights: Iterable[xr.Dataset]) -> dict[str, Any] | None:
    """The tracks, each a list of lines, and the coast around them; None without positions."""
    flights = list(flights)
    step_m = max(sum(float(one["distance"][-1]) for one in flights) / _MOST_POINTS, _LEAST_STEP_M)
    tracks = [list(track_lines(flight, step_m)) for flight in flights]
    if not (lines := [line for track in tracks for line in track]):
        return None
    origin = lines[0][0, 0]
    for line in lines:
        line[:, 0] = (line[:, 0] - origin + 180) % 360 - 180 + origin
    return {
        "tracks": [[line.round(6).T.tolist() for line in track] for track in tracks],
        "coast": [
            {
                "xs": shore.ring[:, 0].round(4).tolist(),
                "ys": shore.ring[:, 1].round(4).tolist(),
                "colour": _style.LAND_COLOUR if shore.encloses_land else _style.SEA_COLOUR,
            }
            for shore in coast_around(np.concatenate(lines))
        ],
    }
