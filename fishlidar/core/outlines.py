"""Targets' outlines: a CF contiguous ragged array with one row for each pulse of each target."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Ints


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


def outlines_of(detections: xr.Dataset) -> Iterator[Outline]:
    """Each detection's outline, in their order."""
    columns = [detections[f"outline_{name}"].values for name in Outline._fields]
    start = 0
    for count in detections["detection_outline_count"].values.tolist():
        yield Outline(*(column[start : start + count] for column in columns))
        start += count


def outline_rows(counts: Ints, chosen: Ints) -> Ints:
    """The rows along `outline` that belong to the `chosen` detections, in that order."""
    return ranges((np.cumsum(counts) - counts)[chosen], counts[chosen])


def take_detections(detections: xr.Dataset, chosen: Ints) -> xr.Dataset:
    """`isel(detection=chosen)`, with the outlines kept in step."""
    if "outline" not in detections.dims:
        return detections.isel(detection=chosen)
    rows = outline_rows(detections["detection_outline_count"].values, chosen)
    return detections.isel(detection=chosen, outline=rows)


def ranges(starts: Ints, counts: Ints) -> Ints:
    """`counts` consecutive numbers from each of `starts`, end to end."""
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
