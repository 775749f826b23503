"""A review that is being edited: each action is saved as it is done, and can be undone."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from fishlidar.core.errors import InputError
from fishlidar.formats import Review, read_review, write_review
from fishlidar.review._actions import Action, Step, Stroke
from fishlidar.review._apply import read_reviews
from fishlidar.review._changes import Changes
from fishlidar.review._measurements import Measurements
from fishlidar.review._reviewer import Outcome, Reviewer
from fishlidar.review._session import Change, Session


class Editing:
    """`path` is the review file, which need not exist yet. `revision` counts the changes.

    With `puts_off`, the drawn targets that come from files are not measured at once. The caller
    does what is in `to_do`, and then calls `catch_up`.
    """

    session: Session
    _outcome: Outcome | Review

    def __init__(
        self, flight: xr.Dataset, path: Path, inputs: Sequence[Path] = (), *, puts_off: bool = False
    ) -> None:
        self.path, self.revision, self._puts_off = path, 0, puts_off
        self.reviewer = Reviewer(flight, inputs, Measurements([path], path))
        self._load()

    @property
    def outcome(self) -> Outcome:
        """Not worked out until it is needed, so that the page can be on its way meanwhile."""
        if isinstance(self._outcome, Review):
            self._outcome = self._from_files(self._outcome)
        return self._outcome

    @property
    def done(self) -> tuple[Change, ...]:
        return self.session.done

    @property
    def undone(self) -> tuple[Change, ...]:
        return self.session.undone

    @property
    def to_do(self) -> list[Callable[[], object]]:
        return self.reviewer.measurer.to_do if self.outcome.drawn else []

    def catch_up(self) -> None:
        """Rows keep their numbers, unless an outline turns out to hold no water."""
        before = self.outcome
        self._outcome = self.reviewer.outcome(before.review, afresh=True)
        self.revision += len(before.drawn) != len(self.outcome.drawn)

    def remember(self, **changed: Any) -> None:
        self.session = self.session.model_copy(update=changed)
        self.session.save(self.path)

    def take_in(self, paths: Sequence[Path]) -> list[str]:
        """Add what other files say, as one step. Gives remarks on them."""
        review, remarks, names = read_reviews(paths, self.reviewer)
        joined = Review.joined([self.outcome.review, review])
        self._commit(self._from_files(joined), words=f"taking in {', '.join(names)}")
        return remarks

    def do(self, action: Action) -> list[int]:
        """Gives the rows that it made, if any; or those that an undo or a redo is about."""
        if self._on_disk() != self._saved:
            self._load()
            self.revision += 1
            raise InputError(
                f"{self.path.name} was changed by another program; look, and try again"
            )
        if isinstance(action, Step):
            return self._step(*(("done", "undone") if action.do == "undo" else ("undone", "done")))
        review = Changes(self.outcome, self.reviewer.timeline).after(action)
        outcome, before = self.reviewer.outcome(review), set(map(id, self.outcome.review.drawn))
        made = [row for row, one in outcome.drawn.items() if id(one.drawn) not in before]
        if any(id(one) not in before for one in review.drawn):
            if not made:
                raise InputError("there is no searched water inside that outline")
            if reason := outcome.removed[made[-1]]:
                raise InputError(f"that outline lies {reason}")
        # A drawn target that is gone has left its row to another.
        lasting = [row for row in action.rows if row not in self.outcome.drawn]
        along = [x for x, _ in action.points] if isinstance(action, Stroke) else []
        pulses = (min(along), max(along)) if along else None
        about = {"rows": action.rows, "rows_before": made or lasting, "pulses": pulses}
        self._commit(outcome, words=action.words, **about)
        return made

    def _load(self) -> None:
        self._saved, flight = self._on_disk(), self.reviewer.flight
        self._outcome = read_review(self.path) if self._saved else Review()
        rows = flight["time"].values.tobytes() + flight["detection_first_pulse"].values.tobytes()
        self.session = Session.beside(self.path, hashlib.sha256(rows).hexdigest())

    def _from_files(self, review: Review) -> Outcome:
        if self._puts_off:
            self.reviewer.measurer.puts_off = set(review.drawn).__contains__
        return self.reviewer.outcome(review)

    def _on_disk(self) -> tuple[int, int] | None:
        state = self.path.stat() if self.path.exists() else None
        return state and (state.st_mtime_ns, state.st_size)

    def _save(self, outcome: Outcome) -> None:
        write_review(outcome.review, self.path)
        self._outcome, self._saved = outcome, self._on_disk()
        self.session = self.session.stamped(self.path)
        self.revision += 1

    def _commit(self, outcome: Outcome, **about: Any) -> None:
        if (before := self.outcome.review) != outcome.review:
            self._save(outcome)
            back = Change.between(outcome.review, before, **about)
            self.remember(done=(*self.done, back), undone=())

    def _step(self, source: str, other: str) -> list[int]:
        if not (steps := getattr(self.session, source)):
            return []
        before, step = self.outcome.review, steps[-1]
        self._save(self.reviewer.outcome(step.made_to(before)))
        back = step.reversed(self.outcome.review, before)
        self.remember(**{source: steps[:-1], other: (*getattr(self.session, other), back)})
        return list(step.rows)
