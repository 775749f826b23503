"""What the pages share: templates, Bokeh, and arrays packed as text."""

import base64
import re
import zlib
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from bokeh.core.types import ID
from bokeh.embed import json_item
from bokeh.models import (
    ColumnDataSource,
    CustomJS,
    LinearColorMapper,
    Range1d,
)
from bokeh.models.annotations.geometry import BoxAnnotation
from bokeh.models.annotations.legends import ColorBar
from bokeh.plotting import figure
from bokeh.resources import Resources
from markupsafe import Markup
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import OutputError
from fishlidar.core.output import atomic_output, check_output
from fishlidar.core.variables import Kind
from fishlidar.display import _style
from fishlidar.formats import kind_name

_WEB = Path(__file__).parents[1] / "web"

# Echograms travel as bytes: the signal in steps of its logarithm, SNR from its lowest in steps.
SIGNAL_STEP = 0.025
SNR_LEVELS = (-6.0, 0.5)

KIND_COLOURS = {kind_name(kind): _style.KIND_COLOURS[kind] for kind in Kind}
_PALETTES = {
    "signal": _style.SIGNAL_PALETTE,
    "snr": _style.SNR_PALETTE,
    "unknown": [_style.NO_DATA_HATCH],
    "floor": [_style.BOTTOM_COLOUR],
}


def render(template: str, plots: dict[str, Any], **values: Any) -> str:
    """A page with everything inline. `plots` maps an element's id to the layout shown in it."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_WEB), autoescape=True, undefined=jinja2.StrictUndefined
    )
    # Bokeh defines each model where it is first met, so the order of keys matters.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    library = "\n".join(Resources("inline", components=["bokeh"], log_level="warn").js_raw)
    return environment.get_template(template).render(
        asset=lambda name: Markup((_WEB / name).read_text("utf-8")),
        bokeh=Markup(re.sub("</(script)", r"<\\/\1", library, flags=re.IGNORECASE)),
        plots=[json_item(layout, ID(target)) for target, layout in plots.items()],
        kind_colours=KIND_COLOURS,
        palettes=_PALETTES,
        style=_style,
        **values,
    )


def check_page(path: Path, inputs: list[Path]) -> None:
    check_output(path, inputs)
    if path.suffix.lower() not in (".html", ".htm"):
        raise OutputError(f"{path}: the name must end in .html, or a browser will not show it")


def save_page(page: str, path: Path) -> Path:
    with atomic_output(path) as temporary:
        temporary.write_text(page, "utf-8", errors="replace")
    return path


def pack(content: bytes, level: int = 4) -> str:
    """What `unpack` in common.js undoes."""
    return base64.b64encode(zlib.compress(content, level)).decode("ascii")


def to_levels(values: Floats, lowest: float, step: float) -> NDArray[np.uint8]:
    """Bytes in which 0 is unknown and n is `lowest + (n - 1) * step`."""
    levels = np.clip(np.rint((values - lowest) / step), 0, 254) + 1
    return np.nan_to_num(levels).astype(np.uint8)


def pack_images(signal: Floats, snr: Floats, lowest: float) -> str:
    """Two (column, row) images as one text, which `unpackImages` in closeup.js undoes."""
    levels = to_levels(signal.T, lowest, SIGNAL_STEP).ravel()
    # Neighbours along the track are alike, so their differences compress far better.
    changes = np.diff(levels, prepend=np.uint8(0))
    return pack(changes.tobytes() + to_levels(snr.T, *SNR_LEVELS).tobytes())


def lowest_signal(limits: tuple[float, float]) -> float:
    """The first level of a signal whose last lies a decade above its colour range."""
    return round(limits[1] + 1, 1) - 254 * SIGNAL_STEP


def new_plot(name: str, y_label: str, **options: Any) -> Any:
    """A figure that fills its element, unless it has a `height`. Scripts find it by name."""
    options = {"tools": "", "toolbar_location": None} | options
    options["sizing_mode"] = "stretch_width" if "height" in options else "stretch_both"
    options.setdefault("x_range", Range1d(start=0, end=1))
    options.setdefault("y_range", Range1d(start=0, end=1))
    plot = figure(name=name, y_axis_label=y_label, **options)
    plot.axis.axis_label_text_font_style = "normal"
    plot.axis.major_label_text_font_size = "12px"
    plot.axis.minor_tick_line_color = None
    plot.toolbar.logo = None
    return plot


def new_source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def add_image(plot: Any, *, is_snr: bool, label: str | None = None) -> None:
    """An echogram, with the data `<plot>_image` and the colour mapper `<plot>_colours`."""
    low, high = _style.SNR_LIMITS
    colours = LinearColorMapper(
        name=f"{plot.name}_colours",
        palette=_style.SNR_PALETTE if is_snr else _style.SIGNAL_PALETTE,
        low=low,
        high=high,
        nan_color=(0, 0, 0, 0),
    )
    source = new_source(f"{plot.name}_image", "image", "x", "y", "dw", "dh")
    plot.image("image", x="x", y="y", dw="dw", dh="dh", source=source, color_mapper=colours)
    plot.grid.visible = False
    plot.background_fill_color = _style.NO_DATA_COLOUR
    hatch = BoxAnnotation(level="image", fill_color=None, line_color=None, hatch_pattern="/")
    hatch.update(hatch_color=_style.NO_DATA_HATCH, hatch_alpha=1, hatch_scale=10)
    plot.renderers.insert(0, hatch)
    bar = ColorBar(
        name=f"{plot.name}_bar",
        color_mapper=colours,
        title=label or (_style.SNR_LABEL if is_snr else _style.SIGNAL_LABEL),
        title_text_font_style="normal",
        width=12,
        padding=4,
    )
    plot.add_layout(bar, "right")


def add_gaps(plot: Any, source: ColumnDataSource) -> None:
    """Dashed lines that show on any colour."""
    plot.vspan(x="x", source=source, color="white", line_width=3)
    plot.vspan(x="x", source=source, color="black", line_dash="dashed")


def new_outlines(name: str) -> ColumnDataSource:
    return new_source(
        name, "left", "right", "top", "bottom", "colour", "alpha", "width", "xs", "ys"
    )


def add_outlines(plot: Any, source: ColumnDataSource, *, halo: bool = False) -> None:
    """Outlines of detections. A dark `halo` makes them stand out on any colour."""
    shape: dict[str, Any] = {"fill_color": None, "line_alpha": "alpha", "source": source}
    if halo:
        plot.patches("xs", "ys", line_color="black", line_width=4, **shape)
    plot.patches("xs", "ys", line_color="colour", line_width="width", **shape)


def announce(name: str) -> CustomJS:
    """Passes a Bokeh event on to the page's own script, as a DOM event."""
    return CustomJS(code=f"dispatchEvent(new CustomEvent('{name}', {{detail: cb_obj}}))")
