"""One length of box, run along the track at every depth."""

import numpy as np

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.jit import kernel
from fishlidar.processing import CELL

# Columns whose mean is as precise as the water's long estimate.
WATER_COLUMNS = 300
# A front is bright on one side only. A target must stand this share of its excess above both.
_ABOVE_BOTH_FLANKS = 0.45
# Water between two shadows stands above both flanks, but not above the water.
_ABOVE_WATER = 0.15
_ONE_FLANK_PENALTY = 4.0
_STEP_DEVIATIONS = 1.5
# Rows that a flank can reach beyond the data.
_MARGIN = 12
# The fields of a proposal, in the order in which `scan` gives them.
START, BAND, EXCESS, WHITE, PATCH, LOCAL, LEFT, RIGHT = range(8)


@kernel
def halve(sums: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Sums over pairs of rows, and how many columns each holds."""
    rows, bands = sums.shape
    pair_sums = np.zeros(((rows + 1) // 2, bands), np.float32)
    pair_counts = np.zeros((rows + 1) // 2, np.float32)
    for row in range(rows):
        pair_counts[row // 2] += counts[row]
        for band in range(bands):
            pair_sums[row // 2, band] += sums[row, band]
    return pair_sums, pair_counts


@kernel
def _sum_rows(table: Floats, first: int, count: int, total: Floats) -> None:
    for band in range(len(total)):
        total[band] = table[first, band]
    for row in range(first + 1, first + count):
        for band in range(len(total)):
            total[band] += table[row, band]


@kernel
def block_means(sums: Floats, counts: Floats, block: int) -> Floats:
    """The mean of the `block` rows from each row on, with `_MARGIN` rows more at either end."""
    rows, bands = sums.shape
    means = np.full((rows + 2 * _MARGIN, bands), np.nan, np.float32)
    for start in range(1 - block, rows):
        first, stop, mean = max(start, 0), min(start + block, rows), means[start + _MARGIN]
        _sum_rows(sums, first, stop - first, mean)
        share = np.float32(1) / counts[first:stop].sum()
        for band in range(bands):
            mean[band] *= share
    return means


@kernel
def _flank(means: tuple[float, float, float], slack: float) -> tuple[float, int]:
    """The water's level in three blocks, and which of them is the typical one.

    It is their median, unless that lies more than `slack` above the lowest, as beside a school.
    """
    lowest, lowest_block, second, second_block = np.inf, 0, np.inf, 0
    for block in range(3):
        if means[block] < lowest:
            second, second_block, lowest, lowest_block = lowest, lowest_block, means[block], block
        elif means[block] < second:
            second, second_block = means[block], block
    if second == np.inf:
        return (lowest if lowest < np.inf else np.nan), lowest_block
    return (lowest + slack, lowest_block) if second > lowest + slack else (second, second_block)


@kernel
def scan(
    sums: Floats,
    counts: Floats,
    blocks: Floats,
    shape: tuple[int, int, int, int],
    cells: tuple[int, int],
    level: Floats,
    lowest: Floats,
    white: Floats,
    patch: Floats,
    bands: tuple[Ints, Ints],
    threshold: float,
    leniency: float,
) -> Floats:
    """Boxes that stand `threshold` deviations above the water, one a row.

    `sums` (row, band) holds `counts` columns in each row, and `blocks` are its `block_means`. A box
    belongs to the cell in which its leading guard begins, and only the range `cells` is scanned.
    The patchiness is taken at `leniency` times its variance, since a box may yet turn out to
    depolarise as fish do. `lowest` is a bound under the flanks' level, by which most boxes are
    dismissed at one comparison.
    """
    unit, box, guard, block = shape
    top, stop = bands
    flank_columns = 6 * unit * block / 1.35
    total, needed = np.empty(len(top), np.float32), np.empty(len(top), np.float32)
    score, trial = np.zeros(len(top)), np.empty((len(top), 8))
    # Few boxes pass, so their flags are looked through eight at a time.
    words = np.zeros((len(top) + 7) // 8, np.uint64)
    passes, passing = words.view(np.uint8), np.empty(len(top), np.int64)
    found, count = np.empty((64, 8)), 0
    for cell in range(*cells):
        for band in range(len(top)):
            variance = white[cell, band] / (unit * box) + leniency * patch[cell, band]
            local = patch[cell, band] / (patch[cell, band] + white[cell, band] / flank_columns)
            floor = level[cell, band] + local * (lowest[cell, band] - level[cell, band])
            needed[band] = floor + 0.9 * threshold * np.sqrt(variance)
        first = 0 if cell == 0 else cell * CELL // unit + guard
        for start in range(first, min((cell + 1) * CELL // unit + guard, len(counts) - box + 1)):
            columns = np.float32(0)
            for row in range(start, start + box):
                columns += counts[row]
            if 2 * columns <= unit * box:
                continue
            _sum_rows(sums, start, box, total)
            for band in range(len(top)):
                passes[band] = total[band] > needed[band] * columns
            tried = 0
            for word in range(len(words)):
                if words[word]:
                    for band in range(8 * word, 8 * word + 8):
                        if passes[band]:
                            passing[tried], tried = band, tried + 1
            kept, back, on = 0, _MARGIN + start - guard - block, _MARGIN + start + box + guard
            for index in range(tried):
                band = passing[index]
                mean, water = total[band] / columns, level[cell, band]
                noise, patchy = white[cell, band], patch[cell, band]
                of_block = np.sqrt(noise / (unit * block))
                slack = 4 * of_block + 3 * np.sqrt(patchy)
                left, left_block = _flank(
                    (
                        blocks[back, band],
                        blocks[back - block, band],
                        blocks[back - 2 * block, band],
                    ),
                    slack,
                )
                right, right_block = _flank(
                    (blocks[on, band], blocks[on + block, band], blocks[on + 2 * block, band]),
                    slack,
                )
                local = patchy / (patchy + noise / flank_columns)
                of_flanks = local**2 * noise / flank_columns
                if np.isnan(left) or np.isnan(right):
                    left = right = right if np.isnan(left) else left
                    patchy, of_flanks = _ONE_FLANK_PENALTY * patchy, 2 * of_flanks
                # At a step, as beside a shadow, only the brighter side shows what the water is.
                usual_step = _STEP_DEVIATIONS * of_block + 2 * np.sqrt(patchy)
                near = max((left + right) / 2, max(left, right) - usual_step) - water
                # Flanks that are clearly above the water's long estimate overrule it.
                doubt = 2 * np.sqrt(noise / flank_columns)
                if near > doubt:
                    local = max(local, 1 - doubt / near)
                excess = mean - water - local * near
                of_white = noise / columns + of_flanks + (1 - local) ** 2 * noise / WATER_COLUMNS
                deviations = excess / np.sqrt(of_white + leniency * patchy)
                if (
                    deviations > threshold
                    and mean - max(left, right)
                    > _ABOVE_BOTH_FLANKS * excess - (1 - local) * of_block
                    and mean - water > _ABOVE_WATER * excess
                ):
                    score[band], kept = deviations, kept + 1
                    trial[band, START], trial[band, BAND] = start * unit, band
                    trial[band, EXCESS], trial[band, LOCAL] = excess, local
                    trial[band, WHITE], trial[band, PATCH] = of_white, patchy
                    trial[band, LEFT] = (back - _MARGIN - left_block * block) * unit
                    trial[band, RIGHT] = (on - _MARGIN + right_block * block) * unit
            # Of the bands that overlap, only the best goes on.
            while kept:
                best = score.argmax()
                if count == len(found):
                    found = np.concatenate((found, found))
                for field in range(8):
                    found[count, field] = trial[best, field]
                count += 1
                for band in range(len(top)):
                    if score[band] and top[band] < stop[best] and top[best] < stop[band]:
                        score[band], kept = 0, kept - 1
    return found[:count]
