"""Plot panels drawn straight into pixels.

Every run of `process` draws a picture, and loading Matplotlib would take longer than processing
several files does.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from fishlidar.core.arrays import Floats

Limits = tuple[float, float]
# A value on an axis, and its label.
Ticks = Iterable[tuple[float, str]]

TEXT_PX = 14
_TICK_PX = 4
_COLOUR_STEPS = 255


@cache
def font(pixels: int = TEXT_PX) -> ImageFont.FreeTypeFont:
    """Matplotlib's DejaVu Sans; Pillow's own font has no Greek."""
    package = find_spec("matplotlib")
    path = Path((package and package.origin) or "").parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    if not path.is_file():
        from matplotlib.font_manager import findfont

        path = Path(findfont("DejaVu Sans"))
    return ImageFont.truetype(path, pixels, layout_engine=ImageFont.Layout.BASIC)


def write(picture: Image.Image, x: float, y: float, text: str, anchor: str) -> None:
    ImageDraw.Draw(picture).text((x, y), text, "black", font(), anchor, align="center")


def round_ticks(limits: Limits, most: int) -> list[tuple[float, str]]:
    """At most `most` steps of 1, 2 or 5 times a power of ten."""
    low, high = sorted(limits)
    rough = (high - low) / most
    decade = 10.0 ** math.floor(math.log10(rough))
    step = decade * next(factor for factor in (1, 2, 5, 10) if factor * decade >= rough)
    decimals = max(0, -math.floor(math.log10(step)))
    values = np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step
    return [(value, f"{value:.{decimals}f}".replace("-", "−")) for value in values.tolist()]


class Panel:
    """Axes whose limits run from left to right and from top to bottom."""

    def __init__(self, width: int, height: int, across: Limits, down: Limits) -> None:
        self.across, self.down = across, down
        self._image = Image.new("RGB", (width, height), "white")
        self._draw = ImageDraw.Draw(self._image)

    def x(self, values: ArrayLike) -> Floats:
        return _pixels(values, self.across, self._image.width)

    def y(self, values: ArrayLike) -> Floats:
        return _pixels(values, self.down, self._image.height)

    def fill(
        self,
        values: Floats,
        edges: tuple[Floats, Floats],
        palette: Sequence[str],
        limits: Limits,
        unknown: str,
    ) -> None:
        """Colour (column, row) values, whose left and top `edges` are given in axis units."""
        levels = np.clip(_pixels(values, limits, _COLOUR_STEPS), 0, _COLOUR_STEPS - 1)
        levels = np.nan_to_num(levels, nan=_COLOUR_STEPS).astype(np.uint8)
        column = np.searchsorted(self.x(edges[0])[1:], np.arange(self._image.width) + 0.5)
        row = np.searchsorted(self.y(edges[1])[1:], np.arange(self._image.height) + 0.5)
        image = Image.fromarray(np.ascontiguousarray(levels[column].T[row]))
        # One of a palette image's 256 colours is needed for what is unknown.
        steps = np.linspace(0, len(palette) - 1, _COLOUR_STEPS).round().astype(int)
        colours = [*(palette[step] for step in steps), unknown]
        image.putpalette(bytes.fromhex("".join(colours).replace("#", "")))
        self._image.paste(image)

    def line(self, x: Floats, y: Floats, colour: str, width: int = 2) -> None:
        """Broken where `y` is NaN."""
        for points in _known_stretches(np.column_stack([self.x(x), self.y(y)])):
            # A point on its own would not show.
            points = points if len(points) > 1 else points + np.array([[-1, 0], [1, 0]])
            self._draw.line(points.ravel().tolist(), colour, width)

    def band(self, x: Floats, low: Floats, high: Floats, colour: str) -> None:
        for rows in _known_stretches(np.column_stack([self.x(x), self.y(low), self.y(high)])):
            outline = np.concatenate([rows[:, [0, 1]], rows[::-1, [0, 2]]])
            self._draw.polygon(outline.ravel().tolist(), colour)

    def boxes(self, sides: Floats, colour: str, width: int, margin: int) -> None:
        """Outline each (left, top, right, bottom), `margin` pixels wide of it."""
        left, top, right, bottom = sides.T
        corners = np.column_stack([self.x(left), self.y(top), self.x(right), self.y(bottom)])
        for box in (corners + margin * np.array([-1, -1, 1, 1])).tolist():
            self._draw.rectangle(box, outline=colour, width=width)

    def rule(self, y: float, colour: str) -> None:
        self.line(np.array(self.across), np.array([y, y]), colour, 1)

    def dashes(self, places: ArrayLike, height: int) -> None:
        """Lines down from the top, which show on any colour."""
        for x in self.x(places).tolist():
            self._draw.line([x, 0, x, height], "white", 3)
            for y in range(0, height, 8):
                self._draw.line([x, y, x, y + 4], "black")

    def say(self, text: str) -> None:
        write(self._image, self._image.width / 2, self._image.height / 2, text, "mm")

    def place(
        self,
        picture: Image.Image,
        corner: tuple[int, int],
        label: str,
        ticks: Ticks,
        *,
        on_right: bool = False,
    ) -> None:
        """Put the panel in `picture`, with a frame and its upright axis."""
        (left, top), (width, height) = corner, self._image.size
        picture.paste(self._image, corner)
        draw = ImageDraw.Draw(picture)
        draw.rectangle([left - 1, top - 1, left + width, top + height], outline="black")
        edge, outwards = (left + width, 1) if on_right else (left - 1, -1)
        for value, text in ticks:
            y = top + round(float(self.y(value)) - 0.5)
            draw.line([edge, y, edge + outwards * _TICK_PX, y], "black")
            write(picture, edge + outwards * 2 * _TICK_PX, y, text, "lm" if on_right else "rm")
        upright = Image.new("RGB", (height, TEXT_PX + 6), "white")
        write(upright, height / 2, upright.height / 2, label, "mm")
        x = edge + outwards * 64 - upright.height // 2
        picture.paste(upright.transpose(Image.Transpose.ROTATE_90), (x, top))

    def label_below(
        self, picture: Image.Image, corner: tuple[int, int], label: str, ticks: Ticks
    ) -> None:
        """The horizontal axis. A tick's label may have two lines."""
        left, foot = corner[0], corner[1] + self._image.height
        for value, text in ticks:
            x = left + round(float(self.x(value)) - 0.5)
            ImageDraw.Draw(picture).line([x, foot, x, foot + _TICK_PX], "black")
            write(picture, x, foot + 2 * _TICK_PX, text, "ma")
        write(picture, left + self._image.width / 2, foot + 48, label, "ma")


def _pixels(values: ArrayLike, limits: Limits, pixels: int) -> Floats:
    return (np.asarray(values, float) - limits[0]) / (limits[1] - limits[0]) * pixels


def _known_stretches(rows: Floats) -> list[Floats]:
    known = np.isfinite(rows.sum(axis=1))
    starts = np.flatnonzero(np.diff(known)) + 1
    return np.split(rows, starts)[0 if known[0] else 1 :: 2]
