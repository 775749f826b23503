"""The picture that `bench-test` saves: each channel's records, as the digitizer sent them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fishlidar.acquisition import Batch
from fishlidar.core.output import atomic_output

_MOST_PULSES = 50


def save_bench_plot(batch: Batch, names: Sequence[str], title: str, path: Path) -> None:
    codes = batch.codes[-_MOST_PULSES:]
    microseconds = (batch.delay_s[-1] + np.arange(codes.shape[2]) * batch.interval_s) * 1e6
    figure = Figure(figsize=(9, 1 + 2.6 * len(names)), layout="constrained")
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for index, (panel, name) in enumerate(zip(panels, names, strict=True)):
        step, zero = batch.step_v[index], batch.zero_v[index]
        volts = codes[:, index] * step + zero
        spread = f"range of {len(codes)} pulses"
        panel.fill_between(microseconds, volts.min(0), volts.max(0), color="#b9cde5", label=spread)
        panel.plot(microseconds, volts[-1], color="#1f5fa8", linewidth=0.8, label="last pulse")
        for code, label in zip(batch.clip_codes, ("clipping", None), strict=True):
            panel.axhline(code * step + zero, color="#c2161b", linestyle="--", lw=1, label=label)
        panel.set_ylabel(f"{name} channel (V)")
        panel.margins(x=0)
    panels[-1].set_xlabel("Time after the trigger (µs)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(title, fontsize=10, parse_math=False)
    with atomic_output(path) as temporary:
        figure.savefig(temporary, dpi=110)
