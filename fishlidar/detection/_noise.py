"""The noise model: what a box filter's output does in water without fish.

White noise (the receiver, shot noise, the laser's energy) is new in each column and averages out
along a box. Patchiness does not average out, and grows with the box's length. Both are measured on
whole bands, so the correlation between gates needs no model.
"""

from dataclasses import dataclass

import numpy as np

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.detection_settings import NoiseSettings
from fishlidar.core.jit import kernel
from fishlidar.core.robust import pooled_variance, running_median
from fishlidar.detection._bank import Bands
from fishlidar.processing import CELL, WaterColumn, group_means, group_moments

# Patchiness is measured between means over about these two lengths.
_FINE_M = 10.7
_COARSE_M = 42.7
# It is pooled this far to either side.
_PATCH_REACH_M = 340.0
# From the median of a cell's mean absolute step to a Gaussian's deviation, by the number of steps.
_SD_PER_STEP = {1: 1.048, 2: 0.97, 4: 0.93}
# A measured variance counts only beyond this multiple of its white part. In the dark a chance
# excess would cost depth, so there the first two are doubled.
_FINE_MARGIN = 1.2
_COARSE_MARGIN = 1.5
_DRIFT_MARGIN = 1.55
# The water's return, in deviations of one column, under which it is dark and over which well lit.
_DARK = 3.0
_WELL_LIT = 10.0
# The dark is made of spikes if their typical size is this many times their root mean square.
_SPARSE = 5.0
# Fewer dark bands, or values, say nothing of the drift or of the spikes.
_MIN_DARK_BANDS = 30
_MIN_DARK_VALUES = 160
# Water cannot vary by much more than itself, so where it has faded chance excesses do no harm.
_MAX_CONTRAST = 0.3
# Deep water's return also varies with all the water above it.
_DEEPENING_M = (6.0, 14.0)
# Real water varies along the track by at least this share of its return.
_UNEVEN = 0.012
# In water that varies less, `least_contrast` is scaled down in proportion, but not below this.
_EVENEST = 0.3
# The receiver's ringing wanders by this share of its height.
_RINGING_WANDER = 0.15


