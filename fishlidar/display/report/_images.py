"""The report's echograms, packed to fit a budget: the whole flight, and each detection."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats
from fishlidar.display import _style
from fishlidar.display._overview import (
    decades_lost,
    depth_edges,
    gap_pulses,
    pool_maximum,
    pool_mean,
    pulses_per_column,
    read_pooled,
)
from fishlidar.display.pages._page import SIGNAL_STEP, SNR_LEVELS, lowest_signal, pack, to_levels

_OVERVIEW_CELLS, _OVERVIEW_COLUMNS, _OVERVIEW_ROWS = 8_000_000, 100_000, 240
# Most columns and rows of a close-up. The largest with which all of them fit is used.
_CLOSEUP_SHAPES = ((240, 120), (128, 60), (96, 40), (72, 30), (48, 24), (32, 16), (16, 10), (8, 6))
_CLOSEUP_PULSES, _CLOSEUP_HEIGHT_M, _CLOSEUP_CLEARANCE_M = 96, 18.0, 6.0
_TRIAL_CLOSEUPS = 60
# Attenuation changes slowly along the track. It is kept in decades, from 0 in these steps.
_LOSS_COLUMNS, _LOSS_PULSES, _LOSS_LEVELS = 4000, 4, (0.0, 0.02)


@dataclass(frozen=True)
class _Packer:
    """Two (column, row) images as one text, which `unpackImages` in report.js undoes."""

    lowest_signal: float

    def __call__(self, signal: Floats, snr: Floats) -> str:
        levels = to_levels(signal.T, self.lowest_signal, SIGNAL_STEP).ravel()
        # Neighbours along the track are alike, so their differences compress far better.
        changes = np.diff(levels, prepend=np.uint8(0))
        return pack(changes.tobytes() + to_levels(snr.T, *SNR_LEVELS).tobytes())


def overview_pulses(detections: xr.Dataset) -> int:
    """How many pulses one column of the overview stands for."""
    rows = min(detections.sizes["depth"], _OVERVIEW_ROWS)
    columns = min(_OVERVIEW_COLUMNS, _OVERVIEW_CELLS // rows)
    return pulses_per_column(detections.sizes["pulse"], columns)


def report_images(detections: xr.Dataset, budget_bytes: int) -> dict[str, Any]:
    size = overview_pulses(detections)
    gates = math.ceil(detections.sizes["depth"] / _OVERVIEW_ROWS)
    signal, snr = (
        pool_maximum(read_pooled(detections[name], size), gates, axis=1)
        for name in ("preview_signal", "preview_snr")
    )
    limits = _style.signal_limits(signal[:: pulses_per_column(len(signal), 2000)])
    packer = _Packer(lowest_signal(limits))
    top, gate = depth_edges(detections)
    overview = {"first": 0, "pulses": size, "top": top, "height": gate * gates}
    overview |= {"columns": signal.shape[0], "rows": signal.shape[1]}
    packed = packer(signal, snr)
    pulses = detections.sizes["pulse"]
    along = size * pulses_per_column(len(signal), min(_LOSS_COLUMNS, pulses // _LOSS_PULSES + 1))
    lost = pool_mean(decades_lost(detections, slice(0, pulses), along), gates, axis=1)
    loss = {
        "pulses": along,
        "levels": _LOSS_LEVELS,
        "packed": pack(to_levels(lost, *_LOSS_LEVELS).tobytes()),
    }
    budget_bytes -= len(str(loss))
    return {
        "loss": loss,
        "signalLevels": [packer.lowest_signal, SIGNAL_STEP],
        "snrLevels": SNR_LEVELS,
        "signalLimits": limits,
        "overview": overview | {"packed": packed},
        "closeups": _Closeups(detections, packer).within(budget_bytes - len(packed)),
    }


class _Closeups:
    def __init__(self, detections: xr.Dataset, packer: _Packer) -> None:
        self._images = [detections[name].variable for name in ("preview_signal", "preview_snr")]
        self._packer = packer
        self._top, self._gate = depth_edges(detections)
        self._spacing = detections["spacing"].values
        self._run_edges = [0, *gap_pulses(detections).tolist(), detections.sizes["pulse"]]
        sides = ("first_pulse", "last_pulse", "top", "bottom")
        columns = (detections[f"detection_{side}"].values.tolist() for side in sides)
        self._boxes = list(zip(*columns, strict=True))

    def within(self, budget_bytes: int) -> list[dict[str, Any]]:
        if not self._boxes:
            return []
        trial = self._boxes[:: math.ceil(len(self._boxes) / _TRIAL_CLOSEUPS)]
        for shape in _CLOSEUP_SHAPES:
            each = np.mean([len(str(self._cut(box, shape))) for box in trial])
            if each * len(self._boxes) <= budget_bytes:
                break
        return [self._cut(box, shape) for box in self._boxes]

    def _cut(self, box: tuple[Any, ...], shape: tuple[int, int]) -> dict[str, Any]:
        """The target with water on every side, averaged down if it is larger than the shape."""
        (first, last, top, bottom), (columns, rows) = box, shape
        # What lies beyond a gap in the recording is other water.
        run = bisect_right(self._run_edges, first)
        length = max(2 * (last - first + 1), min(_CLOSEUP_PULSES, columns))
        pulses = _window((first + last + 1) / 2, length, *self._run_edges[run - 1 : run + 1])
        height = max(bottom - top + _CLOSEUP_CLEARANCE_M, min(_CLOSEUP_HEIGHT_M, rows * self._gate))
        middle = ((top + bottom) / 2 - self._top) / self._gate
        gates = _window(middle, round(height / self._gate), 0, self._images[0].shape[1])
        along = pulses_per_column(pulses.stop - pulses.start, columns)
        down = math.ceil((gates.stop - gates.start) / rows)
        signal, snr = (
            pool_mean(pool_mean(image[pulses, gates].values, along), down, axis=1)
            for image in self._images
        )
        spacing = self._spacing[pulses]
        spacing = spacing[spacing > 0]
        return {
            "first": pulses.start,
            "pulses": along,
            "top": round(self._top + gates.start * self._gate, 3),
            "height": round(down * self._gate, 4),
            "columns": signal.shape[0],
            "rows": signal.shape[1],
            "spacing": round(float(np.median(spacing)), 4) if spacing.size else None,
            "packed": self._packer(signal, snr),
        }


def _window(middle: float, size: int, first: int, stop: int) -> slice:
    start = max(first, min(round(middle - size / 2), stop - size))
    return slice(start, min(start + size, stop))
