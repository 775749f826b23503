"""Confidence intervals for sums of a few large and many small schools.

Lengths of track are resampled, not schools, since schools gather in groups. The resampling is
Rubin's Bayesian bootstrap, which unlike drawing with replacement never leaves a replicate empty.
A sample of so skewed a quantity usually lacks its largest values, so the upper limit allows for
one more segment as rich as the richest, as Fay and Feuer do for weighted Poisson sums.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from fishlidar.core.arrays import Floats, Ints

# Fewer segments than this say too little about their own scatter.
_ENOUGH_SEGMENTS = 8


@dataclass(frozen=True)
class Bootstrap:
    segments: int = 30
    replicates: int = 4000
    confidence: float = 0.95
    seed: int = 0

    def limits(
        self, amounts: Floats, area: Floats, stratum: Ints, log_error: float = 0.0
    ) -> tuple[float, float]:
        """Lower and upper limit of the sum of `amounts`, one for each interval in the order flown.

        Each interval stands for `area` of its stratum, and its amount is already raised to that.
        `log_error` acts on the whole sum. If nothing was found, the upper limit is NaN.
        """
        if not amounts.any():
            return 0.0, math.nan
        rng = np.random.default_rng(self.seed)
        segment, segment_stratum = self._segments(area, stratum)
        sums, areas = np.bincount(segment, amounts), np.bincount(segment, area)
        weights = rng.standard_exponential((self.replicates, len(sums)))

        # Strata with few segments are pooled, which counts their differences as scatter.
        sizes = np.bincount(segment_stratum)[segment_stratum]
        pool = np.where(sizes >= _ENOUGH_SEGMENTS, segment_stratum, -1)
        totals, surplus, freedom = np.zeros(self.replicates), sums.copy(), 0
        for members in (pool == number for number in np.unique(pool)):
            drawn = weights[:, members] @ sums[members]
            # Without enough segments, each is taken for one event of a Poisson process.
            if members.sum() >= _ENOUGH_SEGMENTS:
                share = areas[members] / areas[members].sum()
                drawn /= weights[:, members] @ share
                surplus[members] -= share * sums[members].sum()
                freedom += members.sum() - 1
            totals += drawn

        unseen = rng.standard_exponential(self.replicates) * surplus.max()
        scale = np.exp(rng.standard_normal(self.replicates) * log_error)
        tail = self._tail(freedom)
        low = np.quantile(totals * scale, tail)
        return float(low), float(np.quantile((totals + unseen) * scale, 1 - tail))

    def _segments(self, area: Floats, stratum: Ints) -> tuple[Ints, Ints]:
        """Each interval's segment, and each segment's stratum. They stand for like areas."""
        size = area.sum() / self.segments
        key = np.zeros(len(area), int)
        for number in np.unique(stratum):
            members = area[stratum == number]
            pieces = max(round(members.sum() / size), 1)
            piece = (np.cumsum(members) - members / 2) / members.sum() * pieces
            key[stratum == number] = number * (self.segments + 1) + piece.astype(int)
        keys, segment = np.unique(key, return_inverse=True)
        return segment, keys // (self.segments + 1)

    def _tail(self, freedom: int) -> float:
        """The percentile to cut at, moved out as Student's t is for a variance from few values."""
        tail = (1 - self.confidence) / 2
        if not freedom:
            return tail
        return float(ndtr(stdtrit(freedom, tail) * np.sqrt(1 + 2 / freedom)))
