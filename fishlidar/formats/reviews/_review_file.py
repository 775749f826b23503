"""The review file: verdicts, and what the analyst drew. Everything in it names a place in time."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fishlidar.core.errors import InputError, SettingsError
from fishlidar.core.model import Model, validate
from fishlidar.core.output import atomic_output
from fishlidar.core.text import read_text
from fishlidar.formats.reviews._verdicts import MAX_DEPTH_M, KindName, Stretch, Target, Verdict

# A file of verdicts alone keeps the name under which the first release reads it.
_VERDICTS_FORMAT, _REVIEW_FORMAT = "fishlidar-verdicts", "fishlidar-review"
_VERSION = 1

Depth = Annotated[float, Field(ge=0, le=MAX_DEPTH_M)]


class Drawn(Stretch):
    """A target with the analyst's own outline. Its depths are spread evenly over its pulses."""

    top_m: tuple[Depth, ...] = Field(min_length=1)
    bottom_m: tuple[Depth, ...] = Field(min_length=1)
    kind: KindName
    species: str = ""
    note: str = ""
    # The detections that it was made from.
    replaces: tuple[Target, ...] = ()

    @model_validator(mode="after")
    def _has_height(self) -> Self:
        if len(self.top_m) != len(self.bottom_m):
            raise ValueError("top_m and bottom_m must be equally long")
        if any(top > bottom for top, bottom in zip(self.top_m, self.bottom_m, strict=True)):
            raise ValueError("bottom_m is above top_m")
        return self


class BottomLine(Stretch):
    """Depths spread evenly over the pulses, None where there is no floor; or the detector's own."""

    depth_m: Annotated[tuple[Depth | None, ...], Field(min_length=1)] | Literal["detected"]


class Mark(Stretch):
    """Bad data loses its targets between the two depths. Both marks take the track off effort."""

    mark: Literal["bad_data", "off_effort", "none"]
    top_m: Depth = 0.0
    bottom_m: Depth = MAX_DEPTH_M


class Review(Model):
    """In each list, a later entry overrules an earlier one."""

    verdicts: tuple[Verdict, ...] = ()
    drawn: tuple[Drawn, ...] = ()
    bottom: tuple[BottomLine, ...] = ()
    marks: tuple[Mark, ...] = ()

    @classmethod
    def joined(cls, reviews: Iterable["Review"]) -> "Review":
        """One after the other. An entry that is repeated counts once, in its last place."""
        lists: dict[str, list[Any]] = {name: [] for name in cls.model_fields}
        for review in reviews:
            for name, entries in review:
                lists[name] += entries
        once = {name: tuple(dict.fromkeys(all[::-1]))[::-1] for name, all in lists.items()}
        return cls.model_construct(None, **once)

    def content(self) -> dict[str, Any]:
        """As it is stored."""
        lists = self.model_dump(mode="json", exclude_defaults=True)
        name = _REVIEW_FORMAT if lists.keys() - {"verdicts"} else _VERDICTS_FORMAT
        return {"format": name, "format_version": _VERSION, "verdicts": []} | lists


_ENTRIES: dict[str, tuple[type[Model], str]] = {
    "verdicts": (Verdict, "verdict"),
    "drawn": (Drawn, "drawn target"),
    "bottom": (BottomLine, "bottom line"),
    "marks": (Mark, "mark"),
}


def read_review(path: Path) -> Review:
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a verdict file, which is JSON: {error}") from None
    if not isinstance(content, dict) or content.pop("format", None) not in (
        _VERDICTS_FORMAT,
        _REVIEW_FORMAT,
    ):
        raise InputError(
            f"{path}: not a verdict file; save one from a flight report, or make one with"
            " `fishlidar review`"
        )
    if (version := content.pop("format_version", None)) != _VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this fishlidar reads version {_VERSION};"
            " a newer file needs a newer fishlidar"
        )
    try:
        validate(Review, dict.fromkeys(content, ()), path)
    except SettingsError as error:
        raise InputError(str(error)) from None
    lists: dict[str, Any] = {}
    for name, (model, entry) in _ENTRIES.items():
        rows = content.get(name, None if name == "verdicts" else [])
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise InputError(f"{path}: '{name}' must be a list of objects")
        try:
            lists[name] = tuple(
                validate(model, row, f"{path}, {entry} {n}") for n, row in enumerate(rows, 1)
            )
        except SettingsError as error:
            raise InputError(str(error)) from None
    return Review.model_construct(None, **lists)


def write_review(review: Review, path: Path) -> None:
    """One entry a line. The file is on the disk, whole, when this returns."""

    def text(value: Any) -> str:
        if isinstance(value, list) and value:
            return "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"
        return json.dumps(value)

    keys = ",\n".join(f' "{key}": {text(value)}' for key, value in review.content().items())
    with atomic_output(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(f"{{\n{keys}\n}}\n")
        file.flush()
        os.fsync(file.fileno())
