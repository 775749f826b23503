"""The filter that best shows one fish's echo against the noise around it.

A pulse differs from its neighbours by its own gain, its timing, and the glint and focusing of the
waves. Each of these moves many gates together. The covariance between gates is therefore measured,
and the echo's shape is whitened by it, which is generalised least squares for the echo's height.
"""

import numpy as np

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.jit import kernel
from fishlidar.core.robust import running_median
from fishlidar.processing import CELL

# In pulse lengths: an echo's width at half height, and the distance between the filter's taps.
ECHO_WIDTH = 1.1
_TAP_SPACING = 0.38
_TAPS = 13
# A Gaussian's deviation over its width at half height.
_SD_PER_WIDTH = 0.4247
# A column with a bump this high is left out of the covariance, since that is probably a fish.
_BUMP = 0.13
# The bump must also be this many times the mean size of its cell's.
_BUMP_MEAN_SIZES = 3.0
# Added to each gate's variance to keep the filter tame: a share of it, and a least deviation.
_RIDGE = 0.02
_LEAST_DEVIATION = 0.005
# Noise that has just risen is followed within this many cells.
RECENT_CELLS = 3
# It must be this many times the usual variance.
_RECENT_MARGIN = 1.3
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
    pooled = np.empty((_TAPS, gates + 2 * half * stride), np.float32)
    count = np.empty(gates, np.float32)
    # Each gate has its own system of equations, and all of a cell's are solved side by side.
    matrix, (vector, weights) = np.empty((_TAPS, _TAPS, gates)), np.empty((2, _TAPS, gates))
    padded, value, below = np.zeros(gates + 2 * half * stride), np.empty(gates), np.empty(gates)
    for cell in range(cells):
        own = range(cell * CELL, min((cell + 1) * CELL, rows))
        usable, deepest = np.zeros(gates), 0
        for row in own:
            for gate in range(gates):
                usable[gate] += known[row, gate]
        pooled[:], count[:] = 0, 0
        for other in range(max(cell - back, 0), min(cell + ahead + 1, cells)):
            for gate in range(gates):
                count[gate] += counts[other, gate]
            for lag in range(_TAPS):
                total = pooled[lag, half * stride :]
                for gate in range(gates):
                    total[gate] += products[other, lag, gate]
        for gate in range(gates):
            usable[gate] *= count[gate] >= 3 * _TAPS
            deepest = gate + 1 if usable[gate] else deepest
        taps = _equations(pooled, count, echo, stride, deepest, matrix, vector)
        precision = _solve(matrix, vector, deepest, weights)
        below[:] = 0
        for row in own:
            for gate in range(gates):
                padded[half * stride + gate], value[gate] = residual[row, gate], 0
            for tap in range(_TAPS):
                shifted = padded[tap * stride :]
                for gate in range(deepest):
                    value[gate] += weights[tap, gate] * shifted[gate]
            for gate in range(deepest):
                if known[row, gate] and usable[gate]:
                    height[row, gate] = value[gate] / precision[gate]
                    below[gate] += max(-value[gate] / precision[gate], 0.0)
        for gate in range(deepest):
            if usable[gate]:
                # A filter fitted to few columns does worse on others than on those.
                variance[cell, gate] = (count[gate] / (count[gate] - taps[gate])) ** 2 / precision[
                    gate
                ]
                size[cell, gate] = 2 * below[gate] / usable[gate]
    return height, variance, size


@kernel
def _equations(
    pooled: Floats,
    count: Floats,
    echo: Floats,
    stride: int,
    gates: int,
    matrix: Floats,
    vector: Floats,
) -> Ints:
    """Fill in each gate's covariance and echo, and give its number of taps.

    A tap above the surface or under the water is tied to no other, and so gets no weight.
    """
    half, share = _TAPS // 2, 1 / count.astype(np.float64)
    first, stop = np.empty((2, gates), np.int64)
    for gate in range(gates):
        first[gate], stop[gate] = max(half - gate // stride, 0), half + 1
        while stop[gate] < _TAPS:
            deeper = gate + (stop[gate] - half) * stride
            if deeper >= len(count) or 2 * count[deeper] < count[gate]:
                break
            stop[gate] += 1
    for one in range(_TAPS):
        for two in range(one + 1):
            # `pooled` begins half of the taps above the surface.
            products = pooled[one - two, two * stride :]
            for gate in range(gates):
                is_tied = (two >= first[gate]) & (one < stop[gate])
                matrix[one, two, gate] = products[gate] * share[gate] if is_tied else 0.0
        for gate in range(gates):
            vector[one, gate] = echo[one] * (first[gate] <= one < stop[gate])
            matrix[one, one, gate] = matrix[one, one, gate] * (1 + _RIDGE) + _LEAST_DEVIATION**2
    return stop - first


@kernel
def _solve(matrix: Floats, vector: Floats, gates: int, result: Floats) -> Floats:
    """Solve by Cholesky's method, in place in the lower triangle; give `vector` times `result`."""
    for row in range(_TAPS):
        for column in range(row + 1):
            for inner in range(column):
                for gate in range(gates):
                    matrix[row, column, gate] -= (
                        matrix[row, inner, gate] * matrix[column, inner, gate]
                    )
            for gate in range(gates):
                value = matrix[row, column, gate]
                # The diagonal holds reciprocals.
                matrix[row, column, gate] = (
                    value * matrix[column, column, gate] if column < row else 1 / np.sqrt(value)
                )
        for gate in range(gates):
            value = vector[row, gate]
            for inner in range(row):
                value -= matrix[row, inner, gate] * result[inner, gate]
            result[row, gate] = value * matrix[row, row, gate]
    product = np.zeros(gates)
    for row in range(_TAPS - 1, -1, -1):
        for inner in range(row + 1, _TAPS):
            for gate in range(gates):
                result[row, gate] -= matrix[inner, row, gate] * result[inner, gate]
        for gate in range(gates):
            result[row, gate] *= matrix[row, row, gate]
            product[gate] += vector[row, gate] * result[row, gate]
    return product
