"""The search across pulses and gates: a bank of box filters, each find outlined and classed."""

import numpy as np

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.jit import kernel
from fishlidar.core.settings import DetectionSettings
from fishlidar.core.variables import Kind
from fishlidar.detection import _boxes as o
from fishlidar.detection import _look, _scan
from fishlidar.detection._bank import LENGTHS, MIN_SCHOOL_COLUMNS, STRUNG_SCORE, Bands, Length
from fishlidar.detection._classes import LENIENCY, Finds, classify, severity
from fishlidar.detection._clutter import Clutter
from fishlidar.detection._hits import HIT, Hits, make_hits
from fishlidar.detection._outline import outline_all
from fishlidar.processing import CELL, Sea

# The school for which the detection limit is stated.
_REFERENCE_LENGTH_M, _REFERENCE_HEIGHT_M = 30.0, 5.0
# The share of its echo that counts against white noise, given the blur and the boxes' steps.
_REFERENCE_SHARE = 0.73
# Over this growth of the water's depolarisation from just below the glint, fish cease to stand out.
_BELOW_GLINT_M, _DEPOLARISED = 4.0, (1.1, 1.6)
# Cells on either side that the flanks of a short box can reach.
_NEAR_CELLS = 2
_MAX_SINGLE_BOX_M = 4.0


