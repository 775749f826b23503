"""The report's figures. They are made empty here, and the page's scripts fill them."""

from typing import Any

from bokeh.layouts import row
from bokeh.models import Range1d

from fishlidar.display import _style
from fishlidar.display.pages._map import movable_map
from fishlidar.display.pages._page import (
    add_image,
    add_outlines,
    new_outlines,
    new_plot,
    new_source,
)
from fishlidar.display.pages._track import along_track


def report_plots(pulses: int, flag_names: list[str], *, has_positions: bool) -> dict[str, Any]:
    plots = {"track-plots": along_track(pulses, flag_names), "closeup-plots": _closeup()}
    if has_positions:
        plots["map-plot"] = movable_map(height=330)
    return plots


def _closeup() -> Any:
    along, depth = (
        Range1d(start=0, end=1, name="closeup_along"),
        Range1d(start=1, end=0, name="closeup_depth"),
    )
    outlines, floor = new_outlines("closeup_outlines"), new_source("closeup_bottom", "x", "y")
    panels = []
    for name, title, label in (
        ("closeup_signal", "Signal", None),
        ("closeup_snr", "Excess over the water, pulse by pulse", None),
        ("closeup_mean", "Averaged", "Mean excess (noise SDs)"),
    ):
        plot = new_plot(
            name,
            _style.DEPTH_LABEL,
            height=275,
            x_range=along,
            y_range=depth,
            title=title,
            x_axis_label="Along track from the target's middle (m)",
        )
        plot.title.text_font_style = "normal"
        add_image(plot, is_snr=name != "closeup_signal", label=label)
        plot.line("x", "y", source=floor, color=_style.BOTTOM_COLOUR, line_width=2)
        if name == "closeup_signal":
            add_outlines(plot, new_outlines("closeup_chosen"), halo=True)
        else:
            add_outlines(plot, outlines)
        panels.append(plot)
    return row(panels, sizing_mode="stretch_width")
