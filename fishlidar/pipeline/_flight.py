"""The inputs of a run, put in recording order with each pulse once."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fishlidar.core.arrays import Floats, Ints, Mask, Times
from fishlidar.core.errors import InputError
from fishlidar.core.settings import Settings
from fishlidar.core.waveforms import given_spacing, record_layout
from fishlidar.formats import Recording, checksum, read_trc_descriptor, recognise
from fishlidar.processing import Grid, Receiver, split_runs

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Part:
    """Consecutive pulses of one recording, which is number `file` of the flight."""

    recording: Recording
    file: int
    first: int
    stop: int
    samples: int

    def __len__(self) -> int:
        return self.stop - self.first


@dataclass(frozen=True)
class Run:
    """Pulses with no gap between them."""

    parts: tuple[Part, ...]
    grid: Grid

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def parts_of(self, pulses: slice) -> Iterator[Part]:
        start = 0
        for part in self.parts:
            first, stop = max(pulses.start - start, 0), min(pulses.stop - start, len(part))
            if first < stop:
                yield Part(
                    part.recording, part.file, part.first + first, part.first + stop, part.samples
                )
            start += len(part)


@dataclass(frozen=True)
class Flight:
    receiver: Receiver
    # Name and checksum.
    files: list[tuple[str, str]]
    runs: list[Run]


@dataclass(frozen=True)
class _Summary:
    recording: Recording
    checksum: str
    time: Times
    given_spacing: Floats
    layout: tuple[int, float]
    receiver: Receiver
    # The name of a raw recording that fills several files, and how many of its pulses came before.
    series: tuple[str, int] | None

    @property
    def path(self) -> Path:
        return self.recording.paths[0]

    @property
    def start(self) -> int:
        """When the file begins, judged from several stamps so that one bad one does no harm."""
        known = np.sort(self.time[~np.isnat(self.time)][:5].view(np.int64))
        return int(known[len(known) // 2]) if len(known) else 0


def list_files(inputs: Sequence[Path]) -> list[Path]:
    """The files given, and those in and below the folders given, but for hidden ones."""
    files: dict[Path, Path] = {}
    for path in inputs:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file() and not any(
                part.startswith(".") for part in file.relative_to(path).parts
            ):
                files.setdefault(file.resolve(), file)
    return list(files.values())


def plan_flight(
    files: Sequence[Path], settings: Settings, mapper: Mapper, skip: Callable[[str], None]
) -> Flight:
    """Read every file's pulse times through `mapper`. Files that are no use are told to `skip`."""
    summaries = []
    for result in mapper(partial(_summarise, settings=settings), _recordings(files, skip)):
        if isinstance(result, str):
            skip(result)
        else:
            summaries.append(result)
    if not summaries:
        raise InputError("none of the inputs holds waveforms that can be read")
    pulses: Counter[Receiver] = Counter()
    for summary in summaries:
        pulses[summary.receiver] += len(summary.time)
    receiver = pulses.most_common(1)[0][0]

    used: list[tuple[_Summary, Mask]] = []
    for summary in _in_order(summaries):
        if summary.receiver != receiver:
            skip(f"{summary.path}: its instrument profile or channels differ from the other files'")
            continue
        new, twin = _new_pulses(summary, [earlier for earlier, _ in used], settings)
        if new.any():
            used.append((summary, new))
        else:
            skip(f"{summary.path}: the same pulses as {twin}")
    names = [("+".join(path.name for path in one.recording.paths), one.checksum) for one, _ in used]
    return Flight(receiver, names, _runs(used, receiver, settings))


def _recordings(files: Sequence[Path], skip: Callable[[str], None]) -> list[Recording]:
    recordings = []
    traces: dict[object, dict[int, Path]] = {}
    for path in files:
        try:
            if (found := recognise(path)) != "lecroy":
                recordings.append(Recording((path.absolute(),), found))
                continue
            descriptor = read_trc_descriptor(path)
            channels = traces.setdefault(descriptor.first_trigger, {})
            if descriptor.channel in channels:
                raise InputError(f"{path}: the same pulses as {channels[descriptor.channel]}")
            channels[descriptor.channel] = path.absolute()
        except InputError as error:
            skip(str(error))
    for channels in traces.values():
        recordings.append(Recording(tuple(channels[key] for key in sorted(channels)), "lecroy"))
    return recordings


