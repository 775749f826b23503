"""A whole flight reduced to a picture's width."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Ints, Times
from fishlidar.core.cells import profiles_at
from fishlidar.core.variables import Quality
from fishlidar.core.waveforms import profile_of
from fishlidar.display import _style
from fishlidar.processing import Beam

Pool = Callable[[Any, int], NDArray[Any]]

# What a review says of a pulse, as further bits of its quality.
REVIEW_FLAGS = {"bad_data": 1 << 16, "off_effort": 1 << 17, "bottom_corrected": 1 << 18}
_PULSES_PER_READ = 8192
_MIN_DEPTH_SHOWN_M = 15.0


def pool_maximum(values: Floats, size: int, axis: int = 0) -> Floats:
    """The highest of each `size` values, so that one bright pulse survives. NaN is passed over."""
    if size == 1:
        return values
    values = np.moveaxis(values, axis, 0)
    whole = len(values) // size * size
    pooled = np.fmax.reduce(values[:whole].reshape(-1, size, *values.shape[1:]), axis=1)
    if whole < len(values):
        pooled = np.concatenate([pooled, np.fmax.reduce(values[whole:], keepdims=True)])
    return np.moveaxis(pooled, 0, axis)


def pool_mean(values: Floats, size: int, axis: int = 0) -> Floats:
    """The mean of each `size` values. NaN is passed over."""
    if size == 1:
        return values
    starts, known = np.arange(0, values.shape[axis], size), np.isfinite(values)
    total = np.add.reduceat(np.where(known, values, 0.0), starts, axis, dtype=float)
    count = np.add.reduceat(known, starts, axis, dtype=int)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def pulses_per_column(pulses: int, columns: int) -> int:
    return max(1, math.ceil(pulses / columns))


def pool_first(values: NDArray[Any], size: int) -> NDArray[Any]:
    return values[::size].copy()


def pool_flags(values: Ints, size: int) -> Ints:
    return np.bitwise_or.reduceat(values.astype(int), np.arange(0, len(values), size))


def read_pooled(values: xr.DataArray, size: int, pool: Pool = pool_maximum) -> NDArray[Any]:
    """A variable along `pulse`, pooled a slice at a time so that it is never in memory whole."""
    step = size * max(1, _PULSES_PER_READ // size)
    starts = range(0, values.shape[0], step)
    return np.concatenate([pool(values.variable[at : at + step].values, size) for at in starts])


def log_signal(signal: Floats) -> Floats:
    """log₁₀ of amperes. Noise below zero becomes very faint, as it is not missing."""
    return np.log10(np.maximum(signal, _style.FAINTEST_A))


def decades_lost(flight: xr.Dataset, pulses: slice, size: int) -> Floats:
    """What undoes attenuation when added to `preview_signal`, for each `size` of these pulses.

    It is NaN below the penetration depth, where it would only magnify noise.
    """
    middles = np.minimum(np.arange(pulses.start, pulses.stop, size) + size // 2, pulses.stop - 1)
    passed = profiles_at(flight, "transmission", middles)
    alpha, lit_m = (
        read_pooled(flight[name][pulses], size, pool_mean)[:, None]
        for name in ("alpha", "penetration_depth")
    )
    depth = flight["depth"].values
    # A file of an earlier release has only α, and so has a flight whose cells were cut.
    by_alpha = 2 * alpha * depth / Beam.of(profile_of(flight)).depth_per_path / np.log(10)
    return np.where(depth > lit_m, np.nan, np.where(np.isnan(passed), by_alpha, -np.log10(passed)))


def depth_edges(dataset: xr.Dataset | xr.DataArray) -> tuple[float, float]:
    """The top of the first gate and the height of a gate."""
    depth = dataset["depth"].values.astype(float)
    gate = (depth[-1] - depth[0]) / (len(depth) - 1) if len(depth) > 1 else 1.0
    return float(depth[0] - gate / 2), float(gate)


@dataclass(frozen=True)
class Columns:
    """A flight's values along the track, one for each `size` pulses."""

    size: int
    distance_m: Floats
    time: Times
    quality: Ints
    alpha: Floats
    alpha_error: Floats
    penetration_m: Floats
    bottom_m: Floats
    water_m: Floats

    @classmethod
    def of(cls, detections: xr.Dataset, size: int) -> "Columns":
        def read(name: str, pool: Pool = pool_mean) -> NDArray[Any]:
            return read_pooled(detections[name], size, pool)

        quality = read("quality", pool_flags)
        for name in REVIEW_FLAGS.keys() & detections.keys():
            quality |= REVIEW_FLAGS[name] * read(name, pool_flags)
        return cls(
            size,
            np.nan_to_num(np.fmax.accumulate(read("distance", pool_first))),
            read("time", pool_first),
            quality,
            *map(
                read, ("alpha", "alpha_error", "penetration_depth", "bottom_depth", "water_depth")
            ),
        )

    @property
    def centres(self) -> Floats:
        """On an axis where pulse n lies between n and n + 1."""
        return (np.arange(len(self.time)) + 0.5) * self.size

    @property
    def gaps(self) -> Ints:
        """The first pulse of each column that holds the end of a gap in the recording."""
        return (np.flatnonzero(self.quality[1:] & Quality.AFTER_GAP) + 1) * self.size


def depth_of_interest(detections: xr.Dataset, columns: Columns) -> float:
    """The depth below which there is nothing to see but noise."""
    top, gate = depth_edges(detections)
    deepest = top + gate * detections.sizes["depth"]
    needed = [_MIN_DEPTH_SHOWN_M]
    for values, percentile in (
        (columns.penetration_m, 98),
        (columns.bottom_m, 99.5),
        (detections["detection_bottom"].values, 100),
    ):
        if np.isfinite(values).any():
            needed.append(1.15 * float(np.nanpercentile(values, percentile)) + 2)
    return min(max(needed), deepest) if len(needed) > 1 else deepest


def gap_pulses(detections: xr.Dataset) -> Ints:
    """The first pulse after each gap in the recording."""
    after = np.flatnonzero(detections["quality"].values.astype(int) & Quality.AFTER_GAP)
    return after[after > 0]
