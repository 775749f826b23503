"""The bank of box filters, and the threshold that gives each its share of the false alarms."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.jit import kernel

# Height and step of the boxes, in metres.
_HEIGHTS_M = ((1.5, 0.5), (3.0, 1.0), (5.0, 1.0), (9.0, 2.0))
# Boxes of neighbouring places and sizes mostly raise the same false alarm. This share of them
# counts as independent; benchmarks/detection.py measures the rate that results.
_INDEPENDENT_SHARE = 0.1


@dataclass(frozen=True)
class Length:
    """A box's length, and the flanks that it is compared with. All are in units of `unit` columns.

    Along the track lie three flank blocks, a guard, the box, a guard and three flank blocks.
    """

    unit: int
    box: int
    guard: int
    block: int

    @property
    def columns(self) -> int:
        return self.unit * self.box

    @property
    def flank_columns(self) -> float:
        """How many columns' mean is as precise as the mean of the two flanks' medians."""
        return 6 * self.unit * self.block / 1.35


# The longest reaches 208 columns ahead of its guard, which is all that CELLS_AHEAD allows.
LENGTHS = (
    *(Length(1, box, 2, 3) for box in (1, 2, 3, 4, 6)),
    *(Length(unit, box, 1, 2) for unit in (2, 4, 8) for box in (4, 6)),
    *(Length(16, box, 1, 1) for box in (4, 6, 8)),
)
# Shorter targets are singles.
MIN_SCHOOL_COLUMNS = 3
# A false single misleads less than a false school, so they may be this many times as common.
_SINGLES_ALLOWANCE = 2
# A loose school is a string of single echoes. Beside one that passes, this score is enough.
STRUNG_SCORE = 0.65


@dataclass(frozen=True)
class Bands:
    """The depth ranges of the boxes, as gates from `top` up to but without `stop`."""

    top: Ints
    stop: Ints

    @classmethod
    def of(cls, depth: Floats, min_depth_m: float) -> "Bands":
        gate_m, first = float(depth[1] - depth[0]), int(np.searchsorted(depth, min_depth_m))
        ranges: dict[tuple[int, int], None] = {}
        for height_m, step_m in _HEIGHTS_M:
            height = max(1, min(round(height_m / gate_m), len(depth) - first))
            for top in range(first, len(depth) - height + 1, max(1, round(step_m / gate_m))):
                ranges[top, top + height] = None
        return cls(*np.array(list(ranges), np.int64).reshape(-1, 2).T.copy())

    def means(self, table: Floats) -> Floats:
        """(row, gate) to (row, band)."""
        return _band_means(table, self.top, self.stop)

    def threshold(self, length: Length, column_m: float, false_alarms_per_km: float) -> float:
        """In deviations. Every length gets an equal share of the false alarms."""
        boxes_per_km = len(self.top) * 1000 / (length.unit * column_m)
        schools = sum(other.columns >= MIN_SCHOOL_COLUMNS for other in LENGTHS)
        chance = false_alarms_per_km / (schools * _INDEPENDENT_SHARE * max(boxes_per_km, 1))
        if length.columns < MIN_SCHOOL_COLUMNS:
            chance *= _SINGLES_ALLOWANCE
        return -NormalDist().inv_cdf(min(chance, 0.01))


@kernel
def _band_means(table: Floats, top: Ints, stop: Ints) -> Floats:
    rows, gates = table.shape
    means = np.empty((rows, len(top)), np.float32)
    running = np.zeros(gates + 1)
    share = 1 / (stop - top)
    for row in range(rows):
        for gate in range(gates):
            running[gate + 1] = running[gate] + table[row, gate]
        for band in range(len(top)):
            total = running[np.uint64(stop[band])] - running[np.uint64(top[band])]
            means[row, band] = total * share[band]
    return means
