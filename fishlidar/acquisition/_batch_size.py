"""How long a batch lasts: long enough that its read-out misses few pulses."""

from collections import deque
from statistics import median_low

USUAL_BATCH_S = 0.5
_LONGEST_BATCH_S = 10.0
_MISSED_SHARE = 0.05
_READ_OUTS_KEPT = 5


class BatchLength:
    def __init__(self, given_s: float | None) -> None:
        self.seconds = given_s or USUAL_BATCH_S
        self.readout_s = 0.0
        self._is_given = given_s is not None
        self._readouts: deque[float] = deque(maxlen=_READ_OUTS_KEPT)

    def learn(self, readout_s: float, period_s: float) -> bool:
        """Take a measured read-out, and say whether the length has changed."""
        self._readouts.append(readout_s)
        self.readout_s = median_low(self._readouts)
        # A read-out that ends before the next pulse misses none.
        wanted = self.readout_s * (1 / _MISSED_SHARE - 1) if self.readout_s > period_s else 0
        wanted = min(max(wanted, USUAL_BATCH_S), _LONGEST_BATCH_S)
        if self._is_given or 0.7 < wanted / self.seconds < 1.25:
            return False
        self.seconds = wanted
        return True
