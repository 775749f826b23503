"""Close-ups of targets, which the report and the editor share. closeup.js paints them."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats
from fishlidar.display._overview import depth_edges, gap_pulses, pool_mean, pulses_per_column
from fishlidar.display.pages._page import SIGNAL_STEP, lowest_signal, pack_images

# The most columns and rows that one has.
FULL_SHAPE = (240, 120)
# With no more water than this round it, a target of one pulse is several pixels wide.
_LEAST_PULSES, _LEAST_HEIGHT_M, _CLEARANCE_M = 36, 12.0, 6.0

# Gives the other channels' log signals at some pulses, by name.
Others = Callable[[slice], Mapping[str, Floats]]


class Closeups:
    def __init__(self, flight: xr.Dataset) -> None:
        self._images = [flight[name].variable for name in ("preview_signal", "preview_snr")]
        self._top, self._gate = depth_edges(flight)
        self._spacing, self._floor = flight["spacing"].values, flight["bottom_depth"].values
        self._run_edges = [0, *gap_pulses(flight).tolist(), flight.sizes["pulse"]]
        sides = ("first_pulse", "last_pulse", "top", "bottom")
        self._sides = [flight[f"detection_{side}"].values for side in sides]

    def cut(
        self, row: int, shape: tuple[int, int] = FULL_SHAPE, others: Others | None = None
    ) -> dict[str, Any]:
        """The target with water on every side, averaged down if it is larger than the shape."""
        (first, last, top, bottom), (columns, rows) = (
            (one[row].item() for one in self._sides),
            shape,
        )
        # What lies beyond a gap in the recording is other water.
        run = bisect_right(self._run_edges, first)
        length = max(5 * (last - first + 1) // 2, min(_LEAST_PULSES, columns))
        pulses = _window((first + last + 1) / 2, length, *self._run_edges[run - 1 : run + 1])
        height = max(bottom - top + _CLEARANCE_M, min(_LEAST_HEIGHT_M, rows * self._gate))
        middle = ((top + bottom) / 2 - self._top) / self._gate
        gates = _window(middle, round(height / self._gate), 0, self._images[0].shape[1])
        along = pulses_per_column(pulses.stop - pulses.start, columns)
        down = math.ceil((gates.stop - gates.start) / rows)

        def pooled(image: Floats) -> Floats:
            return pool_mean(pool_mean(image, along), down, axis=1)

        signal, snr = (pooled(image[pulses, gates].values) for image in self._images)
        spacing, floor = self._spacing[pulses], self._floor[pulses][along // 2 :: along].tolist()
        spacing = spacing[spacing > 0]
        return {
            "first": pulses.start,
            "pulses": along,
            "top": round(self._top + gates.start * self._gate, 3),
            "height": round(down * self._gate, 4),
            "columns": signal.shape[0],
            "rows": signal.shape[1],
            "spacing": round(float(np.median(spacing)), 4) if spacing.size else None,
            "floor": _line(floor, self._top + gates.stop * self._gate),
            **_packed(signal, snr),
            "others": {
                name: _packed(pooled(one[:, gates]), snr[:0])
                for name, one in (others(pulses) if others else {}).items()
            },
        }


def _packed(signal: Floats, snr: Floats) -> dict[str, Any]:
    lowest = lowest_signal((0, float(np.fmax.reduce(signal, axis=None, initial=-15)) - 0.9))
    return {"levels": [round(lowest, 3), SIGNAL_STEP], "packed": pack_images(signal, snr, lowest)}


def _line(depths: list[float], deepest: float) -> list[float | None]:
    """Empty if it is nowhere in the picture."""
    line = [round(one, 1) if one < deepest else None for one in depths]
    return line if any(line) else []


def _window(middle: float, size: int, first: int, stop: int) -> slice:
    start = max(first, min(round(middle - size / 2), stop - size))
    return slice(start, min(start + size, stop))
