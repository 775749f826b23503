"""The processing stages one at a time, from Dataset to Dataset, for data that fits in memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Times
from fishlidar.core.errors import InputError
from fishlidar.core.settings import Settings
from fishlidar.core.variables import Quality, attributes
from fishlidar.core.waveforms import profile_of
from fishlidar.processing._echogram import make_echogram
from fishlidar.processing._gating import Gated, gate_pulses
from fishlidar.processing._grid import Grid
from fishlidar.processing._receiver import Receiver
from fishlidar.processing._runs import split_runs
from fishlidar.processing._sea import Sea


def range_gate(waveforms: xr.Dataset, settings: Settings | None = None) -> xr.Dataset:
    """The echogram: `signal` (pulse, channel, depth), with positions, distances and quality."""
    if not waveforms.sizes["pulse"]:
        raise InputError(f"{waveforms.attrs.get('source') or 'the waveforms'}: there are no pulses")
    settings = settings or Settings()
    receiver = Receiver.of(waveforms, settings)
    gated = gate_pulses(waveforms, receiver, settings)
    runs = [
        make_echogram(Gated.join(parts), receiver, grid.period_ns, settings)
        for parts, grid in split_runs([(gated, ())], settings, receiver.profile.pulse_rate_hz)
    ]
    for run in runs[1:]:
        run["quality"].values[0] |= int(Quality.AFTER_GAP)
    echogram = xr.concat(runs, "pulse") if len(runs) > 1 else runs[0]
    distance = np.cumsum(echogram["spacing"].values, dtype=float)
    return echogram.assign(distance=("pulse", distance, attributes("distance")))


def estimate_attenuation(echogram: xr.Dataset, settings: Settings | None = None) -> xr.Dataset:
    """Add `alpha`, `alpha_error`, `penetration_depth` and `bottom_depth` to an echogram."""
    settings = settings or Settings()
    found = [
        Sea.of(run.dataset, grid).along_track(
            run.dataset["quality"].values, slice(0, len(run)), settings.detection.threshold
        )
        for run, grid in echogram_runs(echogram, settings)
    ]
    return echogram.assign(
        {
            name: ("pulse", np.concatenate([run[name] for run in found]), attributes(name))
            for name in found[0]
        }
    )


@dataclass(frozen=True)
class EchogramPulses:
    """An echogram as pulses that can be cut into runs and blocks."""

    dataset: xr.Dataset

    @property
    def time(self) -> Times:
        return self.dataset["time"].values

    @property
    def given_spacing(self) -> Floats:
        return self.dataset["given_spacing"].values

    def __len__(self) -> int:
        return self.dataset.sizes["pulse"]

    def __getitem__(self, pulses: slice) -> Self:
        return type(self)(self.dataset.isel(pulse=pulses))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(xr.concat([part.dataset for part in parts], "pulse", data_vars="minimal"))


def echogram_runs(
    echogram: xr.Dataset, settings: Settings
) -> Iterator[tuple[EchogramPulses, Grid]]:
    """An echogram's runs. It may have been cut up or joined since `range_gate` made it."""
    whole = EchogramPulses(echogram)
    # Without a clock, only the pulses' numbers tell where two echograms were joined.
    joined = np.isnat(whole.time) & (np.diff(echogram["source_pulse"].values, prepend=-1) != 1)
    joined &= np.isnat(whole.time).all()
    breaks = np.flatnonzero(joined | (echogram["quality"].values & Quality.AFTER_GAP != 0))
    pieces = pairwise(sorted({0, *breaks.tolist(), len(whole)}))
    batches = [(whole[first:stop], first) for first, stop in pieces]
    for parts, grid in split_runs(batches, settings, profile_of(echogram).pulse_rate_hz):
        yield EchogramPulses.join(parts), grid
