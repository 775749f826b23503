"""A stretch of a flight, as a flight of its own."""

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.errors import InputError
from fishlidar.core.outlines import take_detections
from fishlidar.core.variables import Quality
from fishlidar.formats.detections._dataset import check_whole
from fishlidar.formats.recordings._flight_log import log_attribute, log_within


def select(
    flight: xr.Dataset, pulses: slice | None = None, time: slice | None = None
) -> xr.Dataset:
    """Take a stretch of a flight, with its cells, detections, outlines and flight log.

    A detection goes with its middle pulse, so that stretches side by side count it once. One that
    reaches beyond the stretch keeps its measurements, and is marked in `detection_edge`.

    Parameters
    ----------
    flight : xarray.Dataset
        From `open_detections`, `detect`, `process_waveforms` or `apply_review`.
    pulses : slice, optional
        Pulses by position, such as `slice(500, 900)`.
    time : slice, optional
        The first and last time, both included, as text or datetimes. Without a zone they are UTC.

    Returns
    -------
    xarray.Dataset
        A flight whose pulses and distances count from the start of the stretch.

    Raises
    ------
    InputError
        If the stretch holds no pulse.
    """
    check_whole(flight, with_cells=True)
    span = _span(flight, pulses, time)
    first, last = flight["detection_first_pulse"].values, flight["detection_last_pulse"].values
    rows = np.flatnonzero(np.isin((first + last) // 2, span))
    cut = (first[rows] < span.start) | (last[rows] >= span.stop)
    part = take_detections(flight, rows)
    chosen = {"pulse": span, "outline": np.isin(part["outline_pulse"], span)}
    tables = [dim for dim in ("cell", "candidate") if dim in flight.dims]
    for dim in tables:
        begins, ends = part[f"{dim}_first_pulse"].values, part[f"{dim}_last_pulse"].values
        chosen[dim] = (begins < span.stop) & (ends >= span.start)
    part = part.isel(chosen | {"pulse": slice(span.start, span.stop)})
    indices = [f"{dim}_{end}_pulse" for dim in ("detection", *tables) for end in ("first", "last")]
    changed = {
        name: np.clip(part[name].values - span.start, 0, len(span) - 1)
        for name in (*indices, "outline_pulse")
    }
    changed["detection_outline_count"] = changed[indices[1]] - changed[indices[0]] + 1
    changed["detection_edge"] = part["detection_edge"].values | cut
    before = flight["distance"].values[span.start - 1] if span.start else 0
    changed["distance"] = part["distance"].values - before
    part = part.assign(
        {name: part[name].variable.copy(False, one) for name, one in changed.items()}
    )

    stale = ("geospatial_l", "time_coverage", "flight_log")
    part.attrs = {key: value for key, value in flight.attrs.items() if not key.startswith(stale)}
    if log := log_attribute(log_within(flight, span)):
        part.attrs["flight_log"] = log
    if len(times := _good_times(part).dropna()):
        ends = np.datetime_as_string(times.agg(["min", "max"]).to_numpy(), "ms", "UTC").tolist()
        part.attrs["time_coverage_start"], part.attrs["time_coverage_end"] = ends
    return part


def _good_times(flight: xr.Dataset) -> pd.Series:
    return pd.Series(flight["time"].values).where(flight["quality"].values & Quality.BAD_TIME == 0)


def _span(flight: xr.Dataset, pulses: slice | None, time: slice | None) -> range:
    for name, given in (("pulses", pulses), ("time", time)):
        if given is not None and not (isinstance(given, slice) and given.step in (None, 1)):
            raise InputError(f"{name}={given!r} is not a stretch; give slice(start, stop)")
    try:
        span = range(flight.sizes["pulse"])[pulses or slice(None)]
    except TypeError:
        raise InputError(f"pulses={pulses} must be whole numbers; for times, use time=") from None
    times = _good_times(flight)
    if time is not None:
        within = times.between(_utc(time.start, times.min()), _utc(time.stop, times.max()))
        held = np.intersect1d(np.flatnonzero(within), span)
        span = range(held[0], held[-1] + 1) if len(held) else range(0)
    if not span:
        when = f"from {times.min()} to {times.max()} UTC" if times.notna().any() else "and no times"
        raise InputError(f"that stretch is empty: the flight has {len(times)} pulses, {when}")
    return span


def _utc(moment: object, default: pd.Timestamp) -> pd.Timestamp:
    try:
        if isinstance(moment, int | float):
            raise ValueError
        return default if moment is None else pd.to_datetime(moment, utc=True).tz_localize(None)
    except (ValueError, TypeError):
        raise InputError(f"{moment!r} is not a time such as '2024-06-01T12:00:05'") from None
