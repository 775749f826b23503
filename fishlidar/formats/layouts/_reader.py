"""Waveforms read through a layout, a portion at a time."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core.errors import InputError, SettingsError
from fishlidar.core.linear import waveforms_from_array
from fishlidar.core.packing import PACKING
from fishlidar.core.profile import InstrumentProfile
from fishlidar.core.waveforms import MAX_SAMPLES
from fishlidar.formats.layouts._advice import list_variables, starter_layout
from fishlidar.formats.layouts._containers import (
    MAX_COMPRESSION,
    Array,
    Arrays,
    container_of,
    open_arrays,
)
from fishlidar.formats.layouts._layout import Channel, Layout, Quantity, Variable, shipped_layouts
from fishlidar.formats.layouts._stored import file_state
from fishlidar.formats.layouts._track import from_degrees_and_minutes, read_clock, steps_and_gaps
from fishlidar.formats.recordings._reader import Reader

MAX_PULSES = 50_000_000
_CONSTANTS = ("pulse_width_ns", "tilt_deg", "altitude_m", "divergence_mrad", "pulse_rate_hz")
_EACH_PULSE = ("time", "distance_m", "spacing_m", "latitude", "longitude", "surface_sample")
_LEAST_SAMPLES = 4


@dataclass(frozen=True)
class LayoutReader(Reader):
    layout: Layout

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return container_of(path, head) is not None

    @classmethod
    def of(cls, path: Path, layout: Layout | None) -> Self:
        """With the layout given, or else with the shipped one that fits the file's content."""
        with open_arrays(path) as arrays:
            for one in [layout] if layout else shipped_layouts():
                if not one.lacking(arrays):
                    return cls(path, one)
            listed = list_variables(path, arrays)
            if layout:
                lacking = layout.lacking(arrays)
                absent = ", ".join(f"'{one.variable}'" for one in lacking)
                why = next(filter(None, (one.why_unread(arrays) for one in lacking)), "")
                why = why or f"it lacks the layout's {absent}"
                raise InputError(f"{path}: {why}\n{listed}")
            if (starter := starter_layout(arrays)) is None:
                raise InputError(f"{path}: no variable is a table of pulses and samples\n{listed}")
        raise InputError(
            f"{path}: no shipped layout fits it\n{listed}\nSave these lines as my-lidar.toml,"
            f" correct them, and give --layout my-lidar.toml:\n{starter}"
        )

    def read(self, profile: InstrumentProfile | None, pulses: slice = slice(None)) -> xr.Dataset:
        with open_arrays(self.path) as arrays:
            file = _File(self.path, self.layout, arrays)
            signal, described = file.signal(pulses), _described(file, profile)
        return _waveforms(signal, described, range(file.pulses)[pulses])

    def track(self, profile: InstrumentProfile | None) -> xr.Dataset:
        with open_arrays(self.path) as arrays:
            file = _File(self.path, self.layout, arrays)
            # Reading the last pulse shows a file that is cut short, in time to skip it.
            last, described = file.signal(slice(-1, None)), file.described(profile)
        empty = np.broadcast_to(last[..., :1], (file.pulses, last.shape[1], file.samples))
        track = _waveforms(empty, described, range(file.pulses))
        return track.drop_vars("codes").assign_attrs(samples=file.samples)


def _waveforms(signal: NDArray[Any], described: dict[str, Any], pulses: range) -> xr.Dataset:
    part = slice(pulses.start, pulses.stop)
    given: dict[str, Any] = {
        k: v[part] if isinstance(v, np.ndarray) else v for k, v in described.items()
    }
    gaps, assumed = given.pop("gaps"), given.pop("assumptions")
    try:
        waveforms = waveforms_from_array(signal, **given)
    except SettingsError as error:
        source = given["source"]
        raise InputError(f"{source}: {str(error).removeprefix(f'{source}: ')}") from None
    waveforms.attrs["assumptions"] = "; ".join(
        filter(None, [*assumed, waveforms.attrs["assumptions"]])
    )
    waveforms["given_gap"] = "pulse", gaps, {"long_name": "whether a gap comes before the pulse"}
    return waveforms.assign_coords(pulse=np.arange(pulses.start, pulses.stop))


@lru_cache(maxsize=2)
def _described(file: "_File", profile: InstrumentProfile | None) -> dict[str, Any]:
    """It covers the whole file, so it is not worked out again for each portion."""
    return file.described(profile)


