"""One picture of a whole flight."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw

from fishlidar.core.output import atomic_output
from fishlidar.core.variables import Kind
from fishlidar.display import _style
from fishlidar.display._overview import (
    Columns,
    depth_edges,
    depth_of_interest,
    pool_maximum,
    pulses_per_column,
    read_pooled,
)
from fishlidar.display._raster import Limits, Panel, Ticks, font, round_ticks, write
from fishlidar.formats import open_detections

# Places and sizes, in pixels.
_PICTURE = (1500, 840)
_LEFT, _WIDTH = 84, 1305
_TITLE_Y, _SIGNAL_TOP, _SNR_TOP, _ALPHA_TOP = 28, 50, 348, 646
_ECHOGRAM_HEIGHT, _ALPHA_HEIGHT = 282, 118


def save_quicklook(detections: xr.Dataset | str | Path, path: str | Path) -> Path:
    """Draw a flight's echogram, detections, bottom and α as a PNG.

    Each column of pixels shows the brightest of its pulses, so small targets stay visible.
    """
    if not isinstance(detections, xr.Dataset):
        with open_detections(detections) as opened:
            return save_quicklook(opened, path)
    picture = _Quicklook(detections).draw()
    source = detections.encoding.get("source")
    with atomic_output(Path(path), [Path(source)] if source else []) as temporary:
        picture.save(temporary, "png", compress_level=1)
    return Path(path)


class _Quicklook:
    """The horizontal axis counts pulses: pulse n lies between n and n + 1."""

    def __init__(self, detections: xr.Dataset) -> None:
        self._detections, self._pulses = detections, detections.sizes["pulse"]
        # No more columns than pixels, or drawing would drop some.
        self._columns = Columns.of(detections, pulses_per_column(self._pulses, _WIDTH))
        self._depths = depth_edges(detections)[0], depth_of_interest(detections, self._columns)
        self._kinds = detections["detection_kind"].values
        self._is_crowded = len(self._kinds) > _style.MAX_OUTLINES
        self._outlined = [Kind.SCHOOL] if self._is_crowded else list(Kind)
        self._has_many_gaps = len(self._columns.gaps) > _style.MAX_GAP_LINES
        self._picture = Image.new("RGB", _PICTURE, "white")

    def draw(self) -> Image.Image:
        columns = self._columns
        signal, snr = self._echogram(is_snr=False), self._echogram(is_snr=True)
        for kind in reversed(self._outlined):
            self._outline(snr, kind)
            # A layer is long enough to count as water, so only the signal shows it.
            if kind is Kind.LAYER:
                self._outline(signal, kind)
        for panel, top in ((signal, _SIGNAL_TOP), (snr, _SNR_TOP)):
            panel.line(columns.centres, columns.bottom_m, _style.BOTTOM_COLOUR)
            if not self._has_many_gaps:
                panel.dashes(columns.gaps, _ECHOGRAM_HEIGHT)
            ticks = round_ticks(self._depths, 7)
            panel.place(self._picture, (_LEFT, top), _style.DEPTH_LABEL, ticks)
        self._draw_alpha()
        self._draw_title()
        self._draw_legend()
        return self._picture

    def _echogram(self, *, is_snr: bool) -> Panel:
        stored = self._detections["preview_snr" if is_snr else "preview_signal"]
        values = read_pooled(stored, self._columns.size)
        palette = _style.SNR_PALETTE if is_snr else _style.SIGNAL_PALETTE
        limits = _style.SNR_LIMITS if is_snr else _style.signal_limits(values)
        label = _style.SNR_LABEL if is_snr else _style.SIGNAL_LABEL
        self._draw_colour_bar(_SNR_TOP if is_snr else _SIGNAL_TOP, palette, limits, label)

        (top, deepest), gate = self._depths, depth_edges(stored)[1]
        gates = pulses_per_column(round((deepest - top) / gate), _ECHOGRAM_HEIGHT)
        values = pool_maximum(values, gates, axis=1)
        lefts, tops = (np.arange(count, dtype=float) for count in values.shape)
        edges = lefts * self._columns.size, top + tops * gates * gate
        panel = Panel(_WIDTH, _ECHOGRAM_HEIGHT, (0, self._pulses), self._depths)
        panel.fill(values, edges, palette, limits, _style.NO_DATA_COLOUR)
        return panel

    def _draw_colour_bar(
        self, top: int, palette: Sequence[str], limits: Limits, label: str
    ) -> None:
        bar = Panel(16, _ECHOGRAM_HEIGHT, (0, 1), (limits[1], limits[0]))
        values = np.linspace(*bar.down, _ECHOGRAM_HEIGHT)
        bar.fill(values[None], (np.zeros(1), values), palette, limits, _style.NO_DATA_COLOUR)
        corner = (_LEFT + _WIDTH + 12, top)
        bar.place(self._picture, corner, label, round_ticks(limits, 8), on_right=True)

    def _outline(self, panel: Panel, kind: Kind) -> None:
        first, top, last, bottom = (
            self._detections[f"detection_{name}"].values[self._kinds == kind]
            for name in ("first_pulse", "top", "last_pulse", "bottom")
        )
        panel.boxes(
            np.column_stack([first, top, last + 1, bottom]),
            _style.KIND_COLOURS[kind],
            width=2 if kind is Kind.SCHOOL and not self._is_crowded else 1,
            margin=0 if self._is_crowded else 4,
        )

    def _draw_alpha(self) -> None:
        columns, corner = self._columns, (_LEFT, _ALPHA_TOP)
        alpha, error = columns.alpha, columns.alpha_error
        highest = 1.25 * float(np.nanmax(alpha, initial=0.04))
        panel = Panel(_WIDTH, _ALPHA_HEIGHT, (0, self._pulses), (highest, 0))
        ticks = [] if np.isnan(alpha).all() else round_ticks(panel.down, 4)
        if not ticks:
            panel.say("α could not be measured")
        for value, _ in ticks:
            panel.rule(value, "#e6e6e6")
        panel.band(columns.centres, alpha - error, alpha + error, _style.BAND_COLOUR)
        panel.line(columns.centres, alpha, _style.LINE_COLOUR)
        panel.dashes(columns.gaps, 12 if self._has_many_gaps else _ALPHA_HEIGHT)
        panel.place(self._picture, corner, _style.ALPHA_LABEL, ticks)
        panel.label_below(self._picture, corner, *self._track_axis())

    def _track_axis(self) -> tuple[str, Ticks]:
        """Ticks at round distances, or at round pulse numbers if the lidar stood still."""
        columns = self._columns
        kilometres = columns.distance_m / 1000
        if kilometres[-1] <= kilometres[0]:
            numbers = round_ticks((0, self._pulses), min(10, self._pulses))
            return "Pulse number", [(n + 0.5, text) for n, text in numbers if n < self._pulses]
        ticks = []
        for value, text in round_ticks((kilometres[0], kilometres[-1]), 12):
            column = float(np.interp(value, kilometres, np.arange(len(kilometres))))
            time = columns.time[round(column)]
            clock = "" if np.isnat(time) else np.datetime_as_string(time, "s")[11:]
            ticks.append((column * columns.size + 0.5, f"{text}\n{clock}"))
        return _style.TRACK_LABEL, ticks

    def _draw_title(self) -> None:
        time = self._columns.time
        parts = np.datetime_as_string(time[~np.isnat(time)][:1], "D").tolist()
        parts.append(f"{self._pulses:,} pulse{'' if self._pulses == 1 else 's'}")
        if channel := self._detections.attrs.get("searched_channel"):
            parts.append(f"{channel} channel")
        if not self._kinds.size:
            parts.append("no detections")
        draw = ImageDraw.Draw(self._picture)
        draw.text((_LEFT, _TITLE_Y), ", ".join(parts), "black", font(17), "lm")

    def _draw_legend(self) -> None:
        # Text, colour, and whether the key is a box or a line.
        keys = [
            (f"{_style.kind_label(kind)} ({count:,})", _style.KIND_COLOURS[kind], True)
            for kind in self._outlined
            if (count := np.count_nonzero(self._kinds == kind))
        ]
        if others := np.count_nonzero(~np.isin(self._kinds, self._outlined)):
            keys.append((f"{others:,} other detections not drawn", "", False))
        if np.isfinite(self._columns.bottom_m).any():
            keys.append(("bottom", _style.BOTTOM_COLOUR, False))
        if self._columns.gaps.size:
            keys.append(("┆ gap in recording", "", False))
        draw, right = ImageDraw.Draw(self._picture), float(_LEFT + _WIDTH)
        for text, colour, is_box in reversed(keys):
            write(self._picture, right, _TITLE_Y, text, "rm")
            right -= font().getlength(text) + 6
            if colour:
                half = 5 if is_box else 1
                key = [right - 18, _TITLE_Y - half, right, _TITLE_Y + half]
                draw.rectangle(key, outline=colour, width=2)
                right -= 18
            right -= 16
