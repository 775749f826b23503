"""Random schools and single fish, sized as those that NOAA marked in the Gulf of Mexico."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from fishlidar.core.arrays import Floats
from fishlidar.core.variables import UNSEARCHED, Kind

CONTRASTS = (0.1, 20.0)
# Quantiles of 228 schools (Churnside et al. 2017), with a metre of blur taken off the heights.
_SHARES = (0, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 1)
_LENGTHS_M = (8, 11, 16, 19, 30, 57, 100, 220)
_HEIGHTS_M = (1, 1.6, 2.6, 3.9, 5.3, 9.6, 12.7, 13.7)
_AT_THE_SURFACE = 0.15
# Schools are found some way below the penetration depth, and singles are not.
_BELOW_THE_LIGHT_M = 12.0
_SHALLOWEST_SINGLE_M = 1.1
_SINGLE_M = 0.3
_ABOVE_THE_FLOOR_M = 0.5
# So far apart that the water's level is still measured on water. A single lies halfway.
_APART_M = (200.0, 340.0)
# Fish depolarise: their contrast in a co-polarised channel is this share of that in a crossed one.
_CO_SHARES = (0.08, 0.3)
# The two-way optical thickness of a metre of fish of contrast 1.
_SHADING_PER_M = (0.01, 0.06)
# The deviation of a school's edges, as a share of its height, and of its density's logarithm.
_MOST_RAGGED = 0.3
_RAGGED_M = 4.0
_LEAST_COLUMNS = 3


@dataclass(frozen=True)
class Target:
    kind: Kind
    first_pulse: int
    # For each of its pulses: the depths between which it lies, and its contrast.
    top_m: Floats
    bottom_m: Floats
    contrast: Floats
    co_share: float
    shading_per_m: float

    @property
    def pulses(self) -> slice:
        return slice(self.first_pulse, self.first_pulse + len(self.top_m))

    def seen_at(self, depth: Floats, step_m: float) -> tuple[Floats, Floats]:
        """On (pulse, depth): the fish's contrast, dimmed by those above; and the light left."""
        top, bottom, contrast = (one[:, None] for one in (self.top_m, self.bottom_m, self.contrast))
        above, below = (np.clip(depth + side * step_m / 2, top, bottom) for side in (-1, 1))
        left = np.exp(-self.shading_per_m * contrast * ((above + below) / 2 - top))
        return contrast * (below - above) / step_m * left, left


def draw_targets(clean: xr.Dataset, stack: int, random: np.random.Generator) -> Iterator[Target]:
    """Along a flight, in searched water where it holds no such target of its own."""
    distance, pulse_m = clean["distance"].values, float(clean["spacing"].median())
    floor_m = np.fmin(clean["water_depth"].values - _ABOVE_THE_FLOOR_M, clean["depth"].values[-1])
    lit_m, is_free = clean["penetration_depth"].values, clean["quality"].values & UNSEARCHED == 0
    free = {kind: is_free & ~_holds(clean, kind, stack) for kind in (Kind.SCHOOL, Kind.SINGLE)}
    at_m, kind = random.uniform(0, _APART_M[1] / 2), random.choice(list(free))
    while (first := int(np.searchsorted(distance, at_m))) < len(distance):
        if kind == Kind.SCHOOL:
            length_m = np.interp(random.random(), _SHARES, _LENGTHS_M)
            count = max(round(length_m / pulse_m), _LEAST_COLUMNS * stack)
        else:
            count = stack * (1 + (random.random() < 1 / 4))
        span = slice(first, first + count)
        if span.stop <= len(distance) and free[kind][span].all():
            room = first, count, float(floor_m[span].min()), float(lit_m[span].min())
            target = (
                _school(*room, pulse_m, random) if kind == Kind.SCHOOL else _single(*room, random)
            )
            yield from [target] if target else []
        at_m += count * pulse_m + random.uniform(*_APART_M) / 2
        kind = Kind.SINGLE if kind == Kind.SCHOOL else Kind.SCHOOL


def _holds(flight: xr.Dataset, kind: Kind, stack: int) -> np.ndarray:
    held, own = np.zeros(flight.sizes["pulse"], bool), flight["detection_kind"].values == kind
    ends = (flight[f"detection_{end}_pulse"].values[own] for end in ("first", "last"))
    for first, last in zip(*ends, strict=True):
        held[max(first - _LEAST_COLUMNS * stack, 0) : last + 1 + _LEAST_COLUMNS * stack] = True
    return held


def _school(
    first: int,
    count: int,
    floor_m: float,
    lit_m: float,
    pulse_m: float,
    random: np.random.Generator,
) -> Target | None:
    def wander() -> Floats:
        reach = max(_RAGGED_M / pulse_m, 0.5)
        smooth = gaussian_filter1d(random.standard_normal(count + round(50 * reach)), reach)
        return smooth[:count] / smooth.std()

    height = min(np.interp(random.random(), _SHARES, _HEIGHTS_M), floor_m)
    if not height >= _HEIGHTS_M[0]:
        return None
    deepest = np.fmin(floor_m - height, lit_m + _BELOW_THE_LIGHT_M)
    top = random.uniform(0, deepest) * (random.random() > _AT_THE_SURFACE)
    along = (2 * np.arange(count) + 1) / count - 1
    half, ragged = np.sqrt(1 - random.integers(2) * along**2) / 2, random.uniform(0, _MOST_RAGGED)
    upper, lower = (half * np.exp(ragged * wander()) for _ in range(2))
    scale = height / (upper.max() + lower.max())
    density = np.exp(ragged * wander())
    density /= np.average(density, weights=upper + lower)
    return Target(
        Kind.SCHOOL,
        first,
        top + scale * (upper.max() - upper),
        top + scale * (upper.max() + lower),
        density * _spread(random, *CONTRASTS),
        _spread(random, *_CO_SHARES),
        _spread(random, *_SHADING_PER_M),
    )


def _single(
    first: int, count: int, floor_m: float, lit_m: float, random: np.random.Generator
) -> Target | None:
    if not (deepest := np.fmin(floor_m - _SINGLE_M, lit_m)) > _SHALLOWEST_SINGLE_M:
        return None
    top = np.full(count, random.uniform(_SHALLOWEST_SINGLE_M, deepest))
    contrast = np.full(count, _spread(random, *CONTRASTS))
    return Target(
        Kind.SINGLE, first, top, top + _SINGLE_M, contrast, _spread(random, *_CO_SHARES), 0
    )


def _spread(random: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())
