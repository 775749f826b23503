"""Measurements of drawn targets, kept beside a review so that they are made only once.

The file has a line for each, under a digest of all that went into it. It may be deleted at any
time, and a line that cannot be read is measured again.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_HEADER = json.dumps({"format": "fishlidar-measurements", "format_version": 1})


class Measurement(NamedTuple):
    # Its row of each `detection_` variable but the kind, and its rows of the `outline_` ones.
    # There are none if the outline holds no water.
    variables: dict[str, NDArray[Any]]
    # Where the signal came from: "inputs", "echogram" or "preview".
    origin: str


class Measurements:
    """Reads those beside `reviews`, and adds new ones to those beside the one that is `edited`."""

    def __init__(self, reviews: Iterable[Path] = (), edited: Path | None = None) -> None:
        self._path = edited and _beside(edited)
        self._lines = dict(line for review in reviews for line in _lines(_beside(review)))
        self._known: dict[str, Measurement] = {}

    def get(self, key: str) -> Measurement | None:
        if line := self._lines.pop(key, None):
            with suppress(ValueError, TypeError, AttributeError):
                variables = {name: np.array(*one) for name, one in json.loads(line)[1].items()}
                self._known[key] = Measurement(variables, "inputs")
        return self._known.get(key)

    def add(self, key: str, found: Measurement) -> None:
        self._known[key] = found
        # What was measured without the inputs is measured again once they are back.
        if not self._path or found.origin != "inputs":
            return
        stored = {name: [one.tolist(), one.dtype.str] for name, one in found.variables.items()}
        with suppress(OSError), self._path.open("a", encoding="utf-8") as file:
            file.write(f"{'' if file.tell() else _HEADER}\n{json.dumps([key, stored])}")


def _beside(review: Path) -> Path:
    return review.with_name(f"{review.name}.measured")


def _lines(path: Path) -> Iterator[tuple[str, str]]:
    with suppress(OSError, ValueError):
        header, *lines = path.read_text("utf-8").split("\n")
        if header == _HEADER:
            yield from ((line[2:].partition('"')[0], line) for line in lines)
