"""What a box filter's output does in water without fish.

Two things move it. White noise (the receiver, shot noise, the laser's energy) is new in each column
and averages out along a box. Patchiness does not average out, and grows with the box's length. Both
are measured on whole bands, so the correlation between gates needs no model.
"""

from dataclasses import dataclass

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.jit import kernel
from fishlidar.core.robust import pooled_variance, quantile, running_median
from fishlidar.detection._bank import Bands, Length
from fishlidar.processing import CELL, NOISE_CELLS_BACK, WATER_CELLS, Sea, group_means

_FINE = 4
_PATCH_CELLS = 8
# From the median of a cell's mean absolute step, and of single steps, to a Gaussian's deviation.
_FINE_SD, _COARSE_SD = 0.93, 1.048

# Patchiness is far from Gaussian: fronts, plumes and internal waves reach many times its typical
# size. These multiples, and the contrast that any water may show, were set on NOAA's flight.
_FINE_MULTIPLE, _COARSE_MULTIPLE, _DRIFT_MULTIPLE = 1.55, 0.47, 2.2
_LEAST_CONTRAST, _LEAST_SINGLE_CONTRAST = 0.034, 0.03
# Deep water's return also varies with all the water above it, so its least contrast is greater.
_DEEPENING_M, _DEEPENING = (6.0, 14.0), (1.0, 2.0)
# A measured variance counts as patchiness only beyond this multiple of its white part.
_FINE_MARGIN, _COARSE_MARGIN, _DRIFT_MARGIN = 1.2, 1.5, 1.55
# In the dark a chance excess would cost depth, so there the margins are this much wider.
_DARK_DOUBT = 2.0
# Water cannot vary by much more than itself, so where it has faded chance excesses do no harm.
_MAX_CONTRAST = 0.3
# Gates are dark where the water's return is below this many deviations.
_DARK = 3.0
_MIN_DARK_BANDS = 30
# Water whose well-lit gates vary by less than this is even, and its least contrast is lower.
_WELL_LIT, _UNEVEN, _EVENEST = 10.0, 0.012, 0.3
# A receiver that rings leaves ripples in the dark, which wander by this share of their height.
_RIPPLE_M, _RIPPLE_WANDER = 3.0, 0.15


