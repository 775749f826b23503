"""Targets whose outlines a person has drawn, measured as detected ones are."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.errors import InputError
from fishlidar.core.outlines import Outline
from fishlidar.core.variables import Kind
from fishlidar.detection._candidates import CANDIDATE
from fishlidar.detection._describe import Detection, HeldPulses, describe
from fishlidar.detection._features import measure
from fishlidar.detection._hits import hits_of
from fishlidar.processing import CELL, WaterColumn


def describe_drawn(
    outline: Outline, beside: list[Outline], water: WaterColumn, variables: dict[str, NDArray[Any]]
) -> Detection:
    """`variables` are the time, place and spacing of the pulses that `outline` counts."""
    stack = water.grid.stack
    first, end = int(outline.pulse[0]) // stack, int(outline.pulse[-1]) // stack + 1
    middles = (np.arange(first, end) + 0.5) * stack - 0.5
    top, bottom = (np.interp(middles, outline.pulse, edge) / water.gate_m for edge in outline[1:])
    tops = np.clip(np.rint(top), 0, len(water.depth) - 1)
    stops = np.clip(np.rint(bottom), tops + 1, len(water.depth))
    gates = np.column_stack([tops, stops]).astype(np.int64)
    if beside:
        water = replace(water, columns=_without(beside, first, gates, water))
    found = np.zeros(1, CANDIDATE)
    found["first"], found["end"], found["cell"] = first, end, first // CELL
    found["top"], found["stop"], found["kind"] = tops.min(), stops.max(), Kind.SCHOOL
    # No search found it, so it has no significance and no score.
    found[["snr", "threshold", "above_flanks", "clearance_m"]], found["is_box"] = np.nan, True
    hits = hits_of(found, [measure(found[0], water, gates)], water)
    if not hits["inside"].any():
        raise InputError(
            f"the outline at pulses {outline.pulse[0]} to {outline.pulse[-1]} holds no water"
        )
    track = HeldPulses()
    track.extend(variables)
    described = describe(hits, track, stack, water.gate_m, water.beam)
    pulse = np.arange(outline.pulse[0], outline.pulse[-1] + 1)
    drawn = Outline(pulse, *(np.interp(pulse, outline.pulse, edge) for edge in outline[1:]))
    area = described["length"] * (drawn.bottom - drawn.top).mean()
    return described | {
        "area": area,
        "backscatter": described["echo"] / area if area > 0 else np.nan,
        "outline": drawn,
        "outline_count": len(pulse),
        "first_pulse": pulse[0],
        "last_pulse": pulse[-1],
        "top": drawn.top.min(),
        "bottom": drawn.bottom.max(),
    }


def _without(others: list[Outline], first: int, gates: Ints, water: WaterColumn) -> Floats:
    """The columns, unknown in and just around the others, but whole within a target's `gates`."""
    columns, blur = water.columns.copy(), water.beam.pulse_length_m / 2
    for pulse, top, bottom in others:
        column = pulse // water.grid.stack
        # The water under another target is shaded, and says nothing of that beside this one.
        bottom = np.where((column < first) | (column >= first + len(gates)), np.inf, bottom)
        row, gate = np.nonzero(
            (water.depth > top[:, None] - blur) & (water.depth < bottom[:, None] + blur)
        )
        held = (column[row] >= 0) & (column[row] < len(columns))
        columns[column[row][held], gate[held]] = np.nan
    for own, (upper, stop) in enumerate(gates, first):
        columns[own, upper:stop] = water.columns[own, upper:stop]
    return columns