@dataclass(frozen=True)
class NoiseModel:
    """Arrays on (cell, band). All but `level` are variances."""

    level: Floats
    white: Floats
    fine: Floats
    coarse: Floats
    # The receiver's slow wander, which is there also where the water is not.
    drift: Floats
    least: Floats
    settings: NoiseSettings

    @classmethod
    def of(
        cls,
        banded: Floats,
        water: WaterColumn,
        bands: Bands,
        threshold: float,
        settings: NoiseSettings,
    ) -> "NoiseModel":
        """`banded` is the water's columns averaged over `bands`."""
        grid, level = water.grid, bands.means(water.background.level)
        squared_steps = _step_moments(banded, CELL)[0]
        white, cells = pooled_variance(squared_steps / 2, grid.noise_cells, grid.background_cells)
        white = np.maximum(white, (np.float32(1e-4) * level) ** 2)
        dark = level**2 < _DARK**2 * white
        reach = grid.cells(_PATCH_REACH_M)

        def between(length_m: float) -> tuple[Floats, Floats]:
            """The variance between means of about this length, and its white part."""
            size = int(np.clip(2 ** round(np.log2(length_m / grid.column_m)), 2, CELL))
            steps = _step_moments(group_means(banded, size), CELL // size)[1]
            deviation = _SD_PER_STEP.get(CELL // size, 0.9) * running_median(
                steps, reach - 1, reach
            )
            return np.fmax(deviation, 0) ** 2, white / size

        (fine, fine_white), (coarse, coarse_white) = between(_FINE_M), between(_COARSE_M)
        margin = np.where(dark, np.float32(2), np.float32(1))
        # Where the baseline lies below zero, the water's return is that much more than it seems.
        undershoot = -np.minimum(np.fmin.reduce(level, axis=1, keepdims=True), 0)
        light = level + undershoot
        cap = (_MAX_CONTRAST * light) ** 2
        middle = (bands.top + bands.stop) / 2 * water.gate_m
        deepening = np.interp(middle, _DEEPENING_M, [1, settings.deep_factor]).astype(np.float32)
        unevenness = _unevenness(coarse - coarse_white, level, level**2 > _WELL_LIT**2 * white)
        ripple = _RINGING_WANDER * _ripple(water)[:, None]
        # Student's t: a variance from few samples must not be trusted as far.
        inflation = 1 + threshold**2 / (20 * np.maximum(cells, 0.5))
        return cls(
            level=level,
            white=white * np.where(cells < 8, inflation**2, inflation),
            fine=np.clip(fine - margin * _FINE_MARGIN * fine_white, 0, cap),
            coarse=np.clip(coarse - margin * _COARSE_MARGIN * coarse_white, 0, cap),
            drift=np.maximum(_drift_ratio(coarse, coarse_white, dark) * coarse_white, ripple**2),
            # The steps of a quiet digitizer lie along the track, and so do not average out.
            least=(settings.least_contrast * unevenness * deepening * light) ** 2
            + water.searched.resolution[:, None] ** 2 / 12,
            settings=settings,
        )

    def patchiness(self, length_m: float) -> Floats:
        """The variance that a box of this length has beyond white noise."""
        scale, own = length_m / _COARSE_M, self.settings
        measured = np.maximum(
            own.fine_multiple**2 * min(max(2 * scale, 0.5), 2) ** 0.5 * self.fine,
            own.coarse_multiple**2 * scale**1.5 * self.coarse,
        )
        drift = own.drift_multiple**2 * max(0.5, scale) * self.drift
        return (measured + max(1, scale / 1.5) * self.least + drift).astype("f4", copy=False)


def photon_size(water: WaterColumn) -> Floats:
    """For each cell, what one spike adds to a gate where the dark is made of sparse spikes.

    A spike is how far a dark gate stands above both its neighbours along the track. Their typical
    size is three times their root mean square in Gaussian noise, and far more if they are sparse.
    """
    second, third, count = _dark_moments(water.columns, *group_moments(water.columns, CELL, 4))
    with np.errstate(invalid="ignore", divide="ignore"):
        size = third / second
        sparseness = np.where(count >= _MIN_DARK_VALUES, size / np.sqrt(second / count), 0)
    window = water.grid.background_cells, water.grid.background_cells
    is_sparse = running_median(sparseness, *window) > _SPARSE
    return np.where(
        is_sparse,
        2 * running_median(np.where(sparseness > _SPARSE, size, np.nan), *window),
        np.float32(0),
    )


def _unevenness(variance: Floats, level: Floats, well_lit: Mask) -> Floats:
    """Per cell, the share of the least contrast that applies: 1 where there is no telling."""
    with np.errstate(invalid="ignore", divide="ignore"):
        relative = np.where(well_lit, variance / level**2, 0).sum(axis=1) / well_lit.sum(axis=1)
    share = np.clip(np.sqrt(np.maximum(relative, 0)) / _UNEVEN, _EVENEST, 1)
    return np.nan_to_num(share, nan=1).astype(np.float32)[:, None]


def _drift_ratio(measured: Floats, white: Floats, dark: Mask) -> Floats:
    """Per cell, the dark gates' variance beyond white noise, as a multiple of it.

    One band has too few cells to tell a little drift from chance; all the dark ones together do.
    """
    with np.errstate(all="ignore"):
        ratios = np.where(dark, np.minimum(np.sqrt(measured / white), 3), 0)
        count = dark.sum(axis=1, keepdims=True)
        mean = ratios.sum(axis=1, keepdims=True) / count
    excess = np.where(count >= _MIN_DARK_BANDS, np.maximum(mean**2 - _DRIFT_MARGIN, 0), 0)
    return excess.astype(np.float32)


def _ripple(water: WaterColumn) -> Floats:
    """Per cell, how far the dark level rises with depth or lies below zero, as water's cannot."""
    level, lag = water.background.level, round(3 / water.gate_m)
    rise = np.maximum(level[:, lag:], 0) - level[:, :-lag] - 3 * water.background.error[:, :-lag]
    dark = (level < _DARK * water.background.scatter)[:, :-lag] & ~np.isnan(rise)
    ordered = np.sort(np.where(dark, rise, np.inf), axis=1)
    common = ordered[np.arange(len(level)), (0.85 * dark.sum(axis=1)).astype(int)]
    return np.where(dark.sum(axis=1) >= 8, np.maximum(common, 0), np.float32(0))


@kernel
def _dark_moments(
    columns: Floats, level: Floats, variance: Floats
) -> tuple[Floats, Floats, Floats]:
    second, third, count = np.zeros(len(level)), np.zeros(len(level)), np.zeros(len(level))
    for column in range(1, len(columns) - 1):
        cell = column // CELL
        for gate in range(columns.shape[1]):
            before, after = columns[column - 1, gate], columns[column + 1, gate]
            excess = np.float64(columns[column, gate] - max(before, after))
            if level[cell, gate] ** 2 < variance[cell, gate] and not np.isnan(
                excess + before + after
            ):
                excess = max(excess, np.float64(0))
                second[cell] += excess * excess
                third[cell] += excess * excess * excess
                count[cell] += 1
    return second, third, count


@kernel
def _step_moments(values: Floats, size: int) -> tuple[Floats, Floats]:
    """Mean square and mean size of the steps that lead into each group of `size` rows."""
    rows, bands = values.shape
    groups = (rows + size - 1) // size
    squares = np.zeros((groups, bands), np.float32)
    sizes = np.zeros((groups, bands), np.float32)
    count = np.empty(bands, np.float32)
    for group in range(groups):
        count[:] = 0
        for row in range(max(1, group * size), min(rows, (group + 1) * size)):
            for band in range(bands):
                step = values[row, band] - values[row - 1, band]
                known = not np.isnan(step)
                step = step if known else np.float32(0)
                squares[group, band] += step * step
                sizes[group, band] += abs(step)
                count[band] += np.float32(known)
        for band in range(bands):
            enough = count[band] if 2 * count[band] >= size else np.float32(np.nan)
            squares[group, band] /= enough
            sizes[group, band] /= enough
    return squares, sizes
