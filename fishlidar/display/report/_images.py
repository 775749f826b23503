"""The report's echograms, packed to fit a budget: the whole flight, and each detection."""

import math
from typing import Any

import numpy as np
import xarray as xr

from fishlidar.display import _style
from fishlidar.display._overview import (
    decades_lost,
    depth_edges,
    pool_maximum,
    pool_mean,
    pulses_per_column,
    read_pooled,
)
from fishlidar.display.pages._closeups import FULL_SHAPE, Closeups
from fishlidar.display.pages._page import SIGNAL_STEP, lowest_signal, pack, pack_images, to_levels

_OVERVIEW_CELLS, _OVERVIEW_COLUMNS, _OVERVIEW_ROWS = 8_000_000, 100_000, 240
# Most columns and rows of a close-up. The largest with which all of them fit is used.
_CLOSEUP_SHAPES = (FULL_SHAPE, (128, 60), (96, 40), (72, 30), (48, 24), (32, 16), (16, 10), (8, 6))
_TRIAL_CLOSEUPS = 60
# Attenuation changes slowly along the track. It is kept in decades, from 0 in these steps.
_LOSS_COLUMNS, _LOSS_PULSES, _LOSS_LEVELS = 4000, 4, (0.0, 0.02)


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
    lowest = lowest_signal(limits)
    top, gate = depth_edges(detections)
    overview = {"first": 0, "pulses": size, "top": top, "height": gate * gates}
    overview |= {"columns": signal.shape[0], "rows": signal.shape[1]}
    packed = pack_images(signal, snr, lowest)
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
        "signalLevels": [lowest, SIGNAL_STEP],
        "overview": overview | {"packed": packed},
        "closeups": _closeups(detections, budget_bytes - len(packed)),
    }


def _closeups(detections: xr.Dataset, budget_bytes: int) -> list[dict[str, Any]]:
    closeups, rows = Closeups(detections), range(detections.sizes["detection"])
    if not rows:
        return []
    trial = rows[:: math.ceil(len(rows) / _TRIAL_CLOSEUPS)]
    for shape in _CLOSEUP_SHAPES:
        if (
            np.mean([len(str(closeups.cut(row, shape))) for row in trial]) * len(rows)
            <= budget_bytes
        ):
            break
    return [closeups.cut(row, shape) for row in rows]
