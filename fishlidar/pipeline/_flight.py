"""The inputs of a run, put in recording order with each pulse once."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fishlidar.core.arrays import Floats, Ints, Mask, Times
from fishlidar.core.errors import InputError
from fishlidar.core.settings import Settings
from fishlidar.core.waveforms import given_spacing, record_layout
from fishlidar.formats import (
    Layout,
    Reader,
    check_copies_agree,
    checksum,
    is_own_output,
    readers_for,
)
from fishlidar.pipeline._flight_records import is_flight_record
from fishlidar.pipeline._inputs import Skipped
from fishlidar.pipeline._repeats import Pulses, new_pulses
from fishlidar.processing import Grid, Receiver, split_runs

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Part:
    """Consecutive pulses of one recording, which is number `file` of the flight."""

    recording: Reader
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
    paths: list[Path]
    assumptions: list[str]
    # One line for each input that was left out.
    skipped: str
    layout: Layout | None


@dataclass(frozen=True)
class _Summary(Pulses):
    given_spacing: Floats
    # The pulses before which the file itself shows a gap.
    gaps: Ints
    receiver: Receiver
    assumptions: str
    # The name of a raw recording that fills several files, and how many of its pulses came before.
    series: tuple[str, int] | None

    @property
    def path(self) -> Path:
        return self.recording.path

    @property
    def start(self) -> int:
        """When the file begins, judged from several stamps so that one bad one does no harm."""
        known = np.sort(self.time[~np.isnat(self.time)][:5].view(np.int64))
        return int(known[len(known) // 2]) if len(known) else 0


def plan_flight(
    files: Sequence[Path],
    settings: Settings,
    mapper: Mapper,
    skip: Callable[[str], None],
    layout: Layout | None = None,
) -> Flight:
    """Read every file's pulse times through `mapper`. Files that are no use are told to `skip`."""
    skipped, own = Skipped(), Skipped()

    def unreadable(path: Path, message: str) -> None:
        if path.is_file() and (is_own_output(path) or is_flight_record(path)):
            own.add(path, f"{path}: an output of fishlidar, or a GPS log")
        else:
            skipped.add(path, message)

    readers, summaries = readers_for(files, layout, unreadable), []
    results = mapper(partial(_summarise, settings=settings), readers)
    for reader, result in zip(readers, results, strict=True):
        if isinstance(result, str):
            unreadable(reader.path, result)
        else:
            summaries.append(result)
    if not summaries:
        causes = "\n".join(skipped.messages()) or "\n".join(own.messages())
        raise InputError(f"none of the inputs holds waveforms that can be read\n{causes}")
    pulses: Counter[Receiver] = Counter()
    for summary in summaries:
        pulses[summary.receiver] += len(summary.time)
    receiver = pulses.most_common(1)[0][0]
    for other in (one.path for one in summaries if one.receiver != receiver):
        skipped.add(other, f"{other}: its instrument profile or channels differ from the others'")

    alike = _in_order([one for one in summaries if one.receiver == receiver])
    used: list[tuple[_Summary, Mask]] = []
    for summary, (new, twin) in zip(alike, new_pulses(alike, settings.profile), strict=True):
        if twin:
            check_copies_agree(summary.path, twin)
        if new.any():
            used.append((summary, new))
        else:
            skipped.add(summary.path, f"{summary.path}: the same pulses as {twin}")
    used.sort(key=lambda one: [] if one[0].is_timed else _natural(one[0].path))
    for message in skipped.messages():
        skip(message)
    return Flight(
        receiver,
        [("+".join(path.name for path in one.recording.paths), one.checksum) for one, _ in used],
        _runs(used, receiver, settings),
        [one.path for one, _ in used],
        [one.assumptions for one, _ in used],
        skipped.attribute,
        layout,
    )


def _summarise(recording: Reader, settings: Settings) -> _Summary | str:
    try:
        track = recording.track(settings.profile)
        if not track.sizes["pulse"]:
            return f"{recording.path}: holds no pulses"
        series = track.attrs.get("recording"), track.attrs.get("pulses_before")
        return _Summary(
            recording,
            "+".join(checksum(path) for path in recording.paths),
            track["time"].values,
            record_layout(track),
            given_spacing(track),
            np.flatnonzero(np.asarray(track.get("given_gap", False))),
            Receiver.of(track, settings),
            track.attrs.get("assumptions", ""),
            None if None in series else (str(series[0]), int(series[1])),  # type: ignore[arg-type]
        )
    except InputError as error:
        return str(error)


def _natural(path: Path) -> list[Any]:
    """A key by which `line2` comes before `line10`."""
    pieces = re.split(r"([0-9]+)", path.as_posix().casefold())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def _in_order(summaries: list[_Summary]) -> list[_Summary]:
    """By time, and the longer first; but one raw recording by its own count of pulses."""
    began: dict[str, int] = {}
    for summary in sorted(summaries, key=lambda one: one.series or ("", 0)):
        if summary.series:
            began.setdefault(summary.series[0], summary.start)

    def place(one: _Summary) -> tuple[Any, ...]:
        start = began[one.series[0]] if one.series else one.start
        return start, one.series or ("", 0), -len(one.time), one.checksum, _natural(one.path)

    return sorted(summaries, key=place)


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
    batches = []
    stretch = 0
    for file, (summary, new) in enumerate(used):
        edges = {0, len(new), *summary.gaps, *(np.flatnonzero(np.diff(new)) + 1)}
        for first, stop in pairwise(sorted(map(int, edges))):
            # Without times, nothing shows that pulses follow on from another file's.
            stretch += first in summary.gaps or not summary.is_timed
            if new[first]:
                key = summary.layout, summary.is_timed, stretch
                batches.append((_Span(summary, file, first, stop), key))
    runs = split_runs(batches, settings, receiver.profile.pulse_rate_hz)
    return [Run(tuple(span.part for span in spans), grid) for spans, grid in runs]
