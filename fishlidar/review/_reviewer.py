"""What a review does to one flight. No target is dropped yet, so that each can still be shown."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core.arrays import Ints, Mask
from fishlidar.core.outlines import Outline, Outlines, in_step
from fishlidar.core.variables import Kind
from fishlidar.formats import Review, Verdict, check_whole
from fishlidar.review._drawn import Measured, Measurer, share_under
from fishlidar.review._matching import Matcher, Matches
from fishlidar.review._shapes import covers
from fishlidar.review._timeline import Timeline
from fishlidar.review._track_edits import TrackEdits

# Why an edit removes a target.
REDRAWN, IN_BAD_DATA, UNDER_THE_BOTTOM = "redrawn", "in bad data", "under the bottom"
_TOUCHES_SHARE = 0.1
_ADDED = {
    "number": "index before review; drawn targets are numbered on from the detections",
    "drawn": "outlined in review",
    "accepted": "accepted in review",
    "species": "species, or class of the analyst's own",
    "note": "note made in review",
}


@dataclass(frozen=True)
class Outcome:
    """A row is one of the flight's detections, or after them a drawn target."""

    review: Review
    # With the track's edits and the drawn targets. Kinds are still as detected or drawn.
    flight: xr.Dataset
    track: TrackEdits
    drawn: dict[int, Measured]
    # For each row, why an edit removes it; empty if none does.
    removed: NDArray[Any]
    matches: Matches
    # How many of each thing the summary must own up to.
    doubts: Counter[str]

    @cached_property
    def judged(self) -> xr.Dataset:
        """`flight` with the verdicts' classes, species and notes."""
        names = [f"detection_{name}" for name in ("kind", "accepted", "species", "note")]
        kind, accepted, species, note = columns = [self.flight[n].values.copy() for n in names]
        for row, verdict in self.matches.applied.items():
            kind[row] = Kind[verdict.judged_kind.upper()] if verdict.judged_kind else kind[row]
            accepted[row] |= verdict.verdict == "accept"
            species[row], note[row] = verdict.species or species[row], verdict.note or note[row]
        changed = zip(names, columns, strict=True)
        return self.flight.assign({n: self.flight[n].copy(False, one) for n, one in changed})

    @cached_property
    def rejected(self) -> Mask:
        rows = [row for row, said in self.matches.applied.items() if said.verdict == "reject"]
        return np.isin(np.arange(len(self.removed)), rows)

    @property
    def kept(self) -> Mask:
        return (self.removed == "") & ~self.rejected


class Reviewer:
    """Remembers what it has measured and matched, so that a review can grow edit by edit."""

    def __init__(self, flight: xr.Dataset, inputs: Sequence[Path] = ()) -> None:
        check_whole(flight)
        self.flight, self.timeline = in_step(flight), Timeline(flight)
        self.measurer = Measurer(flight, self.timeline, inputs)
        self._matcher = Matcher(flight, self.timeline)

    def outcome(self, review: Review) -> Outcome:
        count = self.flight.sizes["detection"]
        track = TrackEdits.of(review, self.timeline, self.flight["bottom_depth"].values)
        flight = track.applied(self.flight)
        pieces = self.measurer.measure(review.drawn, flight)
        drawn = dict(enumerate((one for found in pieces for one in found if one), count))
        flight = _with_targets(flight, list(drawn.values()))

        removed = np.full(flight.sizes["detection"], "", object)
        originals = [
            Verdict(**dict(target), verdict="reject")
            for one in drawn.values()
            for target in one.drawn.replaces
        ]
        removed[list(self._matcher.match(list(dict.fromkeys(originals))).applied)] = REDRAWN
        outlines, kinds = Outlines(flight), flight["detection_kind"].values
        for row, one in drawn.items():
            for other in outlines.among(one.outline.pulse[0], one.outline.pulse[-1]):
                if other < row and covers(one.outline, kinds[row], outlines[other], kinds[other]):
                    removed[other] = REDRAWN
        doubts = Counter(
            outside=track.outside + pieces.count([]),
            without_water=sum(one is None for found in pieces for one in found),
        )
        for row in _touching(flight, track.bad | track.corrected):
            reason, in_ground = _spoilt(outlines[row], track)
            removed[row] = removed[row] or reason
            doubts["in_ground"] += bool(in_ground and not removed[row] and row < count)
        for one in (one for row, one in drawn.items() if not removed[row]):
            doubts["from_preview"] += one.origin == "preview"
            doubts["under_detected_floor"] += one.under_detected_floor
        matches = self._matches(review.verdicts, flight.isel(detection=slice(count, None)))
        return Outcome(review, flight, track, drawn, removed, matches, doubts)

    def _matches(self, verdicts: Sequence[Verdict], drawn: xr.Dataset) -> Matches:
        """A verdict on a detection must not fall on what was later drawn in its place."""
        count = self.flight.sizes["detection"]
        one = self._matcher.match([said for said in verdicts if not said.drawn])
        other = Matcher(drawn, self.timeline).match([said for said in verdicts if said.drawn])
        return Matches(
            one.applied | {count + row: said for row, said in other.applied.items()},
            one.unused + other.unused,
            one.unmatched + other.unmatched,
            one.outside + other.outside,
            one.disputed + other.disputed,
        )


def _touching(flight: xr.Dataset, pulses: Mask) -> Ints:
    """The rows that have any of these pulses."""
    total = np.append(0, np.cumsum(pulses))
    first, last = flight["detection_first_pulse"].values, flight["detection_last_pulse"].values
    return np.flatnonzero(total[last + 1] > total[first])


def _spoilt(outline: Outline, track: TrackEdits) -> tuple[str, bool]:
    """Why the track's edits remove a target, and whether it so much as reaches into the floor."""
    pulse, under = outline.pulse, share_under(outline, track.floor[outline.pulse])
    bad = (outline.bottom >= track.bad_top[pulse]) & (outline.top <= track.bad_bottom[pulse])
    reason = IN_BAD_DATA if bad.mean() >= 1 / 2 else UNDER_THE_BOTTOM if under > 1 / 2 else ""
    return reason, under > _TOUCHES_SHARE


def _with_targets(flight: xr.Dataset, drawn: list[Measured]) -> xr.Dataset:
    """The flight with the variables that a review adds, and a row for each drawn target."""
    count = flight.sizes["detection"]
    no, blank = np.zeros(count, bool), np.full(count, "", object)
    usual = dict(zip(_ADDED, (np.arange(count), no, no, blank, blank), strict=True))
    flight = flight.assign(
        {
            f"detection_{name}": ("detection", usual[name], {"long_name": words})
            for name, words in _ADDED.items()
            if f"detection_{name}" not in flight
        }
    )
    if not drawn:
        return flight
    first_number = int(flight["detection_number"].values.max(initial=-1)) + 1
    rows = [
        one.variables
        | {
            "detection_kind": [Kind[one.drawn.kind.upper()]],
            "detection_number": [number],
            "detection_drawn": [True],
            "detection_accepted": [True],
            "detection_species": [one.drawn.species],
            "detection_note": [one.drawn.note],
            "detection_probability": [np.nan],
        }
        for number, one in enumerate(drawn, first_number)
    ]
    longer = {}
    for name in filter(flight.__contains__, rows[0]):
        own = flight[name].variable
        added = [np.array(row[name], own.dtype) for row in rows]
        longer[name] = xr.Variable(own.dims, np.concatenate([own.values, *added]), own.attrs)
    coordinates = [name for name in longer if name in flight.coords]
    return flight.drop_dims(["detection", "outline"]).assign(longer).set_coords(coordinates)
