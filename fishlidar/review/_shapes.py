"""Outlines made from what an analyst draws. An outline has one top and one bottom at each pulse."""

from collections.abc import Sequence

import numpy as np

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.outlines import Outline
from fishlidar.core.variables import Kind
from fishlidar.review._matching import DEPTH_MARGIN_M

_LEAST_HEIGHT_M = 0.1
# As in the detector.
_LONGEST_SCHOOL_M = 400.0
_MOST_SINGLE_PULSES = 2
_COVERED_SHARE = 0.5


def envelope(along: Floats, depth: Floats, at: Floats) -> tuple[Floats, Floats]:
    """The least and greatest depth of a closed polygon at each of `at`; NaN beyond its ends."""
    order = np.argsort(at, kind="stable")
    top, bottom = np.full((2, len(at)), np.nan)
    ends = np.column_stack([along, np.roll(along, -1)])
    depths = np.column_stack([depth, np.roll(depth, -1)])
    starts = np.searchsorted(at[order], ends.min(axis=1))
    stops = np.searchsorted(at[order], ends.max(axis=1), "right")
    for edge in np.flatnonzero(stops > starts):
        (x0, x1), (y0, y1), crossed = ends[edge], depths[edge], order[starts[edge] : stops[edge]]
        here = y0 + (y1 - y0) * (at[crossed] - x0) / (x1 - x0) if x0 != x1 else y0
        top[crossed], bottom[crossed] = np.fmin(top[crossed], here), np.fmax(bottom[crossed], here)
    return top, bottom


def outline_within(
    along: Floats, depth: Floats, pulses: Ints, at: Floats, deepest: float
) -> Outline:
    """A polygon at the `pulses`, which lie `at` these places. It may come out empty."""
    top, bottom = np.clip(envelope(along, depth, at), 0, deepest)
    return _with_height(Outline(pulses, top, bottom))


def _with_height(outline: Outline) -> Outline:
    return part(outline, outline.bottom - outline.top >= _LEAST_HEIGHT_M)


def part(outline: Outline, chosen: slice | Mask) -> Outline:
    return Outline(outline.pulse[chosen], outline.top[chosen], outline.bottom[chosen])


def _at(outline: Outline, pulses: Ints) -> tuple[Floats, Floats]:
    """NaN at the pulses that it does not have."""
    top, bottom = np.full((2, len(pulses)), np.nan)
    _, here, there = np.intersect1d(pulses, outline.pulse, True, True)
    top[here], bottom[here] = outline.top[there], outline.bottom[there]
    return top, bottom


def union(outlines: Sequence[Outline]) -> Outline:
    """All of them, with straight edges across the water between."""
    held = np.unique(np.concatenate([one.pulse for one in outlines]))
    tops, bottoms = zip(*(_at(one, held) for one in outlines), strict=True)
    pulses = np.arange(held[0], held[-1] + 1)
    edges = np.fmin.reduce(tops), np.fmax.reduce(bottoms)
    return Outline(pulses, *(np.interp(pulses, held, edge) for edge in edges))


def without(outline: Outline, cut: Outline) -> Outline:
    """Where the cut lies within the outline, the thicker of the two remainders is kept."""
    top, bottom = _at(cut, outline.pulse)
    above, below = top - outline.top, outline.bottom - bottom
    return _with_height(
        Outline(
            outline.pulse,
            np.where(below > above, np.fmax(outline.top, bottom), outline.top),
            np.where(below <= above, np.fmin(outline.bottom, top), outline.bottom),
        )
    )


def split_along(outline: Outline, pulse: float) -> list[Outline]:
    return [part(outline, outline.pulse < pulse), part(outline, outline.pulse >= pulse)]


def split_down(outline: Outline, depth: Floats) -> list[Outline]:
    """Into what lies above and below a line, given at each pulse."""
    pulse, top, bottom = outline
    line = np.clip(depth, top, bottom)
    return [_with_height(Outline(pulse, top, line)), _with_height(Outline(pulse, line, bottom))]


def stretched(outline: Outline, pulses: Ints, top: float, bottom: float) -> Outline:
    """The same shape, made to fill another box."""
    shares = np.linspace(0, 1, len(pulses)), np.linspace(0, 1, len(outline.pulse))
    box = [outline.top.min(), outline.bottom.max()]
    edges = (np.interp(np.interp(*shares, edge), box, [top, bottom]) for edge in outline[1:])
    return _with_height(Outline(pulses, *edges))


def _area(outline: Outline) -> float:
    return float((outline.bottom - outline.top + 2 * DEPTH_MARGIN_M).sum())


def overlap(drawn: Outline, other: Outline) -> tuple[bool, bool]:
    """Whether `drawn` holds half of the other, and whether half of it lies in the other."""
    top, bottom = _at(other, drawn.pulse)
    height = np.minimum(drawn.bottom, bottom) - np.maximum(drawn.top, top) + 2 * DEPTH_MARGIN_M
    shared = float(np.nansum(np.maximum(height, 0)))
    return shared >= _COVERED_SHARE * _area(other), shared >= _COVERED_SHARE * _area(drawn)


def covers(drawn: Outline, kind: int, other: Outline, other_kind: int) -> bool:
    """Whether a drawn target takes the place of another, or the same fish would count twice."""
    holds, lies_in = overlap(drawn, other)
    if kind == other_kind:
        return holds or lies_in
    # Fish swim within a layer, and a large one within a school.
    return holds and (lies_in or Kind.LAYER not in (kind, other_kind))


def kind_by_size(outline: Outline, spacing: Floats) -> Kind:
    if len(outline.pulse) <= _MOST_SINGLE_PULSES:
        return Kind.SINGLE
    return Kind.LAYER if np.nansum(spacing[outline.pulse]) > _LONGEST_SCHOOL_M else Kind.SCHOOL