def _summarise(recording: Recording, settings: Settings) -> _Summary | str:
    try:
        track = recording.track(settings.profile)
        if not track.sizes["pulse"]:
            return f"{recording.paths[0]}: holds no pulses"
        series = track.attrs.get("recording"), track.attrs.get("pulses_before")
        return _Summary(
            recording,
            "+".join(checksum(path) for path in recording.paths),
            track["time"].values,
            given_spacing(track),
            record_layout(track),
            Receiver.of(track, settings),
            None if None in series else (str(series[0]), int(series[1])),  # type: ignore[arg-type]
        )
    except InputError as error:
        return str(error)


def _in_order(summaries: list[_Summary]) -> list[_Summary]:
    """By time; but the files of one raw recording by their own count, whatever its clock did."""
    began: dict[str, int] = {}
    for summary in sorted(summaries, key=lambda one: one.series or ("", 0)):
        if summary.series:
            began.setdefault(summary.series[0], summary.start)

    def place(one: _Summary) -> tuple[int, tuple[str, int], int, str]:
        start = began[one.series[0]] if one.series else one.start
        return start, one.series or ("", 0), -len(one.time), one.checksum

    return sorted(summaries, key=place)


def _new_pulses(
    summary: _Summary, earlier: list[_Summary], settings: Settings
) -> tuple[Mask, Path | None]:
    """The pulses that no earlier file holds, by time and codes, and a file that holds the rest."""
    new, twin = np.ones(len(summary.time), bool), None
    # Files are in order, so any that share a pulse are among the last few.
    for other in earlier[-8:]:
        if other.checksum == summary.checksum:
            return ~new, other.path
        if np.fmax.reduce(other.time) < np.fmin.reduce(summary.time):
            continue
        shared = np.isin(summary.time, other.time)
        if shared.any():
            seen = set(_identities(other, np.isin(other.time, summary.time), settings))
            repeats = np.array([one in seen for one in _identities(summary, shared, settings)])
            new[np.flatnonzero(shared)[repeats]] = False
            twin = other.path
    return new, twin


def _identities(summary: _Summary, pulses: Mask, settings: Settings) -> Iterator[tuple[int, int]]:
    wanted: Ints = np.flatnonzero(pulses)
    for batch in np.split(wanted, np.flatnonzero(np.diff(wanted // 4096)) + 1):
        span = slice(int(batch[0]), int(batch[-1]) + 1)
        codes = summary.recording.read(settings.profile, span)["codes"].values
        for pulse in batch:
            yield (
                int(summary.time[pulse].view(np.int64)),
                zlib.crc32(codes[pulse - span.start].tobytes()),
            )


@dataclass(frozen=True)
class _Span:
    """The pulses [first, stop) of a file, in the form that can be split into runs."""

    summary: _Summary
    file: int
    first: int
    stop: int

    @property
    def time(self) -> Times:
        return self.summary.time[self.first : self.stop]

    @property
    def given_spacing(self) -> Floats:
        return self.summary.given_spacing[self.first : self.stop]

    def __len__(self) -> int:
        return self.stop - self.first

    def __getitem__(self, pulses: slice) -> "_Span":
        kept = range(self.first, self.stop)[pulses]
        return _Span(self.summary, self.file, kept.start, kept.stop)

    @property
    def part(self) -> Part:
        summary = self.summary
        return Part(summary.recording, self.file, self.first, self.stop, summary.layout[0])


def _runs(used: list[tuple[_Summary, Mask]], receiver: Receiver, settings: Settings) -> list[Run]:
    batches = [
        (_Span(summary, file, int(first), int(stop)), summary.layout)
        for file, (summary, new) in enumerate(used)
        for first, stop in np.flatnonzero(np.diff(new, prepend=False, append=False)).reshape(-1, 2)
    ]
    runs = split_runs(batches, settings, receiver.profile.pulse_rate_hz)
    return [Run(tuple(span.part for span in spans), grid) for spans, grid in runs]
