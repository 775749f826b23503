"""A first run compiles on two cores: this module, as a program, takes the detector's kernels.

It processes a few made-up pulses with the earlier stages left uncompiled, and so reaches the
detector at once. The main process finds the results in the cache when it gets that far.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from fishlidar.core import jit
from fishlidar.core.startup import tune_memory


@contextmanager
def second_compiler(report: Callable[[str, int, int], None]) -> Iterator[None]:
    """It starts only if something has to be compiled. If it fails, that costs only time.

    `report` is told how far the compiling has got.
    """
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        report("Compiling", *jit.kernels_ready())
        if not started and (os.cpu_count() or 1) > 1:
            quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):
                started.append(subprocess.Popen([sys.executable, "-P", "-m", __name__], **quiet))  # type: ignore[call-overload]

    jit.before_compiling.append(start)
    try:
        yield
    finally:
        jit.before_compiling.remove(start)
        for helper in started:
            helper.kill()
            helper.wait()


def _detect_a_made_up_school() -> int:
    jit.uncompiled.append("fishlidar.processing")
    from fishlidar.core.linear import waveforms_from_array
    from fishlidar.pipeline._stream import process_waveforms

    shape = 64, 2, 120
    signal = np.exp(-np.arange(120) / 60) * np.random.default_rng(0).normal(1, 0.02, shape)
    signal[28:36, 1, 30:50] *= 2
    waveforms = waveforms_from_array(
        signal,
        sample_interval_s=1e-9,
        spacing_m=2.7,
        surface_sample=0,
        polarisations=("co", "cross"),
    )
    with np.errstate(all="ignore"):
        return process_waveforms(waveforms).sizes["detection"]


if __name__ == "__main__":
    tune_memory()
    sys.exit(not _detect_a_made_up_school())
