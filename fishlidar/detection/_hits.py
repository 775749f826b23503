"""Hits: the gates that a detector holds to be part of a target, as a sparse table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Ints
from fishlidar.processing import Sea

# Bits of `open_sides`: what lies beside the hit is not known.
OPEN_BEFORE, OPEN_AFTER, OPEN_BELOW = 1, 2, 4

HIT = np.dtype(
    [
        ("column", "i4"),
        ("gate", "i2"),
        # False in the margin that holds a target's spread-out echo but is not part of its outline.
        ("inside", "?"),
        ("open_sides", "i1"),
        ("excess", "f4"),
        ("water", "f4"),
        ("backscatter", "f4"),
        # The excess with attenuation roughly removed, which is known also where α is not.
        ("levelled", "f4"),
        ("snr", "f4"),
        # The rest describes the find that the hit is part of. Hits of one find share a score.
        ("kind", "i1"),
        ("score", "f8"),
        ("significance", "f4"),
        ("depolarisation", "f4"),
        ("shadow", "f4"),
    ]
)
Hits = NDArray[Any]


def make_hits(sea: Sea, column: Ints, gate: Ints, cell: Ints, water: Floats) -> Hits:
    """Hits over the background `water`, measured by the noise and attenuation of `cell`."""
    table = sea.columns
    hits = np.zeros(len(column), HIT)
    hits["column"], hits["gate"], hits["inside"], hits["water"] = column, gate, True, water
    hits["excess"] = table[column, gate] - water
    hits["backscatter"] = hits["excess"] * sea.to_backscatter[cell, gate]
    hits["levelled"] = hits["excess"] * sea.rough_loss[cell, gate]
    hits["snr"] = (table[column, gate] - sea.water.level[cell, gate]) / sea.water.noise[cell, gate]
    hits["depolarisation"] = hits["shadow"] = np.nan
    for side, along, down in ((OPEN_BEFORE, -1, 0), (OPEN_AFTER, 1, 0), (OPEN_BELOW, 0, 1)):
        beside, below = column + along, gate + down
        outside = (beside < 0) | (beside >= len(table)) | (below >= table.shape[1])
        unknown = outside | np.isnan(table[beside % len(table), below % table.shape[1]])
        hits["open_sides"][unknown] |= side
    return hits