class MatchedSearch:
    def __init__(self, sea: Sea, settings: DetectionSettings) -> None:
        self._sea, self._settings = sea, settings
        self._bands = Bands.of(sea.depth, settings.min_depth_m)
        self._banded = self._bands.means(sea.columns)
        self._reference = min(
            LENGTHS,
            key=lambda length: abs(length.columns * sea.grid.column_m - _REFERENCE_LENGTH_M),
        )
        self._clutter = Clutter.of(self._banded, sea, self._bands, self._threshold(self._reference))

    def hits(self, cells: range) -> Hits:
        """The hits of the boxes that belong to `cells`. They can reach into later cells."""
        finds = self.finds(cells)
        kind, significance = classify(finds, self._sea.gate_m)
        score = significance / finds.threshold
        passed = np.flatnonzero(score > np.where(kind == Kind.SINGLE, STRUNG_SCORE, 1))
        order = passed[np.lexsort((-score[passed], finds.cell[passed]))]
        chosen = order[_not_contained(finds.outline[order], finds.cell[order])]
        if not len(chosen):
            return np.zeros(0, HIT)

        find, column, gate = _padded_gates(finds.outline[chosen])
        find = chosen[find]
        hits = make_hits(
            self._sea,
            column,
            gate,
            finds.cell[find],
            finds.background[find, gate],
        )
        outline, look = finds.outline[find], finds.look
        hits["inside"] = (outline[:, o.FIRST] <= column) & (column < outline[:, o.END])
        hits["inside"] &= (outline[:, o.TOP] <= gate) & (gate < outline[:, o.STOP])
        hits["kind"], hits["score"], hits["significance"] = (
            kind[find],
            score[find],
            significance[find],
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            depolarisation = (1 + look[:, _look.CONTRAST]) / (1 + look[:, _look.CO_CONTRAST])
        hits["depolarisation"] = np.where(np.isfinite(depolarisation), depolarisation, np.nan)[find]
        hits["shadow"] = look[find, _look.SHADOW]
        return hits[~np.isnan(hits["excess"])]

    def finds(self, cells: range) -> Finds:
        sea, clutter = self._sea, self._clutter
        usable = sea.usable_columns
        sums = np.where(usable[:, None], self._banded, np.float32(0))
        counts, unit = usable.astype(np.float32), 1
        lowest = np.fmin(self._lowest_nearby(), clutter.level)
        bands = self._bands.top, self._bands.stop
        too_tall = (bands[1] - bands[0]) * sea.gate_m > _MAX_SINGLE_BOX_M
        buried = bands[1] * sea.gate_m > sea.cell_bottom[:, None]
        scatter = sea.water.scatter / np.float32(np.sqrt(sea.grid.stack))
        found, blocked = [], None
        for length in LENGTHS:
            while unit < length.unit:
                (sums, counts), unit = _scan.halve(sums, counts), 2 * unit
            if blocked != (unit, length.block):
                blocks, blocked = (
                    _scan.block_means(sums, counts, length.block),
                    (unit, length.block),
                )
            shape = length.unit, length.box, length.guard, length.block
            threshold, patchiness = self._threshold(length), clutter.patchiness(length)
            patchiness[buried] = np.inf
            is_single = length.columns < MIN_SCHOOL_COLUMNS
            if is_single:
                patchiness[:, too_tall] = np.inf
            proposals = _scan.scan(
                sums,
                counts,
                blocks,
                shape,
                (cells.start, cells.stop),
                clutter.level,
                lowest,
                clutter.white,
                patchiness,
                bands,
                threshold * (STRUNG_SCORE if is_single else 1),
                LENIENCY**2,
            )
            outline, look, background = outline_all(
                sea.columns,
                sea.columns[:0] if sea.co_columns is None else sea.co_columns,
                proposals,
                shape,
                bands,
                sea.water.level,
                scatter,
                sea.rough_loss,
                sea.gate_m,
                round(sea.beam.pulse_length_m / sea.gate_m),
            )
            guard_start = proposals[:, _scan.START].astype(int) - length.unit * length.guard
            found.append(
                Finds(
                    box_columns=np.full(len(proposals), length.columns),
                    cell=np.maximum(guard_start, 0) // CELL,
                    excess=proposals[:, _scan.EXCESS],
                    white=proposals[:, _scan.WHITE],
                    patchiness=proposals[:, _scan.PATCH],
                    threshold=np.full(len(proposals), threshold),
                    outline=outline,
                    look=look,
                    background=background,
                )
            )
        return Finds(*(np.concatenate(field) for field in zip(*found, strict=True)))

    def limit(self) -> Floats:
        """The backscatter at which the reference school reaches the threshold, on (cell, gate)."""
        sea, clutter, bands, length = self._sea, self._clutter, self._bands, self._reference
        height = bands.stop - bands.top
        chosen = height == height[np.abs(height * sea.gate_m - _REFERENCE_HEIGHT_M).argmin()]
        white = clutter.white * np.float32(1 / length.columns + 1 / _scan.WATER_COLUMNS)
        patchiness = self._multiple_for_fish() ** 2 * clutter.patchiness(length)
        excess = self._threshold(length) * np.sqrt(white / _REFERENCE_SHARE**2 + patchiness)
        with np.errstate(divide="ignore"):
            by_band = (excess / bands.means(1 / sea.to_backscatter))[:, chosen]
        centres = (bands.top + bands.stop - 1)[chosen] / 2
        place = np.interp(np.arange(len(sea.depth)), centres, np.arange(len(centres)))
        above, share = place.astype(int), (place % 1).astype(np.float32)
        below = np.minimum(above + 1, len(centres) - 1)
        return by_band[:, above] ** (1 - share) * by_band[:, below] ** share

    def _multiple_for_fish(self) -> Floats:
        """Of the patchiness, on (cell, band). In water that has depolarised, fish look like it."""
        sea, bands = self._sea, self._bands
        if sea.co_level is None:
            return np.ones_like(self._clutter.level)
        depth_m = (bands.top + bands.stop) / 2 * sea.gate_m
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = self._clutter.level / bands.means(sea.co_level)
            growth = ratio / ratio[:, [np.abs(depth_m - _BELOW_GLINT_M).argmin()]]
        like_water = np.interp(np.nan_to_num(growth), _DEPOLARISED, [0, 1])
        return (1 + (severity(depth_m) - 1) * like_water).astype(np.float32)

    def _threshold(self, length: Length) -> float:
        rate = self._settings.false_alarms_per_km
        return self._bands.threshold(length, self._sea.grid.column_m, rate)

    def _lowest_nearby(self) -> Floats:
        means = self._bands.means(self._sea.water.cell_mean)
        lowest = means.copy()
        for shift in range(1, _NEAR_CELLS + 1):
            lowest[shift:] = np.fmin(lowest[shift:], means[:-shift])
            lowest[:-shift] = np.fmin(lowest[:-shift], means[shift:])
        return lowest


@kernel
def _not_contained(outlines: Ints, cell: Ints) -> Mask:
    """The outlines that lie within no earlier one of their cell. Many boxes find one target."""
    kept = np.ones(len(cell), np.bool_)
    for index in range(len(cell)):
        one, earlier = outlines[index], index - 1
        while kept[index] and earlier >= 0 and cell[earlier] == cell[index]:
            other = outlines[earlier]
            along = other[o.FIRST] <= one[o.FIRST] and one[o.END] <= other[o.END]
            kept[index] = not (
                along and other[o.TOP] <= one[o.TOP] and one[o.STOP] <= other[o.STOP]
            )
            earlier -= 1
    return kept


def _padded_gates(outlines: Ints) -> tuple[Ints, Ints, Ints]:
    """For every gate of every padded outline: the outline's index, the column and the gate."""
    height = outlines[:, o.PAD_STOP] - outlines[:, o.PAD_TOP]
    size = height * (outlines[:, o.PAD_END] - outlines[:, o.PAD_FIRST])
    index = np.repeat(np.arange(len(outlines)), size)
    along, down = np.divmod(np.arange(len(index)) - (np.cumsum(size) - size)[index], height[index])
    return index, outlines[index, o.PAD_FIRST] + along, outlines[index, o.PAD_TOP] + down
