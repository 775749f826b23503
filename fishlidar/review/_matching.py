"""Verdicts matched to detections, which may come from another run than the one reviewed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fishlidar.core.variables import Kind
from fishlidar.formats import Target, Verdict
from fishlidar.review._timeline import Timeline

# Two methods draw different outlines round one target, so they need only share this much.
_MIN_SHARED_LENGTH = 1 / 3
_MIN_SHARED_HEIGHT = 1 / 2
DEPTH_MARGIN_M = 0.25
_SAME_OUTLINE = 0.98


@dataclass(frozen=True)
class Matches:
    # For each detection that has one, its verdict.
    applied: dict[int, Verdict]
    # Verdicts that found nothing, or a detection about which they disagree.
    unused: list[Verdict]
    unmatched: int
    outside: int
    disputed: int


class Matcher:
    """The detections as boxes in pulse and depth."""

    def __init__(self, detections: xr.Dataset, timeline: Timeline) -> None:
        self._timeline = timeline
        self._start = detections["detection_first_pulse"].values.astype(np.int64)
        self._stop = detections["detection_last_pulse"].values.astype(np.int64) + 1
        self._top = detections["detection_top"].values - DEPTH_MARGIN_M
        self._bottom = detections["detection_bottom"].values + DEPTH_MARGIN_M
        self._kind = detections["detection_kind"].values
        self._known: dict[Target, list[tuple[int, float]] | None] = {}

    def match(self, verdicts: Sequence[Verdict]) -> Matches:
        """Find the detection, or the pieces of one, that each verdict is about."""
        found = [self._candidates(verdict) for verdict in verdicts]
        pairs = [
            (-likeness, -number, index)
            for number, candidates in enumerate(found)
            for index, likeness in candidates or []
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
            elif index not in owner and not self._overlaps(index, claims[number]):
                # One has split. Pieces lie side by side; what lies within another is not a piece.
                owner[index] = number
                claims[number].append(index)
        used = {number for number, claimed in claims.items() if not disputed.issuperset(claimed)}
        return Matches(
            {index: verdicts[n] for index, n in owner.items() if index not in disputed},
            [verdict for number, verdict in enumerate(verdicts) if number not in used],
            unmatched=len(verdicts) - len(claims),
            outside=found.count(None),
            disputed=len(disputed),
        )

    def _candidates(self, target: Target) -> list[tuple[int, float]] | None:
        if target not in self._known:
            span = self._timeline.locate(target)
            self._known[target] = None if span is None else self._alike(span, target)
        return self._known[target]

    def _alike(self, span: tuple[int, int], target: Target) -> list[tuple[int, float]]:
        """Detections that could be `target`, each with its intersection over union."""
        start, stop = span[0], span[1] + 1
        top, bottom = target.top_m - DEPTH_MARGIN_M, target.bottom_m + DEPTH_MARGIN_M
        near = np.flatnonzero((self._start < stop) & (self._stop > start))
        length, height = self._stop[near] - self._start[near], self._bottom[near] - self._top[near]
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

    def _overlaps(self, index: int, others: list[int]) -> bool:
        along = (self._start[others] < self._stop[index]) & (
            self._stop[others] > self._start[index]
        )
        down = (self._top[others] < self._bottom[index]) & (self._bottom[others] > self._top[index])
        return bool((along & down).any())


def _disagree(one: Verdict, other: Verdict) -> bool:
    return (one.verdict, one.judged_kind) != (other.verdict, other.judged_kind)
