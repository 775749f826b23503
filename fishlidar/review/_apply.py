"""Verdicts applied to detections, which may come from another run than the one reviewed."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Ints
from fishlidar.core.outlines import take_detections
from fishlidar.core.variables import Kind
from fishlidar.formats import Target, Verdict, kind_name, read_verdicts

# Two methods draw different outlines round one target, so they need only share this much.
_MIN_SHARED_LENGTH = 1 / 3
_MIN_SHARED_HEIGHT = 1 / 2
_DEPTH_MARGIN_M = 0.25
_SAME_OUTLINE = 0.98
# Times are rounded when they are stored.
_TIME_TOLERANCE_US = 20


@dataclass(frozen=True)
class Review:
    """Verdicts matched to the detections of one file."""

    by_detection: dict[int, Verdict]
    unused: list[Verdict]
    summary: str


def apply_review(detections: xr.Dataset, verdicts: str | Path) -> xr.Dataset:
    """A copy of `detections` with the rejected ones dropped and the reclassified ones changed.

    It gains `detection_number` (the index before any was dropped), `detection_accepted` and
    `detection_note`. The attribute `review` says what was done, and how many verdicts found no
    detection. Detections without a verdict are kept.
    """
    review = match_review(detections, verdicts)
    count = detections.sizes["detection"]
    kind = detections["detection_kind"].values.copy()
    accepted, kept = np.zeros(count, bool), np.ones(count, bool)
    notes = np.full(count, "", object)
    for index, verdict in review.by_detection.items():
        accepted[index] = verdict.verdict == "accept"
        kept[index] = verdict.verdict != "reject"
        notes[index] = verdict.note
        if verdict.judged_kind:
            kind[index] = Kind[verdict.judged_kind.upper()]
    reviewed = detections.assign(
        detection_kind=detections["detection_kind"].copy(data=kind),
        detection_number=("detection", np.arange(count), {"long_name": "index before review"}),
        detection_accepted=("detection", accepted, {"long_name": "accepted in review"}),
        detection_note=("detection", notes, {"long_name": "note made in review"}),
    )
    return take_detections(reviewed, np.flatnonzero(kept)).assign_attrs(review=review.summary)


def match_review(detections: xr.Dataset, path: str | Path) -> Review:
    """Find the detection, or the pieces of one, that each verdict in the file is about."""
    verdicts = read_verdicts(Path(path))
    flight, outlines = _Flight(detections), _Outlines(detections)
    spans = [flight.locate(verdict) for verdict in verdicts]
    pairs = [
        (-likeness, -number, index)
        for number, span in enumerate(spans)
        if span is not None
        for index, likeness in outlines.candidates(span, verdicts[number])
    ]
    # The best likeness goes first, and among equals the verdict written last.
    ranked = [(-number, index) for _, number, index in sorted(pairs)]
    exact = {(-number, index) for likeness, number, index in pairs if -likeness > _SAME_OUTLINE}
    owner: dict[int, int] = {}
    claims: dict[int, list[int]] = {}
    for number, index in ranked:
        if number not in claims and index not in owner:
            owner[index], claims[number] = number, [index]
    disputed = set()
    for number, index in ranked:
        if number not in claims:
            # Two reviewed targets have become one, which may since have been reviewed itself.
            claims[number] = [index]
            if (owner[index], index) not in exact and _disagree(
                verdicts[number], verdicts[owner[index]]
            ):
                disputed.add(index)
        elif index not in owner and not outlines.overlaps(index, claims[number]):
            # One has split. Pieces lie side by side; what lies within another is not a piece.
            owner[index] = number
            claims[number].append(index)

    applied = {index: verdicts[n] for index, n in owner.items() if index not in disputed}
    used = {number for number, claimed in claims.items() if not disputed.issuperset(claimed)}
    summary = _summary(
        Path(path).name,
        applied,
        detections["detection_kind"].values,
        verdicts=len(verdicts),
        unmatched=len(verdicts) - len(claims),
        outside=spans.count(None),
        disputed=len(disputed),
    )
    return Review(applied, [v for number, v in enumerate(verdicts) if number not in used], summary)


def _disagree(one: Verdict, other: Verdict) -> bool:
    return (one.verdict, one.judged_kind) != (other.verdict, other.judged_kind)


def _summary(
    name: str,
    applied: dict[int, Verdict],
    kinds: Ints,
    *,
    verdicts: int,
    unmatched: int,
    outside: int,
    disputed: int,
) -> str:
    accepted = sum(verdict.verdict == "accept" for verdict in applied.values())
    rejected = sum(verdict.verdict == "reject" for verdict in applied.values())
    changed = sum(
        verdict.judged_kind not in (None, kind_name(kinds[index]))
        for index, verdict in applied.items()
    )
    text = (
        f"{name}: {accepted} accepted, {changed} reclassified, {rejected} rejected,"
        f" {len(kinds) - accepted - rejected} unreviewed and kept;"
        f" {unmatched} of {verdicts} verdicts found no detection"
    )
    if outside:
        text += f" ({outside} outside this flight)"
    if disputed:
        text += f"; {disputed} left unreviewed because their verdicts disagree"
    return text


class _Flight:
    """Finds a reviewed target's pulses."""

    def __init__(self, detections: xr.Dataset) -> None:
        time = detections["time"].values
        self._timed = ~np.isnat(time)
        self._microseconds = time.astype("M8[us]").astype(np.int64)
        timed = np.flatnonzero(self._timed)
        self._by_time = timed[np.argsort(self._microseconds[timed], kind="stable")]
        self._sorted = self._microseconds[self._by_time]
        self._file_pulse = detections["source_pulse"].values
        file = detections["source_file"].values
        self._files: dict[str, list[Ints]] = {}
        for index, name in enumerate(detections["file_name"].values):
            self._files.setdefault(str(name), []).append(np.flatnonzero(file == index))

    def locate(self, target: Target) -> tuple[int, int] | None:
        """The first and last pulse, or None if this flight does not hold them."""
        named = self._named_pulses(target)
        if target.start_time is None or target.end_time is None:
            untimed = [first for first in named if not self._timed[first]]
            return (untimed[0], untimed[0] + target.pulses - 1) if len(untimed) == 1 else None
        start = _microseconds(target.start_time) - _TIME_TOLERANCE_US
        end = _microseconds(target.end_time) + _TIME_TOLERANCE_US
        for first in named:
            span = slice(first, first + target.pulses)
            times = self._microseconds[span][self._timed[span]]
            if times.size and start <= times.min() and times.max() <= end:
                return first, first + target.pulses - 1
        low, high = np.searchsorted(self._sorted, [start, end])
        pulses = self._by_time[low:high]
        # A clock that stepped back gives the same times in two places: better none than a guess.
        if not pulses.size or np.ptp(pulses) >= 2 * pulses.size:
            return None
        return int(pulses.min()), int(pulses.max())

    def _named_pulses(self, target: Target) -> list[int]:
        return [
            int(pulse)
            for pulses in self._files.get(target.file or "", [])
            for pulse in pulses[self._file_pulse[pulses] == target.file_pulse]
        ]


