"""Targets' outlines: a CF contiguous ragged array with one row for each pulse of each target."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.variables import VARIABLES, attributes

OUTLINE_VARIABLES = ("detection_outline_count", "outline_pulse", "outline_top", "outline_bottom")


class Outline(NamedTuple):
    """The depths in metres between which a target lies, at each of its pulses in order."""

    pulse: Ints
    top: Floats
    bottom: Floats

    def polygon(self, most: int = 200) -> Floats:
        """(pulse, depth) corners, down the left side first. A pulse reaches half-way to the next.

        Points in a level edge are left out, and then every so many, down to `most` along each edge.
        """
        edges = []
        for depth in (self.bottom, self.top):
            level = np.diff(depth, prepend=np.nan) == 0
            kept = np.flatnonzero(~(level & np.append(level[1:], False)))[1:-1]
            kept = kept[:: len(kept) // most + 1]
            along = [self.pulse[0] - 0.5, *self.pulse[kept], self.pulse[-1] + 0.5]
            edges.append(np.column_stack([along, [depth[0], *depth[kept], depth[-1]]]))
        return np.concatenate([edges[1][:1], edges[0], edges[1][:0:-1]])

    def shape(self) -> list[list[float]] | None:
        """Its corners as shares of its box's width and height; None if it is that box."""
        corners = self.polygon()
        shares = (corners - corners.min(axis=0)) / np.maximum(np.ptp(corners, axis=0), 1e-6)
        return shares.round(3).tolist() if len(corners) > 4 else None


class Outlines:
    """A flight's outlines, by the number of the detection."""

    def __init__(self, detections: xr.Dataset) -> None:
        detections = in_step(detections)
        self._columns = [detections[f"outline_{name}"].values for name in Outline._fields]
        self._edges = np.append(0, np.cumsum(detections["detection_outline_count"].values))
        self._first = detections["detection_first_pulse"].values
        self._last = detections["detection_last_pulse"].values

    def __getitem__(self, row: int) -> Outline:
        return Outline(*(one[self._edges[row] : self._edges[row + 1]] for one in self._columns))

    def __iter__(self) -> Iterator[Outline]:
        return (self[row] for row in range(len(self._first)))

    def among(self, first: int, last: int) -> list[int]:
        """The detections that have any of these pulses."""
        return np.flatnonzero((self._first <= last) & (self._last >= first)).tolist()


def in_step(detections: xr.Dataset) -> xr.Dataset:
    """With an outline for each detection: its box, if it has none or `isel` has parted the two."""
    first, last = (detections[f"detection_{end}_pulse"].values for end in ("first", "last"))
    count = last - first + 1
    pulse = ranges(first, count)
    if np.array_equal(detections.get("outline_pulse", [-1]), pulse):
        return detections
    top, bottom = (np.repeat(detections[f"detection_{n}"].values, count) for n in ("top", "bottom"))
    boxes = dict(zip(OUTLINE_VARIABLES, (count, pulse, top, bottom), strict=True))
    return detections.drop_vars(boxes, errors="ignore").assign(
        {
            name: (VARIABLES[name].dims, values.astype(VARIABLES[name].dtype), attributes(name))
            for name, values in boxes.items()
        }
    )


def outline_rows(counts: Ints, chosen: Ints) -> Ints:
    """The rows along `outline` that belong to the `chosen` detections, in that order."""
    return ranges((np.cumsum(counts) - counts)[chosen], counts[chosen])


def take_detections(detections: xr.Dataset, chosen: Ints) -> xr.Dataset:
    """`isel(detection=chosen)`, with the outlines kept in step."""
    detections = in_step(detections)
    rows = outline_rows(detections["detection_outline_count"].values, chosen)
    return detections.isel(detection=chosen, outline=rows)


def ranges(starts: Ints, counts: Ints) -> Ints:
    """`counts` consecutive numbers from each of `starts`, end to end."""
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


def detection_variables(flight: xr.Dataset) -> dict[str, np.ndarray]:
    """Those on `detection`, less their prefix."""
    own = {str(name): one for name, one in flight.items() if one.dims == ("detection",)}
    return {name.removeprefix("detection_"): one.values for name, one in own.items()}
