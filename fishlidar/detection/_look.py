"""How an outlined find looks: the measurements by which it is classed.

`inside` is the mean by gate of its columns, and `background` that of the water around it.
"""

import numpy as np

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.jit import kernel
from fishlidar.detection._boxes import END, FIRST, STOP, TOP, mean_of_known, mean_profile, sum_known

CONTRAST, CO_CONTRAST, CO_ERROR, SHADOW, DISPLACED = range(5)
AT_SURFACE, SHARPNESS, OUTSHONE, BESIDE, FIELDS = range(5, 10)
# The scale of what is looked at above and below a find.
AROUND_M = 4.0


@kernel
def look_along_depth(
    inside: Floats,
    background: Floats,
    flanks: tuple[Floats, Floats],
    flank_columns: int,
    scatter: Floats,
    loss: Floats,
    around: int,
    outline: Ints,
    look: Floats,
) -> None:
    """Fill the fields of `look` that need only the mean profiles. `around` is in gates."""
    top, stop, length = outline[TOP], outline[STOP], outline[END] - outline[FIRST]
    water = sum_known(background, top, stop)
    excess = sum_known(inside, top, stop) - water
    look[CONTRAST] = excess / water if water > 0 else np.inf

    below = stop + around // 2, stop + around + around // 2
    lit = sum_known(background, *below)
    if lit > 10 * sum_known(scatter, *below) / np.sqrt(length * around):
        look[SHADOW] = 1 - sum_known(inside, *below) / lit

    look[DISPLACED] = 0
    error = scatter * np.float32(np.sqrt(1 / length + 1 / flank_columns))
    for flank in flanks:
        look[DISPLACED] += _displaced(inside, flank, error, loss, top, stop, around) / 2

    mean_excess = excess / (stop - top)
    look[OUTSHONE] = _brightest_above(inside, background, top) / mean_excess
    look[BESIDE] = 0
    for first in (top - around // 2 - 2 * around, stop + around // 2):
        beside = _dark_excess(inside, background, scatter, length, first, first + 2 * around)
        look[BESIDE] = max(look[BESIDE], beside / mean_excess)
    look[AT_SURFACE] = _at_surface(inside, background, top, stop, max(around // 4, 1))


@kernel
def _brightest_above(inside: Floats, background: Floats, top: int) -> float:
    """The greatest excess above `top` that is more than the water's patchiness."""
    brightest = 0.0
    for gate in range(top):
        if inside[gate] > 1.3 * background[gate]:
            brightest = max(brightest, inside[gate] - background[gate])
    return brightest


@kernel
def _dark_excess(
    inside: Floats, background: Floats, scatter: Floats, columns: int, first: int, stop: int
) -> float:
    """The mean excess in a range of gates, if it is clear of both the noise and the water."""
    excess = noise = lit = count = 0.0
    for gate in range(max(first, 0), min(stop, len(inside))):
        if not np.isnan(inside[gate] - background[gate]):
            excess += inside[gate] - background[gate]
            noise, lit, count = noise + scatter[gate], lit + background[gate], count + 1
    return excess / count if excess > max(lit / 2, 3.5 * noise / np.sqrt(columns * count)) else 0.0


@kernel
def _at_surface(inside: Floats, background: Floats, top: int, stop: int, shallow: int) -> float:
    """The contrast in the `shallow` first gates, as a share of the strongest below them."""
    if top > shallow:
        return 0.0
    strongest = 0.0
    for gate in range(shallow, stop):
        strongest = max(strongest, inside[gate] / background[gate] - 1)
    return (sum_known(inside, 0, shallow) / sum_known(background, 0, shallow) - 1) / strongest


@kernel
def _displaced(
    inside: Floats, flank: Floats, error: Floats, loss: Floats, top: int, stop: int, around: int
) -> float:
    """The share of the excess that is missing above and below it, as when a layer has moved.

    A shadow goes all the way down, so only what the deepest lit water makes up again is missing.
    """
    passed = unshaded = count = 0.0
    for gate in range(min(stop + 3 * around, len(inside)) - 1, stop - 1, -1):
        if flank[gate] > 5 * error[gate] and not np.isnan(inside[gate]) and count < around / 2:
            passed, unshaded = (
                passed + inside[gate] * loss[gate],
                unshaded + flank[gate] * loss[gate],
            )
            count += 1
    transmission = min(passed / unshaded, 1.0) if count else 0.0
    excess = missing = 0.0
    far = around + around // 2
    for gate in range(max(top - far, 0), min(stop + far, len(inside))):
        difference = inside[gate] - flank[gate] * (transmission if gate >= stop else 1.0)
        if top <= gate < stop:
            excess += difference * loss[gate]
        elif -difference > 2.5 * error[gate] and flank[gate] > 5 * error[gate]:
            missing -= difference * loss[gate]
    return missing / excess if excess > 0 else 0.0


@kernel
def _box_mean(columns: Floats, first: int, end: int, outline: Ints) -> float:
    """Mean over a range of columns of the sum over the outline's gates; NaN if none is usable."""
    total = count = 0.0
    for column in range(max(first, 0), min(end, len(columns))):
        if not np.isnan(columns[column, 0]):
            total += sum_known(columns[column], outline[TOP], outline[STOP])
            count += 1
    return total / count


@kernel
def sharpness(columns: Floats, background: Floats, outline: Ints) -> float:
    """The drop across the outline's ends as a share of the excess: 1 for a clean edge."""
    first, end = outline[FIRST], outline[END]
    rim, water = min(3, end - first), sum_known(background, outline[TOP], outline[STOP])
    before = _box_mean(columns, first - 4, first - 1, outline)
    after = _box_mean(columns, end + 1, end + 4, outline)
    rise = _box_mean(columns, first, first + rim, outline) - before
    fall = _box_mean(columns, end - rim, end, outline) - after
    return mean_of_known(rise, fall) / (_box_mean(columns, first, end, outline) - water)


@kernel
def co_contrast(
    co_columns: Floats, flanks: tuple[int, int], block: int, gate_m: float, outline: Ints
) -> tuple[float, float]:
    """The co-polarised contrast in the outline, below the reach of the glint, and its error."""
    top, stop = max(outline[TOP], round(2 / gate_m)), outline[STOP]
    inside = sum_known(mean_profile(co_columns, outline[FIRST], outline[END]), top, stop)
    left = sum_known(mean_profile(co_columns, flanks[0], flanks[0] + block), top, stop)
    right = sum_known(mean_profile(co_columns, flanks[1], flanks[1] + block), top, stop)
    water = (left + right) / 2 if left > 0 and right > 0 else max(left, right)
    if not water > 0:
        return np.nan, np.nan
    steps = count = 0.0
    for column in range(max(outline[FIRST] - 4, 1), min(outline[END] + 4, len(co_columns))):
        step = sum_known(co_columns[column], top, stop) - sum_known(
            co_columns[column - 1], top, stop
        )
        if not np.isnan(co_columns[column, 0] + co_columns[column - 1, 0]):
            steps, count = steps + abs(step), count + 1
    error = 0.886 * steps / count * np.sqrt(1 / (outline[END] - outline[FIRST]) + 0.5 / block)
    return inside / water - 1, error / water
