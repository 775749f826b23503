"""The filter that best shows one fish's echo against the noise around it.

A pulse differs from its neighbours by its own gain, its timing, and the glint and focusing of the
waves. Each of these moves many gates together. The covariance between gates is therefore measured,
and the echo's shape is whitened by it, which is generalised least squares for the echo's height.
"""

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.jit import kernel
from fishlidar.core.robust import running_median
from fishlidar.processing import CELL

# In pulse lengths: an echo's width at half height, and the distance between the filter's taps.
ECHO_WIDTH, _TAP_SPACING = 1.1, 0.38
_TAPS, _SD_PER_WIDTH = 13, 0.4247
# A column is left out of the covariance if it has a bump this high that is this many times the
# mean size of its cell's, since that is probably a fish.
_BUMP, _BUMP_MEAN_SIZES = 0.13, 3.0
# Added to each gate's variance, as a share of it and as a deviation, to keep the filter tame.
_RIDGE, _LEAST_DEVIATION = 0.02, 0.005
# Noise that has just risen is followed within this many cells, if it is this much above the usual.
RECENT_CELLS, _RECENT_MARGIN = 3, 1.3
# A Gaussian's variance over its squared mean size.
_VARIANCE_PER_SIZE = 1.571


def filter_echoes(
    residual: Floats, pulse_gates: float, back: int, ahead: int
) -> tuple[Floats, Floats]:
    """An echo's height at each (column, gate) of `residual`, and its deviation by (cell, gate).

    The noise is measured from `back` cells before each cell to `ahead` cells after it.
    """
    stride = max(round(_TAP_SPACING * pulse_gates), 1)
    offsets = stride * (np.arange(_TAPS) - _TAPS // 2)
    echo = np.exp(-0.5 * (offsets / max(ECHO_WIDTH * pulse_gates * _SD_PER_WIDTH, 0.4)) ** 2)
    known = ~np.isnan(residual)
    filled = np.where(known, residual, np.float32(0))
    products, counts = _products(filled, known, stride, max(round(pulse_gates), 1))
    height, variance, size = _whitened(filled, known, products, counts, echo, stride, back, ahead)
    recent = _VARIANCE_PER_SIZE * running_median(size, RECENT_CELLS, RECENT_CELLS) ** 2
    return height, np.sqrt(np.fmax(variance, recent / _RECENT_MARGIN))


@kernel
def _products(residual: Floats, known: Floats, stride: int, apart: int) -> tuple[Floats, Floats]:
    """Sums in each cell of a gate's residual times that `lag` taps below, on (cell, lag, gate);
    and the number of columns in them, on (cell, gate)."""
    rows, gates = residual.shape
    cells = (rows + CELL - 1) // CELL
    products = np.zeros((cells, _TAPS, gates), np.float32)
    counts = np.zeros((cells, gates), np.float32)
    bumps, limit = np.zeros((CELL, gates), np.float32), np.empty(gates, np.float32)
    for cell in range(cells):
        own = residual[cell * CELL : (cell + 1) * CELL]
        limit[:] = 0
        for row in range(len(own)):
            for gate in range(apart, gates - apart):
                beside = own[row, gate - apart] + own[row, gate + apart]
                bumps[row, gate] = own[row, gate] - np.float32(0.5) * beside
                limit[gate] += abs(bumps[row, gate]) * np.float32(_BUMP_MEAN_SIZES / len(own))
        for row in range(len(own)):
            values, fish = own[row], 0
            for gate in range(gates):
                fish += bumps[row, gate] > max(limit[gate], np.float32(_BUMP))
            if fish:
                continue
            for gate in range(gates):
                counts[cell, gate] += known[cell * CELL + row, gate]
            for lag in range(_TAPS):
                total, below = products[cell, lag], values[lag * stride :]
                for gate in range(len(below)):
                    total[gate] += values[gate] * below[gate]
    return products, counts


@kernel
def _whitened(
    residual: Floats,
    known: Floats,
    products: Floats,
    counts: Floats,
    echo: Floats,
    stride: int,
    back: int,
    ahead: int,
) -> tuple[Floats, Floats, Floats]:
    """The echo's height by (column, gate); its variance, and its mean size, by (cell, gate)."""
    (rows, gates), cells, half = residual.shape, len(products), _TAPS // 2
    height = np.full((rows, gates), np.nan, np.float32)
    variance, size = np.full((2, cells, gates), np.nan, np.float32)
    pooled, count = np.empty((_TAPS, gates), np.float32), np.empty(gates, np.float32)
    matrix, weights = np.empty((_TAPS, _TAPS)), np.empty(_TAPS)
    for cell in range(cells):
        pooled[:], count[:] = 0, 0
        for other in range(max(cell - back, 0), min(cell + ahead + 1, cells)):
            for gate in range(gates):
                count[gate] += counts[other, gate]
            for lag in range(_TAPS):
                for gate in range(gates):
                    pooled[lag, gate] += products[other, lag, gate]
        own = range(cell * CELL, min((cell + 1) * CELL, rows))
        for gate in range(gates):
            usable = 0
            for row in own:
                usable += known[row, gate]
            if not usable or count[gate] < 3 * _TAPS:
                continue
            first, stop = max(half - gate // stride, 0), half + 1
            while stop < _TAPS:
                deeper = gate + (stop - half) * stride
                if deeper >= gates or 2 * count[deeper] < count[gate]:
                    break
                stop += 1
            taps, top = stop - first, gate + (first - half) * stride
            for one in range(taps):
                for two in range(one + 1):
                    matrix[one, two] = pooled[one - two, top + two * stride] / count[gate]
                matrix[one, one] = matrix[one, one] * (1 + _RIDGE) + _LEAST_DEVIATION**2
            precision = _solve(matrix, echo[first:stop], weights)
            # A filter fitted to few columns does worse on others than on those.
            variance[cell, gate] = (count[gate] / (count[gate] - taps)) ** 2 / precision
            total = 0.0
            for row in own:
                if known[row, gate]:
                    value = 0.0
                    for tap in range(taps):
                        value += weights[tap] * residual[row, top + tap * stride]
                    height[row, gate] = value / precision
                    total += max(-value / precision, 0.0)
            size[cell, gate] = 2 * total / usable
    return height, variance, size


@kernel
def _solve(matrix: Floats, vector: Floats, result: Floats) -> float:
    """Solve by Cholesky's method, in place in the lower triangle; give `vector` times `result`."""
    size = len(vector)
    for row in range(size):
        for column in range(row + 1):
            value = matrix[row, column]
            for inner in range(column):
                value -= matrix[row, inner] * matrix[column, inner]
            # The diagonal holds reciprocals.
            matrix[row, column] = value * matrix[column, column] if column < row else value**-0.5
        value = vector[row]
        for inner in range(row):
            value -= matrix[row, inner] * result[inner]
        result[row] = value * matrix[row, row]
    product = 0.0
    for row in range(size - 1, -1, -1):
        value = result[row]
        for inner in range(row + 1, size):
            value -= matrix[inner, row] * result[inner]
        result[row] = value * matrix[row, row]
        product += vector[row] * result[row]
    return product
