"""Variables that are not plain numbers: those that can be made so, and words for the rest."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_ISO_TIME = re.compile(r"\s*\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d")
# Text holds times if one of its first entries is a time.
_LOOKED_AT = 100
_SAVE_INSTEAD = {
    "datetime": "posixtime({}), which is in seconds since 1970",
    "duration": "seconds({})",
    "cell": "one matrix, such as cell2mat({})",
    "struct array": "each field as one array, such as vertcat({}.field)",
    "table": "each column as a variable",
    "timetable": "each column as a variable, and its times with posixtime",
    "char": "times as numbers, with posixtime",
    "string": "times as numbers, with posixtime",
    "sparse": "full({})",
    "complex": "real({0}) or abs({0})",
}


def of_matlab(kind: str, name: str) -> str:
    """Words for a variable of a MATLAB class that cannot be read."""
    instead = _SAVE_INSTEAD.get(kind, "its numbers as plain arrays")
    return f"a MATLAB {kind}; save {instead.format(name.replace('/', '.'))}"


@dataclass(frozen=True)
class Converted:
    """A stored array seen through a function. Axes beyond `shape` are read whole."""

    stored: Any
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    convert: Callable[[NDArray[Any]], NDArray[Any]]

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        whole = (slice(None),) * (len(self.stored.shape) - len(box))
        return self.convert(np.asarray(self.stored[box + whole]))


def fields_of(stored: Any) -> Iterator[tuple[str, Converted]]:
    """The fields of an array of records. LabVIEW's time stamp is also one number, named ""."""
    dtype, shape = np.dtype(stored.dtype), tuple(stored.shape)
    types = {name: dtype[name] for name in dtype.names or ()}
    found = {
        name: Converted(stored, shape, one, lambda rows, name=name: rows[name])  # type: ignore[misc]
        for name, one in types.items()
    }
    by_type = {one.str[1:]: name for name, one in types.items()}
    if len(types) == 2 and by_type.keys() == {"i8", "u8"}:
        seconds, fraction = by_type["i8"], by_type["u8"]
        found[""] = found[seconds] = Converted(
            stored, shape, np.dtype(float), lambda rows: rows[seconds] + rows[fraction] / 2.0**64
        )
    yield from found.items()


def as_times(stored: Any) -> Converted | None:
    """An array of text as UTC, if it holds ISO 8601 times. Others among them are unknown."""
    # Classic NetCDF has no strings, but letters along a last axis.
    in_letters = np.dtype(stored.dtype) == "S1"
    shape = tuple(stored.shape)[: -1 if in_letters else None]

    def texts(values: NDArray[Any]) -> list[str]:
        if in_letters:
            values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")
        return [
            (one.decode(errors="replace") if isinstance(one, bytes) else str(one)).strip()
            for one in values.ravel()
        ]

    def times(values: NDArray[Any]) -> NDArray[Any]:
        known = [one.removesuffix("UTC") if _ISO_TIME.match(one) else "" for one in texts(values)]
        time = pd.to_datetime(known, utc=True, format="ISO8601", errors="coerce").tz_convert(None)
        # Nanoseconds reach only the years 1678 to 2262.
        time = time.where((time.year > 1700) & (time.year < 2250))
        return time.as_unit("ns").to_numpy().reshape(values.shape[: len(shape)])

    converted = Converted(stored, shape, np.dtype("M8[ns]"), times)
    # Text that cannot be read must not cost the whole file.
    with suppress(OSError, TypeError, ValueError):
        if shape and not np.isnat(converted[(slice(_LOOKED_AT),) * len(shape)]).all():
            return converted
    return None
