"""Targets whose outlines a person has drawn, measured as detected ones are."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.errors import InputError
from fishlidar.core.outlines import Outline
from fishlidar.core.variables import Kind
from fishlidar.detection._candidates import CANDIDATE, Candidates
from fishlidar.detection._describe import Detection, HeldPulses, describe
from fishlidar.detection._features import measure
from fishlidar.detection._hits import hits_of
from fishlidar.detection._outline import fit_extents, flank_block, flanks, trace, water_behind
from fishlidar.processing import CELL, WaterColumn

# Within a ring, a box stands above the water if it is this many deviations high. The search asks
# for more, but it looks everywhere and not in one ring.
_STANDS = 5.0
# Water is patchy by this share of its own return, however large the box.
_PATCHINESS = 0.02
# Beside the first part of a target, a further one is at least this bright, as at any target's edge,
# and holds this share of the echo. A lone fish in the ring does not lengthen a school.
_PART_BRIGHTNESS = 0.5
_PART_ECHO = 0.25
_MOST_PARTS = 12


def describe_drawn(
    outline: Outline,
    beside: list[Outline],
    water: WaterColumn,
    variables: dict[str, NDArray[Any]],
    *,
    is_ring: bool = False,
) -> Detection:
    """`variables` are the time, place and spacing of the pulses that `outline` counts.

    Of a ring, the target is what stands above the water within it, and then it is `traced`.
    `unmeasured` is the share of `outline` that lies in the floor or in water that was not searched.
    """
    stack = water.grid.stack
    first, end = int(outline.pulse[0]) // stack, int(outline.pulse[-1]) // stack + 1
    middles = (np.arange(first, end) + 0.5) * stack - 0.5
    top, bottom = (np.interp(middles, outline.pulse, edge) / water.gate_m for edge in outline[1:])
    tops = np.clip(np.rint(top), 0, len(water.depth) - 1)
    stops = np.clip(np.rint(bottom), tops + 1, len(water.depth))
    gates: Ints = np.column_stack([tops, stops]).astype(np.int64)
    if beside:
        water = replace(water, columns=_without(beside, first, gates, water))
    gate = np.arange(len(water.depth))
    inside = (gate >= gates[:, :1]) & (gate < gates[:, 1:])
    searched = inside & np.isfinite(water.columns[first:end])
    searched &= water.depth < np.nan_to_num(water.floor.end[first:end, None], nan=np.inf)
    traced = _standing(first, searched, water) if is_ring else None
    first, gates = traced or (first, gates)
    found = _box(first, first + len(gates), gates[:, 0].min(), gates[:, 1].max())
    hits = hits_of(found, [measure(found[0], water, gates)], water)
    if not hits["inside"].any():
        raise InputError(
            f"the outline at pulses {outline.pulse[0]} to {outline.pulse[-1]} holds no water"
        )
    track = HeldPulses()
    track.extend(variables)
    described = describe(hits, track, stack, water.gate_m, water.beam)
    described |= {"traced": bool(traced), "unmeasured": 1 - searched.sum() / inside.sum()}
    return described if traced else described | _as_drawn(outline, described)


def _box(first: int, end: int, top: int, stop: int) -> Candidates:
    found = np.zeros(1, CANDIDATE)
    found["first"], found["end"], found["cell"] = first, end, first // CELL
    found["top"], found["stop"], found["kind"] = top, stop, Kind.SCHOOL
    # No search found it, so it has no significance and no score.
    found[["snr", "threshold", "above_flanks", "clearance_m"]], found["is_box"] = np.nan, True
    return found


def _as_drawn(outline: Outline, described: Detection) -> Detection:
    pulse = np.arange(outline.pulse[0], outline.pulse[-1] + 1)
    drawn = Outline(pulse, *(np.interp(pulse, outline.pulse, edge) for edge in outline[1:]))
    area = described["length"] * (drawn.bottom - drawn.top).mean()
    return {
        "area": area,
        "backscatter": described["echo"] / area if area > 0 else np.nan,
        "outline": drawn,
        "outline_count": len(pulse),
        "first_pulse": pulse[0],
        "last_pulse": pulse[-1],
        "top": drawn.top.min(),
        "bottom": drawn.bottom.max(),
    }


def _standing(first: int, ring: Mask, water: WaterColumn) -> tuple[int, Ints] | None:
    """The first column and the gates of what stands above the water in `ring`, if anything does.

    The box that stands highest is outlined as the detector outlines its own, and then the next.
    """
    end, cell, block = first + len(ring), first // CELL, flank_block(water, len(ring))
    scatter, pulse = water.column_scatter[cell], water.beam.pulse_length_m / water.gate_m
    sides = flanks(water.columns, first, end, block, scatter)
    behind = water_behind(sides, block, water.background.level[cell], scatter)
    # With plain water all round the ring, no outline grows out of it.
    columns = np.where(np.isnan(water.columns), water.columns, behind)
    columns[first:end][ring] = water.columns[first:end][ring]
    alone, edges = replace(water, columns=columns), np.full((len(ring), 2), np.nan)
    least_brightness = least_echo = 0.0
    for _ in range(_MOST_PARTS):
        excess = np.where(ring, columns[first:end] - behind, np.nan)
        if not (seed := _highest_box(excess, scatter, behind, pulse)):
            break
        box = _box(first + seed[0], first + seed[1], *seed[2:])
        box["cell"], box["guard"] = cell, len(ring)
        fit_extents(box, alone)
        start, finish, top, stop = (int(box[name][0]) for name in ("first", "end", "top", "stop"))
        along = slice(start - first, finish - first)
        part = (excess * water.loss[cell])[along, top:stop]
        echo = np.nansum(part)
        brightness = echo / max(np.isfinite(part).sum(), 1)
        if not (brightness > least_brightness and echo > least_echo):
            break
        least_brightness = least_brightness or _PART_BRIGHTNESS * brightness
        least_echo = least_echo or _PART_ECHO * echo
        gates = trace(alone, cell, behind, (start, finish, top, stop))
        edges[along, 0] = np.fmin(edges[along, 0], gates[:, 0])
        edges[along, 1] = np.fmax(edges[along, 1], gates[:, 1])
        blurred = slice(max(gates.min() - round(pulse), 0), gates.max() + round(pulse))
        columns[max(start - 1, 0) : finish + 1, blurred] = behind[blurred]
    if not len(held := np.flatnonzero(np.isfinite(edges[:, 0]))):
        return None
    every = np.arange(held[0], held[-1] + 1)
    joined = np.column_stack([np.interp(every, held, edge) for edge in edges[held].T])
    return first + int(held[0]), np.rint(joined).astype(np.int64)


def _highest_box(
    excess: Floats, scatter: Floats, behind: Floats, pulse: float
) -> tuple[int, int, int, int] | None:
    """Its first, end, top and stop in `excess`. Noise is alike over `pulse` gates."""
    known = np.isfinite(excess) & (scatter > 0)
    gates = np.flatnonzero(known.any(axis=0))
    if not len(gates):
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = np.where(known, [excess / scatter, known, known * np.abs(behind) / scatter], 0)
    terms = terms[..., gates[0] : gates[-1] + 1]
    sums = np.pad(terms.cumsum(1, float).cumsum(2), ((0, 0), (1, 0), (1, 0)))
    best, highest = None, _STANDS
    for length in _sizes(terms.shape[1]):
        along = sums[:, length:] - sums[:, :-length]
        for height in _sizes(terms.shape[2]):
            total, count, water = along[..., height:] - along[..., :-height]
            variance = np.maximum(count, 1) * np.clip(pulse, 1, height) + (_PATCHINESS * water) ** 2
            if (snr := total / np.sqrt(variance)).max() > highest:
                start, top = map(int, np.unravel_index(snr.argmax(), snr.shape))
                top += int(gates[0])
                best, highest = (start, start + length, top, top + height), snr.max()
    return best


def _sizes(most: int) -> list[int]:
    """From 1 up, each twice the last."""
    return [2**power for power in range(most.bit_length())]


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
