"""The review that each of the editor's actions leads to."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.errors import InputError
from fishlidar.core.outlines import Outline, Outlines
from fishlidar.formats import (
    BottomLine,
    Drawn,
    Mark,
    Review,
    Target,
    Verdict,
    describe_targets,
    kind_name,
)
from fishlidar.review import _actions as actions
from fishlidar.review import _shapes as shapes
from fishlidar.review._entries import band_entries, bottom_entries, drawn_entries
from fishlidar.review._reviewer import REDRAWN, Outcome
from fishlidar.review._timeline import Timeline


class Changes:
    """Each action has the method of its name. An action that makes no sense is an InputError."""

    def __init__(self, outcome: Outcome, timeline: Timeline) -> None:
        self._outcome, self._timeline = outcome, timeline
        self._deepest = float(outcome.flight["depth"][-1] + outcome.flight["depth"][0])

    def after(self, action: actions.Edit) -> Review:
        if any(row >= len(self._outcome.removed) for row in action.rows):
            raise InputError("there is no such target")
        review: Review = getattr(self, f"_{action.do}")(action)
        return review

    def _changed(self, without: Iterable[Any] = (), **added: Iterable[Any]) -> Review:
        gone = set(map(id, without))
        lists = {
            name: (*(one for one in entries if id(one) not in gone), *added.get(name, ()))
            for name, entries in self._outcome.review
        }
        return Review.model_construct(None, **lists)

    def _about(self, row: int) -> dict[str, Any]:
        judged = self._outcome.judged
        about = {name: judged[f"detection_{name}"].values[row] for name in ("species", "note")}
        return about | {"kind": kind_name(judged["detection_kind"].values[row])}

    def _targets(self, rows: Sequence[int]) -> list[Target]:
        return describe_targets(self._outcome.flight.isel(detection=list(rows)))

    def _release(self, rows: Sequence[int]) -> tuple[list[Any], list[Any]]:
        """The entries that speak of these rows, and verdicts for the other rows that share one."""
        applied, drawn = self._outcome.matches.applied, self._outcome.drawn
        gone = [applied[row] for row in rows if row in applied]
        shared = set(map(id, gone))
        others = [row for row, said in applied.items() if id(said) in shared and row not in rows]
        kept = [
            applied[row].model_copy(update=dict(target))
            for row, target in zip(others, self._targets(others), strict=True)
        ]
        return gone + [drawn[row].drawn for row in rows if row in drawn], kept

    def _originals(self, rows: Sequence[int]) -> tuple[Target, ...]:
        drawn = self._outcome.drawn
        inherited = [one for row in rows if row in drawn for one in drawn[row].drawn.replaces]
        return tuple(
            dict.fromkeys([*inherited, *self._targets([r for r in rows if r not in drawn])])
        )

    def _judge(self, action: actions.Judge) -> Review:
        gone, verdicts = self._release(action.rows)
        said, drawn = action.model_dump(include={"kind", "species", "note"}, exclude_none=True), {}
        for row, target in zip(action.rows, self._targets(action.rows), strict=True):
            about, before = self._about(row) | said, self._outcome.matches.applied.get(row)
            if row not in self._outcome.drawn:
                verdict = action.verdict or (before and before.verdict) or None
                about["kind"] = about["kind"] if verdict == "accept" else None
                verdicts.append(Verdict(**dict(target), verdict=verdict, **about))
            elif action.verdict == "reject":
                verdicts += [
                    Verdict(**dict(one), verdict="reject") for one in self._originals([row])
                ]
            else:
                own = self._outcome.drawn[row].drawn
                drawn[id(own)] = own.model_copy(update=about)
        # A drawn target that is kept keeps its place, and so its row.
        review = self._changed([one for one in gone if id(one) not in drawn], verdicts=verdicts)
        return review.model_copy(update={"drawn": tuple(drawn.get(id(d), d) for d in review.drawn)})

    def _revert(self, action: actions.Revert) -> Review:
        """Every piece that was made from the same detections goes, or they could not come back."""
        originals = set(self._originals([row for row in action.rows if row in self._outcome.drawn]))
        kin = [row for row, one in self._outcome.drawn.items() if originals & {*one.drawn.replaces}]
        gone, verdicts = self._release([*action.rows, *kin])
        return self._changed(gone, verdicts=verdicts)

    def _replace(self, rows: Sequence[int], outlines: Iterable[Outline]) -> Review:
        """Put these outlines in the place of the rows, as the first of which they are classed."""
        if REDRAWN in self._outcome.removed[list(rows)]:
            raise InputError("that target has been redrawn already")
        originals = self._originals(rows)
        about = self._about(rows[0]) | {"replaces": originals, "exact": not originals}
        drawn = [one for outline in outlines for one in self._entries(outline, about)]
        if not drawn:
            raise InputError("that leaves nothing of the target; to remove it, reject it")
        gone, verdicts = self._release(rows)
        return self._changed(gone, verdicts=verdicts, drawn=drawn)

    def _entries(self, outline: Outline, about: dict[str, Any]) -> Iterable[Drawn]:
        return drawn_entries(outline, self._timeline, **about)

    def _outline(self, row: int) -> Outline:
        return Outlines(self._outcome.flight)[row]

    def _pulses(self, along: Floats | Sequence[float]) -> Ints:
        """Those whose middles lie within its reach, or else the one that it lies in."""
        first, last = np.ceil(np.min(along) - 0.5), np.floor(np.max(along) - 0.5)
        if first > last:
            first = last = np.floor(np.mean(along))
        if last < 0 or first >= self._timeline.pulses:
            raise InputError("that lies beyond the ends of the flight")
        return np.arange(max(first, 0), min(last + 1, self._timeline.pulses), dtype=int)

    def _enclosed(self, points: Sequence[tuple[float, float]]) -> Outline:
        along, depth = np.array(points).T
        pulses = self._pulses(along)
        at = pulses + 0.5 if len(pulses) > 1 else np.array([along.min() + along.max()]) / 2
        if not len((found := shapes.outline_within(along, depth, pulses, at, self._deepest)).pulse):
            raise InputError("that encloses nothing; draw round the target")
        return found

    def _line(self, points: Sequence[tuple[float, float]]) -> Callable[[Ints], Floats]:
        along, depth = np.array(sorted(points)).T
        return lambda pulses: np.clip(np.interp(pulses + 0.5, along, depth), 0, self._deepest)

    def _draw(self, action: actions.Stroke) -> Review:
        outline = self._enclosed(action.points)
        kind = action.kind or shapes.class_of_ring(outline, self._outcome.flight["spacing"].values)
        return self._changed(drawn=self._entries(outline, {"kind": kind, "exact": action.exact}))

    def _extend(self, action: actions.Reshape) -> Review:
        both = [self._outline(action.rows[0]), self._enclosed(action.points)]
        return self._replace(action.rows, [shapes.union(both)])

    def _trim(self, action: actions.Reshape) -> Review:
        outline = self._outline(action.rows[0])
        rest = shapes.without(outline, self._enclosed(action.points))
        if all(map(np.array_equal, rest, outline)):
            raise InputError("that cuts nothing off the chosen target")
        return self._replace(action.rows, [rest])

    def _stretch(self, action: actions.Reshape) -> Review:
        along, depth = np.array(action.points).T
        top, bottom = np.clip([depth.min(), depth.max()], 0, self._deepest)
        outline = shapes.stretched(self._outline(action.rows[0]), self._pulses(along), top, bottom)
        return self._replace(action.rows, [outline])

    def _split_along(self, action: actions.Reshape) -> Review:
        at = np.mean([along for along, _ in action.points]) - 0.5
        return self._split(
            action.rows, shapes.split_along(self._outline(action.rows[0]), float(at))
        )

    def _split_down(self, action: actions.Reshape) -> Review:
        outline = self._outline(action.rows[0])
        line = self._line(action.points)(outline.pulse)
        return self._split(action.rows, shapes.split_down(outline, line))

    def _split(self, rows: Sequence[int], halves: list[Outline]) -> Review:
        if not all(len(half.pulse) for half in halves):
            raise InputError("that line does not cross the chosen target")
        return self._replace(rows, halves)

    def _merge(self, action: actions.Merge) -> Review:
        outline = shapes.union([self._outline(row) for row in action.rows])
        if len(list(self._timeline.pieces(outline.pulse))) > 1:
            raise InputError("there is a gap in the recording between those targets")
        return self._replace(action.rows, [outline])

    def _bottom(self, action: actions.Stroke) -> Review:
        pulses = self._pulses([along for along, _ in action.points])
        depth = self._line(action.points)(pulses)
        return self._changed(bottom=bottom_entries(pulses, depth, self._timeline))

    def _stretches(self, action: actions.Stroke) -> list[dict[str, Any]]:
        pulses, timeline = self._pulses([x for x, _ in action.points]), self._timeline
        return [dict(timeline.stretch(*pulses[one][[0, -1]])) for one in timeline.pieces(pulses)]

    def _no_bottom(self, action: actions.Stroke) -> Review:
        return self._changed(
            bottom=[BottomLine(**s, depth_m=(None,)) for s in self._stretches(action)]
        )

    def _mark(self, action: actions.Stroke) -> Review:
        if action.exact and action.do != "off_effort":
            along, depth = np.array(action.points).T
            pulses = self._pulses(along)
            if not (bands := list(shapes.bands_within(along, depth, pulses, pulses + 0.5))):
                raise InputError("that encloses nothing")
            return self._changed(marks=band_entries(bands, self._timeline, action.do))
        return self._changed(marks=[Mark(**s, mark=action.do) for s in self._stretches(action)])

    _bad_data = _empty_water = _off_effort = _mark

    def _reset(self, action: actions.Stroke) -> Review:
        stretches = self._stretches(action)
        return self._changed(
            bottom=[BottomLine(**one, depth_m="detected") for one in stretches],
            marks=[Mark(**one, mark="none") for one in stretches],
        )
