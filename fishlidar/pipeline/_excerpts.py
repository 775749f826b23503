"""Stretches of a flight that are small enough to hold in memory, and to change there."""

from dataclasses import dataclass
from itertools import pairwise, takewhile
from pathlib import Path

import numpy as np
import xarray as xr

from fishlidar.core.profile import InstrumentProfile
from fishlidar.pipeline._flight import Flight, Part
from fishlidar.pipeline._flight_records import place_pulses

_MOST_SAMPLES = 2**27
_SCALE = ["code_step", "code_zero", "clip_low", "clip_high"]


@dataclass(frozen=True)
class Excerpt:
    parts: tuple[Part, ...]
    # As `process` would number it.
    first_pulse: int

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def read(self, profile: InstrumentProfile | None, gps: Path | None) -> xr.Dataset:
        """Its waveforms, up to any change of the digitizer's scale."""
        batches = [
            place_pulses(one.recording.read(profile, slice(one.first, one.stop)), gps)
            for one in self.parts
        ]
        first = batches[0]
        alike = takewhile(
            lambda one: one[_SCALE].equals(first[_SCALE]) and set(one) == set(first), batches
        )
        joined = xr.concat(
            list(alike), "pulse", data_vars="minimal", coords="minimal", compat="override"
        )
        return joined.assign_coords(pulse=np.arange(joined.sizes["pulse"]))


def excerpts_of(flight: Flight, length_m: float) -> list[Excerpt]:
    """The whole flight. Each run is cut evenly, into pieces of about this length."""
    found, start = [], 0
    for run in flight.runs:
        samples = run.parts[0].samples * len(flight.receiver.channels)
        pieces = max(
            len(run) * run.grid.pulse_m // length_m, -(-len(run) * samples // _MOST_SAMPLES)
        )
        for first, stop in pairwise(np.linspace(0, len(run), int(pieces) + 1, dtype=int).tolist()):
            found.append(Excerpt(tuple(run.parts_of(slice(first, stop))), start + first))
        start += len(run)
    return found
