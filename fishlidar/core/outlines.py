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