def _microseconds(time: datetime) -> int:
    naive = time.astimezone(UTC).replace(tzinfo=None)
    return int(np.datetime64(naive, "us").astype(np.int64))


class _Outlines:
    """The detections as boxes in pulse and depth."""

    def __init__(self, detections: xr.Dataset) -> None:
        self._start = detections["detection_first_pulse"].values.astype(np.int64)
        self._stop = detections["detection_last_pulse"].values.astype(np.int64) + 1
        self._top = detections["detection_top"].values - _DEPTH_MARGIN_M
        self._bottom = detections["detection_bottom"].values + _DEPTH_MARGIN_M
        self._kind = detections["detection_kind"].values

    def candidates(self, span: tuple[int, int], target: Target) -> list[tuple[int, float]]:
        """Detections that could be `target`, each with its intersection over union."""
        start, stop = span[0], span[1] + 1
        top, bottom = target.top_m - _DEPTH_MARGIN_M, target.bottom_m + _DEPTH_MARGIN_M
        near = np.flatnonzero((self._start < stop) & (self._stop > start))
        length, height = (self._stop - self._start)[near], (self._bottom - self._top)[near]
        along = np.minimum(self._stop[near], stop) - np.maximum(self._start[near], start)
        down = np.minimum(self._bottom[near], bottom) - np.maximum(self._top[near], top)
        same_kind = self._kind[near] == Kind[target.detected_as.upper()]
        alike = down >= _MIN_SHARED_HEIGHT * np.minimum(height, bottom - top)
        alike &= along >= _MIN_SHARED_LENGTH * length
        # A short piece of a target counts, but a school within a reviewed layer does not.
        alike &= same_kind | (along >= _MIN_SHARED_LENGTH * (stop - start))
        shared = (along * down)[alike]
        union = (length * height)[alike] + (stop - start) * (bottom - top) - shared
        return list(zip(near[alike].tolist(), (shared / union).tolist(), strict=True))

    def overlaps(self, index: int, others: list[int]) -> bool:
        along = (self._start[others] < self._stop[index]) & (
            self._stop[others] > self._start[index]
        )
        down = (self._top[others] < self._bottom[index]) & (self._bottom[others] > self._top[index])
        return bool((along & down).any())
