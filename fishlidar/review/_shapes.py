"""Outlines made from what an analyst draws. An outline has one top and one bottom at each pulse."""

from collections.abc import Iterator, Sequence

import numpy as np

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.outlines import Outline, ranges
from fishlidar.core.variables import Kind
from fishlidar.review._matching import DEPTH_MARGIN_M

_LEAST_HEIGHT_M = 0.1
# As in the detector.
_LONGEST_SCHOOL_M = 400.0
_MOST_SINGLE_PULSES = 2
_COVERED_SHARE = 0.5


def _crossings(along: Floats, depth: Floats, at: Floats) -> tuple[Ints, Floats]:
    """Where a closed polygon's edges cross each of `at`: its index, and the depth. Both are sorted.

    Each place is looked at from just inside the polygon's span, so it is crossed an even number of
    times even where it meets a corner.
    """
    order = np.argsort(at, kind="stable")
    ends = np.column_stack([along, np.roll(along, -1)])
    depths = np.column_stack([depth, np.roll(depth, -1)])
    low, high = ends.min(axis=1), ends.max(axis=1)
    starts, stops = np.searchsorted(at[order], [low, high])
    stops = np.where(high == along.max(), np.searchsorted(at[order], high, "right"), stops)
    counts = np.where(low < high, stops - starts, 0)
    index, edge = order[ranges(starts, counts)], np.repeat(np.arange(len(along)), counts)
    (x0, x1), (y0, y1) = ends[edge].T, depths[edge].T
    crossed = y0 + (y1 - y0) * (at[index] - x0) / (x1 - x0)
    by_depth = np.lexsort((crossed, index))
    return index[by_depth], crossed[by_depth]


def outline_within(
    along: Floats, depth: Floats, pulses: Ints, at: Floats, deepest: float
) -> Outline:
    """A polygon at the `pulses`, which lie `at` these places. It may come out empty."""
    if not np.ptp(along):
        along, depth = along[0] + np.array([-1, 1, 1, -1]), np.sort(depth)[[0, 0, -1, -1]]
    index, crossed = _crossings(along, depth, at)
    top, bottom = np.full((2, len(at)), np.nan)
    np.fmin.at(top, index, crossed)
    np.fmax.at(bottom, index, crossed)
    return _with_height(Outline(pulses, *np.clip([top, bottom], 0, deepest)))


def bands_within(along: Floats, depth: Floats, pulses: Ints, at: Floats) -> Iterator[Outline]:
    """Likewise, but with its hollows: the uppermost band at each pulse, then the next."""
    index, crossed = _crossings(along, depth, at)
    index, (top, bottom) = index[::2], crossed.clip(0).reshape(-1, 2).T
    rank = np.arange(len(index)) - np.searchsorted(index, index)
    for number in np.unique(rank):
        band = _with_height(part(Outline(pulses[index], top, bottom), rank == number))
        yield from [band] * bool(len(band.pulse))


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


def class_of_ring(ring: Outline, spacing: Floats) -> str | None:
    """Only a layer is known by its ring. Any other class waits for what is found within it."""
    return "layer" if kind_by_size(ring, spacing) == Kind.LAYER else None


def kind_by_size(outline: Outline, spacing: Floats) -> Kind:
    if len(outline.pulse) <= _MOST_SINGLE_PULSES:
        return Kind.SINGLE
    return Kind.LAYER if np.nansum(spacing[outline.pulse]) > _LONGEST_SCHOOL_M else Kind.SCHOOL
