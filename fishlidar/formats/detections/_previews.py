"""The previews: the searched channel and its snr in one byte a gate, for pictures."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats

UNKNOWN = -128
_TOP = 127


class Packing(NamedTuple):
    """A value is `offset + step * byte`."""

    step: np.float32
    offset: np.float32

    def pack(self, values: Floats) -> NDArray[np.int8]:
        steps = (values - self.offset) / self.step
        np.rint(np.clip(steps, -_TOP, _TOP, out=steps), out=steps)
        steps[np.isnan(steps)] = UNKNOWN
        return steps.astype(np.int8)

    def unpack(self, packed: NDArray[np.int8]) -> Floats:
        return np.where(packed == UNKNOWN, np.float32(np.nan), packed * self.step + self.offset)


def packings(brightest_a: float | None) -> dict[str, Packing]:
    """By variable. The signal's range, 6.35 decades, ends at the most that the receiver records.

    Where that is not known, the signal is left unpacked.
    """
    found = {"preview_snr": Packing(np.float32(0.25), np.float32(20))}
    if brightest_a is not None:
        step, top = np.float32(0.025), np.ceil(10 * np.log10(brightest_a)) / 10
        found["preview_signal"] = Packing(step, np.float32(top - _TOP * step))
    return found
