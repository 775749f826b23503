"""Hits: the gates that a detector holds to be part of a target, as a sparse table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.jit import kernel
from fishlidar.core.outlines import ranges
from fishlidar.core.variables import OF_CANDIDATE, Kind
from fishlidar.detection._candidates import CANDIDATE, Candidates
from fishlidar.detection._outline import trace
from fishlidar.detection._water import Water
from fishlidar.detection._weighing import shade_of
from fishlidar.processing import CELL, WaterColumn

# Bits of `open_sides`: what lies beside the hit is not known.
OPEN_BEFORE, OPEN_AFTER, OPEN_BELOW = 1, 2, 4
# A lesser candidate adds to a target if this share of it is new, or the new part is this many
# deviations clear of the noise; and if that part is this bright beside the whole candidate.
_MIN_NEW_SHARE = 0.4
_MIN_NEW_SNR = 8.0
_MIN_NEW_BRIGHTNESS = 0.5

HIT = np.dtype(
    [
        ("column", "i4"),
        ("gate", "i2"),
        # False in the margin that holds a target's spread-out echo but is not part of its outline.
        ("inside", "?"),
        ("open_sides", "i1"),
        ("clipped", "?"),
        ("excess", "f4"),
        ("water", "f4"),
        ("water_error", "f4"),
        ("backscatter", "f4"),
        ("water_backscatter", "f4"),
        # The backscatter's error from noise, and the error of the log transmission.
        ("backscatter_noise", "f4"),
        ("loss_error", "f4"),
        ("snr", "f4"),
        # The rest describes the candidate that the hit is part of. Candidates are numbered in
        # order along the track.
        ("candidate", "i8"),
        ("passed", "?"),
        ("kind", "i1"),
        ("doubt", "i1"),
        ("score", "f8"),
        ("significance", "f4"),
        ("depolarisation", "f4"),
        ("shadow", "f4"),
        *[(name, "f4") for name in OF_CANDIDATE],
        # The share of the light that it stops, from every channel, and that share's error.
        ("shade", "f4"),
        ("shade_error", "f4"),
    ]
)
# Select them with `take` and `compress`, and join them with `joined`. Indexing and `concatenate`
# copy field by field, which takes thirty times as long.
Hits = NDArray[Any]


def joined(*tables: Hits) -> Hits:
    return np.concatenate([table.view((np.void, HIT.itemsize)) for table in tables]).view(HIT)


def make_hits(water: WaterColumn, column: Ints, gate: Ints, cell: Ints, behind: Floats) -> Hits:
    """Hits over the water's return `behind`, measured by the noise and attenuation of `cell`."""
    table, background = water.columns, water.background
    hits = np.zeros(len(column), HIT)
    hits["column"], hits["gate"], hits["inside"] = column, gate, True
    fill_excess(hits, water, cell, table[column, gate] - behind, behind)
    excess = table[column, gate] - background.level[cell, gate]
    with np.errstate(invalid="ignore", divide="ignore"):
        hits["snr"] = excess / background.noise[cell, gate]
    hits["clipped"] = water.is_clipped(column, gate)
    for side, along, down in ((OPEN_BEFORE, -1, 0), (OPEN_AFTER, 1, 0), (OPEN_BELOW, 0, 1)):
        beside, below = column + along, gate + down
        outside = (beside < 0) | (beside >= len(table)) | (below >= table.shape[1])
        unknown = outside | np.isnan(table[beside % len(table), below % table.shape[1]])
        hits["open_sides"][unknown] |= side
    return hits


def fill_excess(hits: Hits, water: WaterColumn, cell: Ints, excess: Floats, behind: Floats) -> None:
    gate = hits["gate"]
    hits["excess"], hits["water"] = excess, behind
    hits["water_error"] = water.background.error[cell, gate]
    hits["backscatter"] = excess * water.to_backscatter[cell, gate]
    hits["backscatter_noise"] = water.column_scatter[cell, gate] * water.to_backscatter[cell, gate]
    hits["loss_error"] = water.attenuation.loss_error[cell, gate]
    hits["water_backscatter"] = behind * water.to_backscatter[cell, gate]
    hits[["depolarisation", "shadow", *OF_CANDIDATE]] = np.nan


