"""The background: the return of the water alone, and its noise, cell by cell and gate by gate."""

from dataclasses import dataclass, fields

import numpy as np

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.robust import (
    pooled_variance,
    running_mean_within,
    running_median,
    running_spread,
)
from fishlidar.processing._grid import Grid, group_moments

_CLIP_DEVIATIONS = 2.5
# A channel shows water if it stands this many errors high, in this many gates.
_LIT_ERRORS = 30
_MIN_LIT_GATES = 4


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
    def has_light(self) -> Mask:
        """The cells in which the channel shows water at all, as it does not with its tube off."""
        return (self.level > _LIT_ERRORS * self.error).sum(axis=1) >= _MIN_LIT_GATES

    def or_else(self, other: "Level") -> "Level":
        lit = self.has_light[:, None]
        names = [field.name for field in fields(Level)]
        return Level(*(np.where(lit, getattr(self, name), getattr(other, name)) for name in names))


@dataclass(frozen=True)
class Background(Level):
    # Standard deviation of one pulse about `level`: the scatter and the water's patchiness.
    noise: Floats


def estimate_level(signal: Floats, grid: Grid, resolution: Floats) -> Level:
    """`signal` is (pulse, gate), starts at a cell's first pulse, and is NaN where it is not water.

    `resolution` is, for each cell, the step of a digitizer too quiet for averaging to refine.
    """
    pulses, reach = grid.cell_pulses, grid.background_cells
    mean, variance = group_moments(signal, pulses, pulses // 2)
    within, _ = pooled_variance(variance, grid.noise_cells, reach)
    of_mean = np.sqrt(within / pulses)
    # In even water a mean of the cells near the median is more precise than the median itself.
    median = running_median(mean, reach, reach)
    margin = _CLIP_DEVIATIONS * of_mean
    near, count = running_mean_within(mean, median - margin, median + margin, reach, reach)
    level = np.where(count > 0, near, median)
    known = running_mean_within(mean, level - np.inf, level + np.inf, reach, reach)[1]
    # Noise-free input must not divide by zero.
    least = np.maximum(np.float32(1e-4) * np.abs(level), resolution[:, None] / np.float32(12**0.5))
    return Level(
        cell_mean=mean,
        level=level,
        scatter=np.maximum(np.sqrt(within), least),
        error=np.maximum(of_mean / np.sqrt(np.maximum(known, 1)), least),
    )


def estimate_background(signal: Floats, grid: Grid, resolution: Floats) -> Background:
    found = estimate_level(signal, grid, resolution)
    within = found.scatter**2
    between = np.maximum(
        running_spread(found.cell_mean, found.level, grid.background_cells) ** 2
        - within / grid.cell_pulses,
        0,
    )
    return Background(**vars(found), noise=np.sqrt(within + between))
