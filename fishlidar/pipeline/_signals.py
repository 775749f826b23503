"""The signal behind a detections file: read again from its inputs, or else as it was stored."""

import json
import threading
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from fishlidar.calibration import to_current
from fishlidar.core.arrays import Floats
from fishlidar.core.cells import profiles_at
from fishlidar.core.errors import FishlidarError, InputError
from fishlidar.core.model import validate
from fishlidar.core.settings import Settings
from fishlidar.core.variables import Quality
from fishlidar.core.waveforms import profile_of
from fishlidar.formats import Layout, Reader, checksum, readers_for
from fishlidar.pipeline._inputs import list_files
from fishlidar.processing import Beam, range_gate

# Pulses of one input that are gated at a time, and how many more steady the gain at each end.
_TILE = 2048
_MARGIN = 40
_KEPT_TILES = 24
_FROM_THE_FLIGHT = (
    *("time", "latitude", "longitude", "quality", "spacing"),
    *("source_file", "source_pulse", "missed_before", "alpha", "alpha_error", "alpha_measured"),
    *("surface_sample", "slant_range", "bottom_depth", "water_depth"),
)
_GATED = ("signal", "background_error", "resolution", "clipped_depth")


class Signals:
    """An input is used only if its checksum is the one that the detections file holds.

    It is looked for among `inputs`, where it lay when it was processed, and beside that file.
    """

    def __init__(self, flight: xr.Dataset, inputs: Sequence[Path] = ()) -> None:
        self._flight, self._profile = flight, profile_of(flight)
        self._given: dict[str, list[Path]] = {}
        for path in list_files(inputs):
            self._given.setdefault(path.name, []).append(path)
        self._folders = [Path(one) for one in flight.attrs.get("input_folders", "").splitlines()]
        if source := flight.encoding.get("source"):
            beside = Path(source).parent
            self._folders += [beside, *(beside / one.name for one in self._folders), beside / "raw"]
        self._readers: dict[int, Reader | None] = {}
        self._tile = lru_cache(_KEPT_TILES)(self._read_tile)
        self._lock = threading.Lock()

    @cached_property
    def settings(self) -> Settings:
        """Those that the flight was processed with."""
        stored = json.loads(self._flight.attrs["settings"]) | {"profile": self._profile}
        chart = stored.get("water", {}).get("bathymetry")
        if chart and not Path(chart).is_file():
            stored["water"]["bathymetry"] = None
        return validate(Settings, stored, "the detections file's settings")

    def echogram(self, pulses: slice) -> xr.Dataset:
        """With the flight's floor and attenuation. `origin` says where the signal is from."""
        flight = self._flight.isel(pulse=pulses)
        gated = self.from_inputs(pulses)
        origin, gated = ("inputs", gated) if gated is not None else self._stored(flight)
        track = {name: ("pulse", flight[name].values) for name in _FROM_THE_FLIGHT}
        numbers = np.arange(pulses.start, pulses.stop)
        for name in ("transmission", "transmission_error"):
            gated[name] = ("pulse", "depth"), profiles_at(self._flight, name, numbers)
        given = np.where(flight.attrs.get("given_spacing", 0), flight["spacing"].values, np.nan)
        return gated.assign(track | {"given_spacing": ("pulse", given)}).assign_attrs(
            origin=origin,
            linear=flight.attrs.get("linear", 0),
            instrument_profile=flight.attrs["instrument_profile"],
            searched_channel=flight.attrs["searched_channel"],
        )

    def from_inputs(self, pulses: slice) -> xr.Dataset | None:
        """Every channel's signal; None unless each of these pulses is at hand."""
        parts = []
        for file, first, stop in self._stretches(pulses):
            if (tile := self._tile_of(file, first)) is None:
                return None
            start = int(tile[0]["pulse"][0])
            parts.append(tile[1].isel(pulse=slice(first - start, stop - start)))
        joined = xr.concat(parts, "pulse") if len(parts) > 1 else parts[0]
        return joined if joined.sizes["pulse"] == pulses.stop - pulses.start else None

    def waveform(self, pulse: int) -> tuple[Floats, dict[str, Floats]] | None:
        """Each sample's depth, and each channel's record; None if the input is not at hand."""
        file, number, _ = next(self._stretches(slice(pulse, pulse + 1)))
        if (tile := self._tile_of(file, number)) is None:
            return None
        record = tile[0].sel(pulse=[number])
        is_linear = record.attrs.get("linear")
        values = record["codes"] if is_linear else to_current(record, self._profile)["current"]
        surface = np.nan_to_num(self._flight["surface_sample"].variable[pulse].values)
        sample_m = Beam.of(self._profile).depth_per_second * float(record["sample_interval"])
        depth = (np.arange(record.sizes["sample"]) - surface) * sample_m
        channels = values.transpose("channel", "sample", "pulse").values[..., 0].astype(float)
        return depth, dict(zip(map(str, record["channel"].values), channels, strict=True))

    def _stretches(self, pulses: slice) -> Iterator[tuple[int, int, int]]:
        """The file and its pulses, in pieces that each lie within one tile."""
        file, number = (
            self._flight[name].variable[pulses].values for name in ("source_file", "source_pulse")
        )
        begins = (np.diff(file) != 0) | (np.diff(number) != 1) | (number[1:] % _TILE == 0)
        for start, stop in pairwise([0, *np.flatnonzero(begins) + 1, len(file)]):
            yield int(file[start]), int(number[start]), int(number[stop - 1]) + 1

    def _tile_of(self, file: int, pulse: int) -> tuple[xr.Dataset, xr.Dataset] | None:
        with self._lock:
            return self._tile(file, pulse // _TILE)

    def _read_tile(self, file: int, tile: int) -> tuple[xr.Dataset, xr.Dataset] | None:
        """The waveforms, and their gates."""
        if file not in self._readers:
            self._readers[file] = self._find(file)
        if (reader := self._readers[file]) is None:
            return None
        first = max(tile * _TILE - _MARGIN, 0)
        try:
            waveforms = reader.read(self._profile, slice(first, (tile + 1) * _TILE + _MARGIN))
            waveforms = waveforms.assign_coords(pulse=first + np.arange(waveforms.sizes["pulse"]))
            gated = range_gate(waveforms, self.settings)[list(_GATED)]
        except FishlidarError:
            return None
        return waveforms, gated.reset_coords(drop=True)

    def _find(self, file: int) -> Reader | None:
        if "file_sha256" not in self._flight:
            return None
        name, sums = (
            str(self._flight[key].variable[file].values) for key in ("file_name", "file_sha256")
        )
        # The channels of one acquisition may lie in several files.
        names = name.split("+") if "+" in sums else [name]
        paths = [self._path(*one) for one in zip(names, sums.split("+"), strict=False)]
        stored = self._flight.attrs.get("layout")
        layout = stored and validate(Layout, json.loads(stored), "the detections file's layout")
        found = [path for path in paths if path]
        readers = readers_for(found, layout, lambda path, cause: None)
        return readers[0] if len(readers) == 1 and len(found) == len(names) else None

    def _path(self, name: str, sha256: str) -> Path | None:
        if not name or Path(name).name != name:
            return None
        for path in (*self._given.get(name, []), *(folder / name for folder in self._folders)):
            try:
                if path.is_file() and checksum(path) == sha256:
                    return path
            except (InputError, OSError):
                continue
        return None

    def _stored(self, flight: xr.Dataset) -> tuple[str, xr.Dataset]:
        if "signal" in flight:
            origin, channels = "echogram", [str(one) for one in flight["channel"].values]
            signal = flight["signal"].transpose("pulse", "channel", "depth").values
        else:
            origin, channels = "preview", [flight.attrs["searched_channel"]]
            signal = 10 ** flight["preview_signal"].values[:, None]
        # How far down it was clipped is not stored.
        clipped = np.where(flight["quality"].values & Quality.SATURATED, np.float32(1), 0)
        return origin, xr.Dataset(
            {
                "signal": (("pulse", "channel", "depth"), signal),
                "clipped_depth": ("pulse", clipped),
            },
            coords={"channel": channels, "depth": flight["depth"].values},
        )