@dataclass(init=False, unsafe_hash=True)
class _File:
    """An open file, as its layout describes it. It equals any other opening of the same file."""

    _path: Path
    _layout: Layout
    _state: object

    def __init__(self, path: Path, layout: Layout, arrays: Arrays) -> None:
        self._path, self._layout, self._arrays = path, layout, arrays
        self._state = file_state(path)
        self._channels = [(one, array) for one in layout.channels if (array := self._find(one))]
        if not self._channels or layout.lacking(arrays):
            raise self._error("the file changed while it was being read")
        first, array = self._channels[0]
        self._axes = layout.axes or self._usual_axes(array)
        for channel, other in self._channels:
            if len(other.shape) != len(self._axes):
                raise self._error(
                    f"'{channel.variable}' has shape {other.shape}, but the layout's axes are"
                    f" {', '.join(self._axes)}"
                )
            if other.shape != array.shape:
                raise self._error(
                    f"'{channel.variable}' has shape {other.shape}, but '{first.variable}' has"
                    f" {array.shape}"
                )
        self.pulses, self.samples = (array.shape[self._axes.index(n)] for n in ("pulse", "sample"))
        if not (0 < self.pulses <= MAX_PULSES and _LEAST_SAMPLES <= self.samples <= MAX_SAMPLES):
            raise self._error(
                f"'{first.variable}' has {self.pulses:,} pulses of {self.samples:,} samples; the"
                f" limits are 1 to {MAX_PULSES:,} and {_LEAST_SAMPLES} to {MAX_SAMPLES:,}"
            )

    def signal(self, pulses: slice) -> NDArray[Any]:
        records = []
        for number, (channel, array) in enumerate(self._channels):
            index = number if channel.index is None else channel.index
            box = {"pulse": pulses, "channel": slice(index, index + 1), "sample": slice(None)}
            if "channel" in self._axes and index >= array.shape[self._axes.index("channel")]:
                raise self._error(f"'{channel.variable}' {array.shape} has no channel {index}")
            # In an unsigned type, the default fill is also the value of a clipped sample.
            may_clip = array.dtype.kind == "u" and array.fill == np.iinfo(array.dtype).max
            array = replace(array, fill=None) if may_clip else array
            values = array.read(tuple(box[axis] for axis in self._axes))
            values = values.transpose([self._axes.index(n) for n in box if n in self._axes])
            values = values.reshape(-1, self.samples)
            values = _without_padding(values, _ends(array)[1]) if may_clip else values
            records.append(_scaled(values, channel))
        return np.stack(records, axis=1)

    def described(self, profile: InstrumentProfile | None) -> dict[str, Any]:
        """The arguments of `waveforms_from_array` for every pulse, with gaps and assumptions."""
        layout = self._layout
        # A profile that the user names overrules what the layout says of the instrument.
        constants = ("sample_interval_s", *(() if profile else _CONSTANTS))
        found: dict[str, Any] = {key: self._constant(getattr(layout, key)) for key in constants}
        found |= {key: self._each_pulse(getattr(layout, key)) for key in _EACH_PULSE}
        if found["sample_interval_s"] is None:
            raise self._error("its sample interval is missing")
        assumed = [
            text
            for key, text in layout.assumptions
            if key not in (*_CONSTANTS, *_EACH_PULSE) or found.get(key) is not None
        ]
        gaps = np.zeros(self.pulses, bool)
        if (distance := found.pop("distance_m")) is not None:
            found["spacing_m"], gaps = steps_and_gaps(distance.astype(float))
        if layout.time and (array := self._find(layout.time)):
            clock = read_clock(found["time"], layout.time, array, self._path)
            found["time"] = clock.time
            gaps = gaps if clock.gaps is None else gaps | clock.gaps
            assumed.append(clock.assumption)
        elif layout.time and (why := layout.time.why_unread(self._arrays)):
            assumed.append(f"no UTC, as {why}")
        if place := from_degrees_and_minutes(found["latitude"], found["longitude"]):
            found["latitude"], found["longitude"] = place
            assumed.append("positions in degrees and minutes, as NMEA's ddmm.mm")
        if found["latitude"] is not None and np.mean(np.abs(found["latitude"]) > 90) < 0.5:
            # A few impossible fixes are missing ones; many are a mistake in the layout.
            found["latitude"] = np.where(np.abs(found["latitude"]) > 90, np.nan, found["latitude"])
        found |= {"source": str(self._path), "gaps": gaps, "assumptions": assumed}
        return found | self._receiver(profile or layout.profile)

    def _receiver(self, profile: InstrumentProfile | None) -> dict[str, Any]:
        channels = [channel for channel, _ in self._channels]
        names, polarisations = [c.name for c in channels], [c.polarisation for c in channels]
        known = [channel.name for channel in profile.channels] if profile else names
        stated = any(one not in (None, "none") for one in polarisations)
        return {
            "profile": profile,
            "channels": names if all(name and name in known for name in names) else None,
            "polarisations": [one or "none" for one in polarisations] if stated else None,
            "full_scale": [_full_scale(channel, array) for channel, array in self._channels],
        }

    def _constant(self, quantity: Quantity | None) -> float | None:
        values = self._values(quantity)
        if values is None or not (known := np.isfinite(values)).any():
            return None
        # The shortest decimal of a float32, so that files agree whatever type they store.
        return float(str(values[known].flat[0]))

    def _each_pulse(self, quantity: Quantity | None) -> NDArray[Any] | None:
        if quantity is None or (values := self._values(quantity)) is None:
            return None
        if quantity.column is not None:
            table = values if values.shape[:1] == (self.pulses,) else values.T
            if table.ndim != 2 or quantity.column >= table.shape[1]:
                raise self._error(
                    f"'{quantity.variable}' {values.shape} has no column {quantity.column}"
                )
            values = table[:, quantity.column]
        if values.size != 1 and values.squeeze().shape != (self.pulses,):
            raise self._error(
                f"'{quantity.variable}' has shape {values.shape}, but there are {self.pulses}"
                " pulses; are the layout's axes right, or does it need a column?"
            )
        return np.broadcast_to(values.ravel(), self.pulses)

    def _values(self, quantity: Quantity | None) -> NDArray[Any] | None:
        if quantity is None:
            return None
        if quantity.value is not None:
            return _scaled(np.array([quantity.value]), quantity)
        if (array := self._find(quantity)) is None:
            return None
        if array.size > 16 * self.pulses + MAX_SAMPLES:
            raise self._error(f"'{quantity.variable}' {array.shape} is no value for each pulse")
        values = np.atleast_1d(array.read())
        if values.dtype.kind == "M" and quantity is not self._layout.time:
            raise self._error(f"'{quantity.variable}' holds dates, not numbers")
        return _scaled(np.abs(values) if quantity.absolute else values, quantity)

    def _usual_axes(self, array: Array) -> tuple[str, ...]:
        """Pulses first, unless the variables for each pulse show that they come last."""
        shape = array.shape
        axes = ("pulse", "channel", "sample") if len(shape) == 3 else ("pulse", "sample")
        given = (getattr(self._layout, key) for key in _EACH_PULSE)
        lengths = {n for one in given if one and (found := self._find(one)) for n in found.shape}
        lengths.discard(1)
        if not shape or shape[-1] not in lengths:
            return axes
        # Where both would do, the samples of a pulse are taken to be stored together.
        return axes if shape[0] in lengths and not array.column_major else axes[::-1]

    def _find(self, variable: Variable) -> Array | None:
        array = variable.find(self._arrays)
        if array and array.size > MAX_COMPRESSION * self._path.stat().st_size:
            raise self._error(
                f"'{variable.variable}' claims the shape {array.shape}, which is more than"
                f" {MAX_COMPRESSION} values for each byte of the file"
            )
        return array

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._path}: {cause}")