def hits_of(
    found: Candidates, behind: Floats, water: WaterColumn, drawn: Ints | None = None
) -> Hits:
    """The gates in and just around each outline. `behind` is the water, on (candidate, gate).

    Outlines are traced, unless `drawn` gives the top and stop gates of a lone candidate's columns.
    """
    if not len(found):
        return np.zeros(0, HIT)
    drawn = np.zeros((0, 2), np.int64) if drawn is None else drawn
    spans, shades = _spans(found, behind, Water.of(water), drawn)
    owner, column, top, stop, inner_top, inner_stop = spans.T
    gate, row = ranges(top, stop - top), np.repeat(np.arange(len(top)), stop - top)
    owner = owner[row]
    hits = make_hits(water, column[row], gate, found["cell"][owner], behind[owner, gate])
    hits["inside"] = (inner_top[row] <= gate) & (gate < inner_stop[row])
    with np.errstate(invalid="ignore", divide="ignore"):
        depolarisation = (1 + found["contrast"]) / (1 + found["co_contrast"])
        co_share = found["co_contrast"] / found["contrast"]
    depolarisation[~(found["co_error"] < 0.25 * (1 + found["co_contrast"]))] = np.nan
    hits["depolarisation"], hits["co_share"] = depolarisation[owner], co_share[owner]
    hits["clearance"] = np.where(np.isinf(found["clearance_m"]), np.nan, found["clearance_m"])[
        owner
    ]
    for name in {"shadow", *OF_CANDIDATE} & set(CANDIDATE.names or ()):
        hits[name] = np.where(found["is_box"], found[name], np.nan)[owner]
    hits["candidate"], hits["passed"] = owner, found["passed"][owner]
    hits["shade"], hits["shade_error"] = shades[owner].T
    hits["doubt"] = found["doubt"][owner]
    hits["kind"], hits["significance"] = found["kind"][owner], found["snr"][owner]
    hits["score"] = (found["snr"] / found["threshold"])[owner]
    in_floor = water.depth[gate] >= water.floor.end[hits["column"]]
    in_floor &= hits["column"] < settled_end(found["cell"][owner])
    return hits.compress(~np.isnan(hits["excess"]) & ~in_floor)


def settled_end(cell: Ints) -> Ints:
    """The column up to which the floor is settled by the time that a cell is searched."""
    return (cell + 2) * CELL


@kernel
def _spans(found: Candidates, behind: Floats, water: Water, drawn: Ints) -> tuple[Ints, Floats]:
    """For each column: its candidate, its number, the margin's top and stop gates, and the
    outline's. And for each candidate, its shade with the error."""
    spans = np.empty((sum([row.end - row.first + 2 for row in found]), 6), np.int64)
    shades, count, margin = np.empty((len(found), 2)), 0, (round(water.pulse) + 1) // 2
    for owner, row in enumerate(found):
        gates = drawn
        if not len(drawn) and row.is_box:
            gates = trace(water, row, behind[owner])
        elif not len(drawn):
            gates = np.full((row.end - row.first, 2), row.top)
            gates[:, 1] = row.stop
        shades[owner, 0], shades[owner, 1] = shade_of(row, water)
        top, stop = max(gates.min() - margin, 0), min(gates.max() + margin, behind.shape[1])
        if row.kind != Kind.SINGLE:
            stop = _dimmed_end(row, stop, behind[owner], 1 - shades[owner, 0], water)
        # A block's hits must not reach back into the one before.
        first = row.first - (row.first > row.cell * CELL)
        for column in range(first, min(row.end + 1, len(water.columns))):
            span, at = spans[count], column - row.first
            span[0], span[1], span[2], span[3] = owner, column, top, stop
            span[4], span[5] = (gates[at, 0], gates[at, 1]) if 0 <= at < len(gates) else (0, 0)
            count += 1
    return spans[:count], shades


@kernel
def _dimmed_end(row: Any, stop: int, behind: Floats, passed: float, water: Water) -> int:
    """A dense school dims its own lower part, which still holds fish. `passed` is a share."""
    for gate in range(stop, len(behind)):
        along = water.columns[row.first : row.end, gate]
        chance = 3 * water.scatter[row.cell, gate] / np.sqrt(len(along))
        if not along.mean() - passed * behind[gate] > chance + 0.3 * passed * abs(behind[gate]):
            return gate
    return len(behind)


def best_hit(hits: Hits) -> Any:
    return hits[np.lexsort(_ranking(hits))[0]]


def _ranking(hits: Hits) -> tuple[NDArray[Any], ...]:
    """Keys by which `lexsort` puts first the candidates that passed, with the highest score."""
    return hits["candidate"], -hits["score"], ~hits["passed"]


def without_overlaps(hits: Hits) -> Hits:
    """Each gate once, from the best candidate that holds it; those that add little are dropped."""
    hits = hits.take(np.lexsort((hits["gate"], hits["column"], *_ranking(hits))))
    starts = np.flatnonzero(np.diff(hits["candidate"], prepend=-1))
    if len(starts) == 1:
        return hits
    column, gate = hits["column"] - hits["column"].min(), hits["gate"]
    holder = np.full((column.max() + 1, gate.max() + 1), -1)
    outlined = np.zeros(holder.shape, bool)
    for start, stop in zip(starts, [*starts[1:], len(hits)], strict=True):
        own = np.arange(start, stop)
        inside = own[hits["inside"][own]]
        new = inside[~outlined[column[inside], gate[inside]]]
        is_clear = hits["snr"][new].sum() > _MIN_NEW_SNR * np.sqrt(len(new))
        if not len(new) or not (is_clear or len(new) >= _MIN_NEW_SHARE * len(inside)):
            continue
        brightness = hits["backscatter"][new].mean()
        if outlined.any() and brightness < _MIN_NEW_BRIGHTNESS * hits["backscatter"][inside].mean():
            continue
        free = own[holder[column[own], gate[own]] < 0]
        holder[column[free], gate[free]] = free
        outlined[column[inside], gate[inside]] = True
    kept = hits.take(holder[holder >= 0])
    kept["inside"] = outlined[holder >= 0]
    return kept
