"""The review file: verdicts, and what the analyst drew. Everything in it names a place in time."""

import json
import os
from collections.abc import Iterable
from functools import lru_cache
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
_VERSIONS = (1, 2)

Depth = Annotated[float, Field(ge=0, le=MAX_DEPTH_M)]
Edge = Annotated[tuple[Depth, ...], Field(min_length=1)]


def _check_edges(top: tuple[float, ...], bottom: tuple[float, ...]) -> None:
    if len(top) != len(bottom):
        raise ValueError("top_m and bottom_m must be equally long")
    if any(upper > lower for upper, lower in zip(top, bottom, strict=True)):
        raise ValueError("bottom_m is above top_m")


class Drawn(Stretch):
    """An outline of the analyst's own. Its depths are spread evenly over its pulses."""

    top_m: Edge
    bottom_m: Edge
    # Without one, the class follows from the target's length.
    kind: KindName | None = None
    species: str = ""
    note: str = ""
    # The detections that it was made from.
    replaces: tuple[Target, ...] = ()
    exact: bool = False

    @model_validator(mode="after")
    def _has_height(self) -> Self:
        _check_edges(self.top_m, self.bottom_m)
        return self

    @property
    def is_ring(self) -> bool:
        """Whether it lies round its target. One that was reshaped is the target's own outline.

        So is a layer's, since a layer is long enough to count as the water beside it.
        """
        return not (self.exact or self.replaces or self.kind == "layer")


class BottomLine(Stretch):
    """Depths spread evenly over the pulses, None where there is no floor; or the detector's own."""

    depth_m: Annotated[tuple[Depth | None, ...], Field(min_length=1)] | Literal["detected"]


class Mark(Stretch):
    """Bad data and empty water lie between two depths, or two edges like a drawn target's."""

    mark: Literal["bad_data", "empty_water", "off_effort", "none"]
    top_m: Depth | Edge = 0.0
    bottom_m: Depth | Edge = MAX_DEPTH_M

    @model_validator(mode="after")
    def _has_height(self) -> Self:
        _check_edges(*self.edges)
        return self

    @property
    def edges(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        top, bottom = self.top_m, self.bottom_m
        count = max(len(one) if isinstance(one, tuple) else 1 for one in (top, bottom))
        return (
            top if isinstance(top, tuple) else (top,) * count,
            bottom if isinstance(bottom, tuple) else (bottom,) * count,
        )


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
        # The first version is written wherever it can say the same, for those who read no other.
        is_new = any(one.exact or not one.kind for one in self.drawn) or any(
            one.mark == "empty_water" or tuple in (type(one.top_m), type(one.bottom_m))
            for one in self.marks
        )
        return {"format": name, "format_version": _VERSIONS[is_new], "verdicts": []} | lists


_ENTRIES: dict[str, tuple[type[Model], str]] = {
    "verdicts": (Verdict, "verdict"),
    "drawn": (Drawn, "drawn target"),
    "bottom": (BottomLine, "bottom line"),
    "marks": (Mark, "mark"),
}


def read_review(path: Path) -> Review:
    return _parsed(read_text(path), path)


# A command asks for each review once to find its flight, and again for each use that it has.
@lru_cache(maxsize=256)
def _parsed(text: str, path: Path) -> Review:
    try:
        content = json.loads(text)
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
    if (version := content.pop("format_version", None)) not in _VERSIONS:
        raise InputError(
            f"{path}: has format version {version}, and this fishlidar reads up to version"
            f" {_VERSIONS[-1]}; a newer file needs a newer fishlidar"
        )
    try:
        validate(Review, dict.fromkeys(content, ()), path)
    except SettingsError as error:
        raise InputError(str(error)) from None
    lists: dict[str, Any] = {}
    for name, (model, entry) in _ENTRIES.items():
        rows = content.get(name, [] if content else None)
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
