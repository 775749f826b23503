"""The live page's figures. They are made empty here, and the page's script fills them."""

from typing import Any

from bokeh.models import Range1d
from bokeh.models.annotations.labels import Label

from fishlidar.display import _style
from fishlidar.display.pages._map import new_map
from fishlidar.display.pages._page import (
    add_gaps,
    add_image,
    add_outlines,
    new_outlines,
    new_plot,
    new_source,
)

_BORDERS = {"min_border_left": 62, "min_border_right": 85}


def live_plots() -> dict[str, Any]:
    signal, snr = (new_plot(name, _style.DEPTH_LABEL, **_BORDERS) for name in ("signal", "snr"))
    add_image(signal, is_snr=False)
    add_image(snr, is_snr=True)
    snr.line("x", "y", source=new_source("bottom", "x", "y"), color=_style.BOTTOM_COLOUR, width=2)
    add_outlines(snr, new_outlines("outlines"))
    for plot in (signal, snr):
        add_gaps(plot, new_source(f"{plot.name}_gaps", "x"))
    pending = Label(name="pending", x=0, y=10, y_units="screen", x_offset=8, text="")
    pending.update(text_font_size="13px", text_color="white")
    snr.add_layout(pending)
    signal.xaxis.major_label_text_font_size = snr.xaxis.major_label_text_font_size = "0px"

    alpha = new_plot("alpha", _style.ALPHA_LABEL, **_BORDERS)
    alpha.line("x", "y", source=new_source("alphas", "x", "y"), color=_style.LINE_COLOUR, width=2)
    alpha.xaxis.axis_label = "Recorded time before the newest pulse (s)"
    alpha.yaxis.ticker.desired_num_ticks = 2

    waveform = new_plot("waveform", "Digitizer range (%)", y_range=Range1d(start=0, end=105))
    waveform.xaxis.axis_label = "Time in the record (ns)"
    waveform.hspan(y=[100], color="#c2161b", line_dash="dashed")
    waveform.vspan(x="x", source=new_source("surface", "x"), color="#5b6775", line_dash="dotted")
    traces = new_source("traces", "x", "y", "colour")
    waveform.multi_line("x", "y", source=traces, color="colour", width=1.5)

    track = new_map()
    track.xaxis.ticker.desired_num_ticks = 2
    planned = new_source("planned", "xs", "ys", "x", "y", "name")
    track.multi_line("xs", "ys", source=planned, color="#b0189a", width=2, level="underlay")
    track.text("x", "y", text="name", source=planned, color="#b0189a", text_font_size="12px")
    aircraft = new_source("aircraft", "x", "y")
    track.scatter("x", "y", source=aircraft, marker="diamond", size=16, color="black")

    plots = (signal, snr, alpha, waveform, track)
    return {f"{plot.name}-plot": plot for plot in plots}