def _scaled(values: NDArray[Any], variable: Variable) -> NDArray[Any]:
    if (variable.scale, variable.offset) == (1, 0):
        return values
    return values.astype(float) * variable.scale + variable.offset


def _full_scale(channel: Channel, array: Array) -> float:
    """After scaling. An integer type clips at its end, however it is packed or inverted."""
    if channel.full_scale is not None:
        return channel.full_scale * channel.scale + channel.offset
    if array.dtype.kind not in "iu":
        return math.inf
    return float(_scaled(_ends(array), channel).max())


def _ends(array: Array) -> NDArray[Any]:
    """What an integer type's least and greatest value stand for; with `_Unsigned`, 0 and -1 do."""
    limits = np.iinfo(array.dtype)
    packing = {key: value for key, value in array.attrs.items() if key in PACKING}
    ends = np.array([limits.min, limits.max, 0, -(limits.min < 0)], array.dtype)
    return Array(ends, packing).read()


def _without_padding(records: NDArray[Any], fill: float) -> NDArray[Any]:
    """With NaN where a record has nothing but `fill` from there to its end."""
    is_padding = np.logical_and.accumulate(records[:, ::-1] == fill, axis=1)[:, ::-1]
    return np.where(is_padding, np.float32(np.nan), records) if is_padding.any() else records
