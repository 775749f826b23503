"""The return of the water alone, and its noise, cell by cell and gate by gate."""

from dataclasses import dataclass, fields

import numpy as np

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.jit import kernel
from fishlidar.core.robust import (
    SD_PER_MAD,
    insert_row,
    pooled_variance,
    read_medians,
    running_mean_within,
    running_median,
)
from fishlidar.processing._grid import Grid, group_moments

# Cells on either side. The window is 1 km, so that a 400 m school stays a minority in it.
WATER_CELLS = 11
NOISE_CELLS_BACK = 20
_CLIP_DEVIATIONS = 2.5
_LIT_ERRORS, _MIN_LIT_GATES = 30, 4


@dataclass(frozen=True)
class Level:
    """Arrays on (cell, gate), in the signal's units."""

    cell_mean: Floats
    level: Floats
    # Standard deviation of one pulse about its cell's mean.
    scatter: Floats
    # Standard error of `level`, were the water even.
    error: Floats

    @property
    def lit(self) -> Mask:
        """The cells in which the channel shows water at all, as it does not with its tube off."""
        return (self.level > _LIT_ERRORS * self.error).sum(axis=1) >= _MIN_LIT_GATES

    def or_else(self, other: "Level") -> "Level":
        lit = self.lit[:, None]
        names = [field.name for field in fields(Level)]
        return Level(*(np.where(lit, getattr(self, name), getattr(other, name)) for name in names))


@dataclass(frozen=True)
class Water(Level):
    # Standard deviation of one pulse about `level`: the scatter and the water's patchiness.
    noise: Floats


def estimate_level(signal: Floats, grid: Grid) -> Level:
    """`signal` is (pulse, gate), starts at a cell's first pulse, and is NaN where unusable."""
    pulses = grid.cell_pulses
    mean, variance = group_moments(signal, pulses, pulses // 2)
    within, _ = pooled_variance(variance, NOISE_CELLS_BACK, WATER_CELLS)
    of_mean = np.sqrt(within / pulses)
    # In even water a mean of the cells near the median is more precise than the median itself.
    median = running_median(mean, WATER_CELLS, WATER_CELLS)
    margin = _CLIP_DEVIATIONS * of_mean
    near, count = running_mean_within(mean, median - margin, median + margin, *[WATER_CELLS] * 2)
    level = np.where(count > 0, near, median)
    known = running_mean_within(mean, level - np.inf, level + np.inf, *[WATER_CELLS] * 2)[1]
    # Noise-free input must not divide by zero.
    least = np.float32(1e-4) * np.abs(level)
    return Level(
        cell_mean=mean,
        level=level,
        scatter=np.maximum(np.sqrt(within), least),
        error=np.maximum(of_mean / np.sqrt(np.maximum(known, 1)), least),
    )


def estimate_water(signal: Floats, grid: Grid) -> Water:
    found = estimate_level(signal, grid)
    within = found.scatter**2
    between = np.maximum(_spread(found.cell_mean, found.level) ** 2 - within / grid.cell_pulses, 0)
    return Water(**vars(found), noise=np.sqrt(within + between))


@kernel
def _spread(mean: Floats, level: Floats) -> Floats:
    """Robust standard deviation of the cells around each cell about its level."""
    cells, gates = mean.shape
    spread = np.empty_like(mean)
    ordered = np.empty((2 * WATER_CELLS + 2, gates), np.float32)
    counts, deviations = np.empty(gates, np.int32), np.empty(gates, np.float32)
    for cell in range(cells):
        ordered[:], counts[:] = np.inf, 0
        first = max(0, cell - WATER_CELLS)
        for other in range(first, min(cells, cell + WATER_CELLS + 1)):
            for gate in range(gates):
                deviations[gate] = SD_PER_MAD * abs(mean[other, gate] - level[cell, gate])
            insert_row(ordered[: other - first + 1], counts, deviations)
        read_medians(ordered, counts, spread[cell])
    return spread
