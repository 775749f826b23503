"""What the editor remembers beside a review: the steps to undo and redo, and the page's view."""

import hashlib
import logging
from functools import cache
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationError

from fishlidar.core.errors import OutputError
from fishlidar.core.model import Model
from fishlidar.core.output import atomic_output
from fishlidar.formats import Review

log = logging.getLogger("fishlidar")

# This many steps each way outlive the command.
_KEPT_STEPS = 200


class Change(Model):
    """What turns one review into another, and what the page should show once it is made."""

    words: str
    # For each list: the places of the entries that go, and then the places of those that come.
    goes: dict[str, tuple[int, ...]]
    comes: dict[str, tuple[int, ...]]
    entries: Review
    # The rows that it is about, after it and before it; and its pulses, if it is about no row.
    rows: tuple[int, ...] = ()
    rows_before: tuple[int, ...] = ()
    pulses: tuple[float, float] | None = None

    @classmethod
    def between(cls, now: Review, then: Review, **about: Any) -> "Change":
        goes, comes = _only_in(now, then), _only_in(then, now)
        entries = {name: tuple(all[at] for at in comes[name]) for name, all in then}
        return cls(goes=goes, comes=comes, entries=Review.model_construct(None, **entries), **about)

    def made_to(self, review: Review) -> Review:
        lists = {}
        for name, entries in review:
            gone = set(self.goes[name])
            kept = [one for at, one in enumerate(entries) if at not in gone]
            for at, one in zip(self.comes[name], getattr(self.entries, name), strict=True):
                kept.insert(at, one)
            lists[name] = tuple(kept)
        return Review.model_construct(None, **lists)

    def reversed(self, now: Review, then: Review) -> "Change":
        about = {"words": self.words, "pulses": self.pulses}
        return self.between(now, then, rows=self.rows_before, rows_before=self.rows, **about)


def _only_in(one: Review, other: Review) -> dict[str, tuple[int, ...]]:
    shared = {id(entry) for _, entries in other for entry in entries}
    return {
        name: tuple(at for at, entry in enumerate(entries) if id(entry) not in shared)
        for name, entries in one
    }


class Session(Model):
    format: Literal["fishlidar-editor-session"] = "fishlidar-editor-session"
    format_version: Literal[1] = 1
    # Rows and pulses are those of one detections file, and steps lead from one state of the review.
    flight: str
    review: str = ""
    done: tuple[Change, ...] = ()
    undone: tuple[Change, ...] = ()
    view: dict[str, Any] = Field(default_factory=dict)

    @classmethod
    def beside(cls, review: Path, flight: str) -> "Session":
        """As much of the stored one as still holds."""
        try:
            stored = cls.model_validate_json(_beside(review).read_bytes())
        except (OSError, ValidationError):
            return cls(flight=flight)
        if stored.flight != flight:
            return cls(flight=flight)
        return stored if stored.review == _digest(review) else cls(flight=flight, view=stored.view)

    def stamped(self, review: Path) -> "Session":
        """With its steps tied to the review file as that now is."""
        return self.model_copy(update={"review": _digest(review)})

    def save(self, review: Path) -> None:
        """The review itself is saved already, so a failure here stops nothing."""
        steps = {"done": self.done[-_KEPT_STEPS:], "undone": self.undone[-_KEPT_STEPS:]}
        try:
            with atomic_output(_beside(review)) as temporary:
                temporary.write_text(self.model_copy(update=steps).model_dump_json(), "utf-8")
        except OutputError as error:
            _warn_once(f"The view and the steps to undo will be lost on a restart: {error}")


@cache
def _warn_once(words: str) -> None:
    log.warning("%s", words)


def _beside(review: Path) -> Path:
    return review.with_name(f"{review.name}.session")


def _digest(review: Path) -> str:
    return hashlib.sha256(review.read_bytes()).hexdigest() if review.is_file() else ""
