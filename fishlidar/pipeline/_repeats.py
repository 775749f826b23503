"""Pulses that more than one file holds."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fishlidar.core.arrays import Ints, Mask, Times
from fishlidar.core.profile import InstrumentProfile
from fishlidar.formats import Reader

_READ_SAMPLES = 2**22


@dataclass(frozen=True)
class Pulses:
    """What is known of a file's pulses without reading their records."""

    recording: Reader
    checksum: str
    time: Times
    layout: tuple[int, float]

    @property
    def is_timed(self) -> bool:
        return not np.isnat(self.time).all()


def portions(recording: Reader, first: int, stop: int, samples: int) -> Iterator[slice]:
    """Stretches of a file that are small enough to hold in memory."""
    size = stop - first if recording.reads_whole else max(_READ_SAMPLES // samples, 1)
    return (slice(at, min(at + size, stop)) for at in range(first, stop, size))


def new_pulses(
    files: Sequence[Pulses], profile: InstrumentProfile | None
) -> Iterator[tuple[Mask, Path | None]]:
    """For each file, the pulses that no earlier one holds, and a file that holds the others."""
    first = np.array([np.fmin.reduce(file.time) for file in files])
    last = np.array([np.fmax.reduce(file.time) for file in files])
    by_checksum: dict[str, Pulses] = {}
    untimed: dict[object, list[tuple[Pulses, Ints]]] = {}
    layouts = [file.layout for file in files if not file.is_timed]
    for number, file in enumerate(files):
        repeated, telling, twin = np.zeros(len(file.time), bool), ~np.isnat(file.time), None
        if (other := by_checksum.setdefault(file.checksum, file)) is not file:
            yield repeated, other.recording.path
            continue
        if file.is_timed:
            overlap = (first[:number] <= last[number]) & (last[:number] >= first[number])
            for other in (files[earlier] for earlier in np.flatnonzero(overlap).tolist()):
                if (shared := np.isin(file.time, other.time) & telling & ~repeated).any():
                    theirs = _identities(other, np.isin(other.time, file.time[shared]), profile)
                    repeated[shared] = np.isin(_identities(file, shared, profile), theirs)
                    twin = other if repeated[shared].any() else twin
        elif layouts.count(file.layout) > 1:
            own = _identities(file, ~telling, profile)
            # A record that recurs within its own file, such as a blank one, identifies nothing.
            _, inverse, counts = np.unique(own, return_inverse=True, return_counts=True)
            telling = counts[inverse] == 1
            for other, theirs in untimed.setdefault(file.layout, []):
                if (shared := np.isin(own, theirs) & telling).any():
                    repeated, twin = repeated | shared, other
            untimed[file.layout].append((file, own[telling]))
        if repeated.any():
            # A pulse that cannot be identified is a repeat if its neighbours on both sides are.
            known = np.flatnonzero(telling)
            repeated = np.interp(np.arange(len(repeated)), known, repeated[known]) == 1
        yield ~repeated, twin.recording.path if twin else None


def _identities(file: Pulses, wanted: Mask, profile: InstrumentProfile | None) -> Ints:
    """A digest of the time and the record of each wanted pulse."""
    digests, pulses = [], np.flatnonzero(wanted)
    for part in portions(file.recording, int(pulses[0]), int(pulses[-1]) + 1, file.layout[0]):
        if wanted[part].any():
            codes = file.recording.read(profile, part)["codes"].values[wanted[part]]
            for time, record in zip(file.time[part][wanted[part]], codes, strict=True):
                # As floats, so that an excerpt is known whatever type it was saved in.
                content = time.tobytes() + record.astype(np.float32).tobytes()
                digests.append(hashlib.sha256(content).digest()[:8])
    return np.frombuffer(b"".join(digests), np.int64)
