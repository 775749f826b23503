"""Small order statistics for kernels. NaN counts as missing throughout."""

import numpy as np

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.jit import kernel

# A Gaussian's standard deviation over its median absolute deviation.
SD_PER_MAD = 1.4826
_EMPTY = np.float32(np.inf)
_RECENT = 3
_LANES = 32
# Capped, because a long school raises the recent variance too.
_MAX_RISE = 9


@kernel
def quantile(values: Floats, fraction: float) -> float:
    ordered, count = np.empty(len(values), values.dtype), 0
    for value in values:
        if not np.isnan(value):
            at, count = count, count + 1
            while at > 0 and ordered[at - 1] > value:
                ordered[at] = ordered[at - 1]
                at -= 1
            ordered[at] = value
    if count == 0:
        return np.nan
    position = fraction * (count - 1)
    below = int(position)
    above = min(below + 1, count - 1)
    return ordered[below] + (position - below) * (ordered[above] - ordered[below])


# The next three keep each column of `ordered` sorted, with infinity for its empty places. They have
# no branch that depends on the data, so that many columns go in one vector instruction.
@kernel
def insert_row(ordered: Floats, counts: Ints, row: Floats) -> None:
    rising = np.empty(len(row), np.float32)
    for column in range(len(row)):
        known = not np.isnan(row[column])
        rising[column] = row[column] if known else _EMPTY
        counts[column] += known
    for place in range(len(ordered)):
        here = ordered[place]
        for column in range(len(row)):
            held, value = here[column], rising[column]
            here[column] = value if value < held else held
            rising[column] = held if value < held else value


@kernel
def _remove_row(ordered: Floats, counts: Ints, row: Floats) -> None:
    for place in range(len(ordered) - 1):
        here, above = ordered[place], ordered[place + 1]
        for column in range(len(row)):
            held, later = here[column], above[column]
            here[column] = later if held >= row[column] else held
    for column in range(len(row)):
        counts[column] -= not np.isnan(row[column])


@kernel
def read_medians(ordered: Floats, counts: Ints, medians: Floats) -> None:
    for column in range(len(counts)):
        count = counts[column]
        middle = ordered[max(count - 1, 0) // 2, column] + ordered[count // 2, column]
        medians[column] = middle / 2 if count else np.nan


@kernel
def _running_median(values: Floats, back: int, ahead: int) -> Floats:
    rows, columns = values.shape
    result = np.empty_like(values)
    # The last place is always empty.
    ordered = np.full((back + ahead + 2, columns), _EMPTY, np.float32)
    counts = np.zeros(columns, np.int32)
    for row in range(-ahead, rows):
        if row > back:
            _remove_row(ordered, counts, values[row - back - 1])
        if row + ahead < rows:
            insert_row(ordered, counts, values[row + ahead])
        if row >= 0:
            read_medians(ordered, counts, result[row])
    return result


def running_median(values: Floats, back: int, ahead: int) -> Floats:
    """Along the first axis of a vector or a table."""
    table = np.ascontiguousarray(values.reshape(len(values), -1), np.float32)
    rows, columns = table.shape
    if columns >= _LANES:
        return _running_median(table, back, ahead).reshape(values.shape)
    # A narrow table is cut into stretches that run side by side.
    stretch = -(-rows // _LANES)
    padding = (back, _LANES * stretch - rows + ahead), (0, 0)
    index = np.arange(back + stretch + ahead)[:, None] + stretch * np.arange(_LANES)
    wide = np.pad(table, padding, constant_values=np.nan)[index].reshape(len(index), -1)
    medians = _running_median(wide, back, ahead)[back : back + stretch]
    joined = medians.reshape(stretch, _LANES, columns).swapaxes(0, 1).reshape(-1, columns)
    return joined[:rows].reshape(values.shape)


@kernel
def running_mean_within(
    values: Floats, low: Floats, high: Floats, back: int, ahead: int
) -> tuple[Floats, Floats]:
    """Mean and number of the values around each row that lie within that row's bounds."""
    rows, columns = values.shape
    total = np.zeros((rows, columns), np.float32)
    count = np.zeros((rows, columns), np.float32)
    for row in range(rows):
        for other in range(max(0, row - back), min(rows, row + ahead + 1)):
            for column in range(columns):
                value = values[other, column]
                within = (value >= low[row, column]) & (value <= high[row, column])
                total[row, column] += value if within else np.float32(0)
                count[row, column] += np.float32(within)
        for column in range(columns):
            total[row, column] /= count[row, column]
    return total, count


def pooled_variance(variances: Floats, back: int, ahead: int) -> tuple[Floats, Floats]:
    """A running mean of variances that leaves out those which a target has raised, and its count.

    Noise that has just risen is followed at once, since an estimate that lags gives a burst of
    false alarms.
    """
    # Even on both sides, so that at a step in the noise it changes where the step is.
    typical = running_median(variances, ahead, ahead)
    pooled, count = running_mean_within(variances, typical / 5, 3 * typical, back, ahead)
    recent = running_median(variances, _RECENT, _RECENT)
    return np.maximum(pooled, np.nan_to_num(np.minimum(recent / 2, _MAX_RISE * pooled))), count
