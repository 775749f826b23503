"""Echoview's regions and lines, as a review of one flight."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.errors import InputError
from fishlidar.core.outlines import Outline, Outlines
from fishlidar.core.variables import Kind
from fishlidar.formats import (
    BAND_TYPES,
    Drawn,
    EchoviewRegion,
    Mark,
    RegionType,
    Review,
    Verdict,
    describe_targets,
    kind_name,
    read_echoview_line,
    read_echoview_regions,
)
from fishlidar.review._entries import band_entries, bottom_entries, drawn_entries
from fishlidar.review._shapes import bands_within, class_of_ring, outline_within, overlap
from fishlidar.review._timeline import Timeline, microseconds

_TICK_US = 100
# An exported outline that comes back within this mean distance was not touched.
_SAME_OUTLINE_M = 0.15
_EXPORTED_NOTE = re.compile(r"score \S+, (accepted|unreviewed|drawn)")
_MARKS = {int(number): mark for mark, number in BAND_TYPES.items()}
_KINDS = {kind_name(kind) + plural: kind for kind in Kind for plural in ("", "s")}


def _clock(timeline: Timeline, path: Path) -> Floats:
    if np.isnan(timeline.clock).all():
        raise InputError(f"{path}: Echoview places things by time, and this flight has none")
    return np.round(timeline.clock / _TICK_US) * _TICK_US


def line_as_review(path: Path, timeline: Timeline) -> tuple[Review, list[str]]:
    """The review, and remarks for its summary."""
    time, depth = read_echoview_line(path)
    clock, at = _clock(timeline, path), microseconds(time).astype(float)
    reached = (clock >= at.min(initial=np.inf)) & (clock <= at.max(initial=-np.inf))
    pulses = np.flatnonzero(reached & timeline.is_dated)
    if not len(pulses):
        return Review(), [f"{path.name} lies outside this flight"]
    lines = bottom_entries(pulses, np.interp(clock[pulses], at, depth), timeline)
    return Review(bottom=tuple(lines)), []


def regions_as_review(
    path: Path, flight: xr.Dataset, timeline: Timeline
) -> tuple[Review, list[str]]:
    """The review, and remarks for its summary."""
    regions, clock = read_echoview_regions(path), _clock(timeline, path)
    targets = _Targets(flight, timeline)
    marks: list[Mark] = []
    passed: Counter[str] = Counter()
    for region in regions:
        along = microseconds(region.time).astype(float)
        if region.type not in (*_MARKS, RegionType.ANALYSIS) or len(along) < 3:
            passed["neither analysis nor bad-data regions"] += 1
            continue
        pulses = _pulses_within(clock, along.min(), along.max())
        at = np.clip(clock[pulses], along.min(), along.max())
        if not len(pulses):
            passed["outside this flight"] += 1
        elif region.type in _MARKS:
            bands = list(bands_within(along, region.depth, pulses, at))
            marks += band_entries(bands, timeline, _MARKS[region.type])
            passed.update(["enclosing no water"] * (not bands))
        elif not targets.add(
            region, outline_within(along, region.depth, pulses, at, targets.deepest)
        ):
            passed["above or below the echogram"] += 1
    remarks = [f"regions of {path.name} passed over as {why}: {n}" for why, n in passed.items()]
    if targets.species:
        remarks.append(f"classes taken as species: {', '.join(targets.species)}")
    review = Review(
        verdicts=tuple(targets.verdicts), drawn=tuple(targets.drawn), marks=tuple(marks)
    )
    return review, remarks


def _pulses_within(clock: Floats, start: float, end: float) -> Ints:
    """A region that falls between two neighbours takes the nearer."""
    pulses = np.flatnonzero((clock >= start) & (clock <= end))
    if len(pulses) or np.isfinite(clock).sum() < 2:
        return pulses
    away = np.nan_to_num(np.abs(clock - (start + end) / 2), nan=np.inf)
    return away.argmin(keepdims=True)[: int(away.min() <= np.nanmedian(np.diff(clock)))]


class _Targets:
    """Gathers what the analysis regions say."""

    def __init__(self, flight: xr.Dataset, timeline: Timeline) -> None:
        self._flight, self._timeline, self._outlines = flight, timeline, Outlines(flight)
        self._kinds, self._spacing = flight["detection_kind"].values, flight["spacing"].values
        self.deepest = float(flight["depth"][-1] + flight["depth"][0])
        self.verdicts: list[Verdict] = []
        self.drawn: list[Drawn] = []
        self.species: dict[str, None] = {}

    def add(self, region: EchoviewRegion, outline: Outline) -> bool:
        if not len(outline.pulse):
            return False
        near = self._outlines.among(outline.pulse[0], outline.pulse[-1])
        same = [row for row in near if _is_same(outline, self._outlines[row])]
        kind, species = _class_of(region.class_name)
        if kind is None:
            # It is what it replaces.
            alike = same or [row for row in near if all(overlap(outline, self._outlines[row]))]
            kind = Kind(self._kinds[alike[0]]) if alike else None
            self.species |= dict.fromkeys(filter(None, [species]))
        note = "\n".join(line for line in region.notes if not _EXPORTED_NOTE.fullmatch(line))
        name = kind_name(kind) if kind else class_of_ring(outline, self._spacing)
        about = {"kind": name, "species": species, "note": note}
        is_accepted = any(line.endswith(", accepted") for line in region.notes[:1])
        if not same:
            # What was exported as a drawn target is a target's own outline already.
            exact = any(line.endswith(", drawn") for line in region.notes[:1])
            self.drawn += drawn_entries(outline, self._timeline, exact=exact, **about)
        elif species or note or is_accepted or kind not in self._kinds[same]:
            (target,) = describe_targets(self._flight.isel(detection=same[:1]))
            self.verdicts.append(Verdict(**dict(target), verdict="accept", **about))
        return True


def _is_same(one: Outline, other: Outline) -> bool:
    if not np.array_equal(one.pulse, other.pulse):
        return False
    return bool(np.abs(np.subtract(one[1:], other[1:])).mean() < _SAME_OUTLINE_M)


def _class_of(name: str) -> tuple[Kind | None, str]:
    """`school`, `school: sardine`, or a name of the analyst's own."""
    first, _, species = name.partition(":")
    if kind := _KINDS.get(first.strip().lower().replace(" ", "_")):
        return kind, species.strip()
    return None, "" if name.lower().startswith("unclassified") else name
