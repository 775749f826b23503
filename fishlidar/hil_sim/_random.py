"""Seeded random numbers that depend on where they are, and not on what was drawn before."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from fishlidar.core.arrays import Floats

# Knots that weigh on a point, and the bell that makes the correlation 1/e at two knots.
_NEIGHBOURS = np.arange(-2, 4)
_KNOTS_PER_SCALE = 2


class Chance:
    """Independent streams, told apart by name."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def generator(self, stream: str, index: int) -> np.random.Generator:
        key = [self._seed, zlib.crc32(stream.encode()), index % 2**64]
        return np.random.Generator(np.random.SFC64(key))

    def normal(self, stream: str, *indices: ArrayLike) -> Floats:
        """A standard normal number for each combination of integer indices."""
        state = _scramble(np.array([self._seed], np.uint64)) + zlib.crc32(stream.encode())
        for index in indices:
            state = _scramble(_scramble(state) + np.asarray(index, np.int64).astype(np.uint64))
        return ndtri(((state >> 12) + 0.5) / 2**52)

    def smooth(self, stream: str, position: Floats) -> Floats:
        """A smooth standard normal function, with a correlation of 1/e at one unit apart."""
        knots, weights = _knots(position)
        return (self.normal(stream, knots) * weights).sum(axis=-1)

    def field(self, stream: str, along: Floats, down: Floats) -> NDArray[np.float32]:
        """The same in two dimensions, on the grid (along, down)."""
        along_knots, along_weights = _knots(along)
        down_knots, down_weights = _knots(down)
        rows, row_of = np.unique(along_knots, return_inverse=True)
        columns, column_of = np.unique(down_knots, return_inverse=True)
        values = self.normal(stream, rows[:, None], columns).astype("f4")
        profiles = np.einsum("rdk,dk->rd", values[:, column_of], down_weights.astype("f4"))
        return np.einsum("akd,ak->ad", profiles[row_of], along_weights.astype("f4"))


def lognormal(normal: Floats, log_sd: float) -> Floats:
    """Factors with a mean of one."""
    return np.exp(log_sd * normal - log_sd**2 / 2)


def _scramble(state: NDArray[Any]) -> NDArray[Any]:
    """One step of SplitMix64."""
    state = state + 0x9E3779B97F4A7C15
    state = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9
    state = (state ^ (state >> 27)) * 0x94D049BB133111EB
    return state ^ (state >> 31)


def _knots(position: Floats) -> tuple[NDArray[np.int64], Floats]:
    scaled = position[:, None] * _KNOTS_PER_SCALE
    knots = np.floor(scaled).astype(np.int64) + _NEIGHBOURS
    weights = np.exp(-0.5 * (knots - scaled) ** 2)
    return knots, weights / np.linalg.norm(weights, axis=-1, keepdims=True)