@dataclass(frozen=True)
class Clutter:
    """Arrays on (cell, band). All but `level` are variances."""

    level: Floats
    white: Floats
    fine: Floats
    coarse: Floats
    # The receiver's slow wander, which is there also where the water is not.
    drift: Floats
    # The square of the level, weighted for depth.
    squared_level: Floats

    @classmethod
    def of(cls, banded: Floats, sea: Sea, bands: Bands, threshold: float) -> "Clutter":
        """`banded` is the sea's columns averaged over `bands`."""
        level = bands.means(sea.water.level)
        squared_steps, _ = _step_moments(banded, CELL)
        white, cells = pooled_variance(squared_steps / 2, NOISE_CELLS_BACK, WATER_CELLS)
        white = np.maximum(white, (np.float32(1e-4) * level) ** 2)
        fine_means = group_means(banded, _FINE)
        fine = _step_moments(fine_means, CELL // _FINE)[1]
        coarse = _step_moments(group_means(fine_means, CELL // _FINE), 1)[1]
        fine, coarse = (
            np.nan_to_num(np.float32(sd) * running_median(steps, _PATCH_CELLS - 1, _PATCH_CELLS))
            ** 2
            for sd, steps in ((_FINE_SD, fine), (_COARSE_SD, coarse))
        )
        of_cell = white / CELL
        dark = level**2 < _DARK**2 * white
        drift = _drift_ratio(coarse, of_cell, dark) * of_cell
        doubt = np.where(dark, np.float32(_DARK_DOUBT), np.float32(1))
        lag = round(_RIPPLE_M / sea.gate_m)
        ripple = _ripple(sea.water.level, sea.water.scatter, sea.water.error, lag)
        drift = np.maximum(drift, (np.float32(_RIPPLE_WANDER) * ripple[:, None]) ** 2)
        middle = (bands.top + bands.stop) / 2 * sea.gate_m
        deepening = np.interp(middle, _DEEPENING_M, _DEEPENING).astype(np.float32)
        unevenness = _unevenness(coarse - of_cell, level, level**2 > _WELL_LIT**2 * white)
        # Where the baseline lies below zero, the water's return is that much more than it seems.
        light = level - np.minimum(np.fmin.reduce(level, axis=1, keepdims=True), 0)
        cap = (_MAX_CONTRAST * light) ** 2
        # Student's t: a variance from few samples must not be trusted as far.
        degrees_of_freedom = 10 * np.maximum(cells, 0.5)
        return cls(
            level=level,
            white=white
            * (1 + threshold**2 / (2 * degrees_of_freedom))
            ** np.where(cells < 8, 2, 1).astype("f4"),
            fine=np.clip(fine - doubt * _FINE_MARGIN * white / _FINE, 0, cap),
            coarse=np.clip(coarse - doubt * _COARSE_MARGIN * of_cell, 0, cap),
            drift=drift,
            squared_level=(unevenness * deepening * light) ** 2,
        )

    def patchiness(self, length: Length) -> Floats:
        """The variance that a box of this length has beyond white noise."""
        cells = length.columns / CELL
        least = _LEAST_SINGLE_CONTRAST if length.columns < 3 else _LEAST_CONTRAST
        measured = np.maximum(
            _FINE_MULTIPLE**2 * min(max(2 * cells, 0.5), 2) ** 0.5 * self.fine,
            _COARSE_MULTIPLE**2 * cells**1.5 * self.coarse,
        )
        always = least**2 * max(1, cells / 1.5) * self.squared_level
        return measured + always + _DRIFT_MULTIPLE**2 * max(0.5, cells) * self.drift


def _unevenness(variance: Floats, level: Floats, lit: Floats) -> Floats:
    """Per cell, the share of the least contrast that applies: 1 where there is no telling."""
    with np.errstate(invalid="ignore", divide="ignore"):
        relative = np.where(lit, variance / level**2, 0).sum(axis=1) / lit.sum(axis=1)
    share = np.clip(np.sqrt(np.maximum(relative, 0)) / _UNEVEN, _EVENEST, 1)
    return np.nan_to_num(share, nan=1).astype(np.float32)[:, None]


def _drift_ratio(measured: Floats, white: Floats, dark: Floats) -> Floats:
    """Per cell, the dark gates' variance beyond white noise, as a multiple of it.

    One band has too few cells to tell a little drift from chance; all the dark ones together do.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.where(dark, np.minimum(np.sqrt(measured / white), 3), 0)
        count = dark.sum(axis=1, keepdims=True)
        mean = ratios.sum(axis=1, keepdims=True) / count
    excess = np.where(count >= _MIN_DARK_BANDS, np.maximum(mean**2 - _DRIFT_MARGIN, 0), 0)
    return excess.astype(np.float32)


@kernel
def _ripple(level: Floats, scatter: Floats, error: Floats, lag: int) -> Floats:
    """Per cell, how far the dark level commonly rises with depth or lies below zero."""
    cells, gates = level.shape
    ripple, rises = np.zeros(cells, np.float32), np.empty(gates, np.float32)
    for cell in range(cells):
        count = 0
        for gate in range(0, gates - lag, max(lag // 3, 1)):
            if level[cell, gate] < _DARK * scatter[cell, gate]:
                rise = max(level[cell, gate + lag], 0) - level[cell, gate]
                rises[count] = rise - 3 * error[cell, gate]
                count += not np.isnan(rise)
        if count >= 4:
            ripple[cell] = max(quantile(rises[:count], 0.85), 0)
    return ripple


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
