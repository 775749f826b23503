"""A review that is being edited: each action is saved as it is done, and can be undone."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from fishlidar.core.errors import InputError
from fishlidar.formats import Review, read_review, write_review
from fishlidar.review._actions import Action, Step
from fishlidar.review._apply import read_reviews
from fishlidar.review._changes import Changes
from fishlidar.review._reviewer import Outcome, Reviewer


class Editing:
    """`path` is the review file, which need not exist yet. `revision` counts the changes."""

    def __init__(self, flight: xr.Dataset, path: Path, inputs: Sequence[Path] = ()) -> None:
        self.path, self.reviewer, self.revision = path, Reviewer(flight, inputs), 0
        self._load()

    def take_in(self, paths: Sequence[Path]) -> list[str]:
        """Add what other files say, as one step. Gives remarks on them."""
        review, remarks, names = read_reviews(paths, self.reviewer)
        joined = Review.joined([self.outcome.review, review])
        self._commit(f"taking in {', '.join(names)}", self.reviewer.outcome(joined))
        return remarks

    def do(self, action: Action) -> list[int]:
        """Gives the rows that it made, if any."""
        if self._on_disk() != self._saved:
            self._load()
            self.revision += 1
            raise InputError(
                f"{self.path.name} was changed by another program; look, and try again"
            )
        if isinstance(action, Step):
            stacks = self.done, self.undone
            self._step(*(stacks if action.do == "undo" else stacks[::-1]))
            return []
        review = Changes(self.outcome, self.reviewer.timeline).after(action)
        outcome, before = self.reviewer.outcome(review), set(map(id, self.outcome.review.drawn))
        made = [row for row, one in outcome.drawn.items() if id(one.drawn) not in before]
        if any(id(one) not in before for one in review.drawn):
            if not made:
                raise InputError("there is no searched water inside that outline")
            if reason := outcome.removed[made[-1]]:
                raise InputError(f"that outline lies {reason}")
        self._commit(action.words, outcome)
        return made

    def _load(self) -> None:
        self._saved = self._on_disk()
        self.outcome = self.reviewer.outcome(read_review(self.path) if self._saved else Review())
        self.done: list[tuple[str, Review]] = []
        self.undone: list[tuple[str, Review]] = []

    def _on_disk(self) -> tuple[int, int] | None:
        state = self.path.stat() if self.path.exists() else None
        return state and (state.st_mtime_ns, state.st_size)

    def _save(self, outcome: Outcome) -> None:
        write_review(outcome.review, self.path)
        self.outcome, self._saved = outcome, self._on_disk()
        self.revision += 1

    def _commit(self, words: str, outcome: Outcome) -> None:
        if (before := self.outcome.review) != outcome.review:
            self._save(outcome)
            self.done, self.undone = [*self.done, (words, before)], []

    def _step(self, source: list[tuple[str, Review]], other: list[tuple[str, Review]]) -> None:
        if source:
            now = self.outcome.review
            self._save(self.reviewer.outcome(source[-1][1]))
            other.append((source.pop()[0], now))
