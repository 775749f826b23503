"""NOAA FLOE flight files: a palette PNG with one column for each pulse."""

from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core.errors import InputError
from fishlidar.core.profile import InstrumentProfile, load_profile
from fishlidar.core.waveforms import make_waveforms
from fishlidar.formats.recordings._png import read_png_bytes, read_png_rows

MAX_PULSES = 20_000
_ROWS = 2200
_SAMPLES, _SAMPLE_INTERVAL_S = 1000, 1e-9
_HOUSEKEEPING = slice(2 * _SAMPLES, 2 * _SAMPLES + 104)
_STAMP = slice(_HOUSEKEEPING.start + 86, _HOUSEKEEPING.stop)
_ZERO = ord("0")
_usual_profile = cache(load_profile)

# Name: first character, character past the last, characters after the point.
_NUMBERS = {
    "latitude": (1, 10, 5),
    "longitude": (12, 21, 5),
    "co": (23, 30, 5),
    "cross": (31, 38, 5),
    "auxiliary": (39, 46, 5),
    "tilt": (47, 54, 5),
    "temperature": (55, 62, 5),
}


def read_floe(path: Path, profile: InstrumentProfile | None = None) -> xr.Dataset:
    """Read a FLOE file. `codes` is a view of the image, so its samples are not contiguous."""
    image = read_png_bytes(path, height=_ROWS, max_width=MAX_PULSES)
    text = image[_HOUSEKEEPING]
    numbers = {name: _number(text[a:b], decimals) for name, (a, b, decimals) in _NUMBERS.items()}
    profile = _two_channels(profile, path)
    waveforms = make_waveforms(
        image[: 2 * _SAMPLES].reshape(2, _SAMPLES, -1).transpose(2, 0, 1),
        _known_time(image[_STAMP], path),
        profile,
        sample_interval_s=_SAMPLE_INTERVAL_S,
        pmt_voltage_v=np.column_stack([numbers["co"], numbers["cross"]]),
        latitude=_signed(numbers["latitude"], text[10], "NS", 90),
        longitude=_signed(numbers["longitude"], text[21], "EW", 180),
        source=str(path),
    )
    celsius = 5.096 * numbers["temperature"] - 0.3129
    return waveforms.assign(
        temperature=("pulse", celsius, {"units": "degC"}),
        auxiliary_voltage=("pulse", numbers["auxiliary"], {"units": "V"}),
        tilt_voltage=("pulse", numbers["tilt"], {"units": "V", "comment": "scale unknown"}),
    )


def read_floe_track(path: Path, profile: InstrumentProfile | None = None) -> xr.Dataset:
    """The pulses' times and the records' layout, which is all that ordering a flight needs."""
    time = _known_time(read_png_rows(path, _STAMP, height=_ROWS, max_width=MAX_PULSES), path)
    profile = _two_channels(profile, path)
    return xr.Dataset(
        {"sample_interval": _SAMPLE_INTERVAL_S, "time": ("pulse", time)},
        {"channel": [channel.name for channel in profile.channels[:2]]},
        {"samples": _SAMPLES, "instrument_profile": profile.model_dump_json(), "source": str(path)},
    )


def _known_time(stamps: NDArray[np.uint8], path: Path) -> NDArray[np.datetime64]:
    if np.isnat(time := _time(stamps)).all():
        raise InputError(f"{path}: no column has FLOE housekeeping with a valid time")
    return time


def _two_channels(profile: InstrumentProfile | None, path: Path) -> InstrumentProfile:
    profile = profile or _usual_profile()
    if len(profile.channels) < 2:
        raise InputError(f"{path}: has two channels, but profile '{profile.name}' has one")
    return profile


def _whole(characters: NDArray[np.uint8]) -> NDArray[np.float64]:
    """Right-aligned digits, one number a column; NaN where they are anything else."""
    is_digit = (characters >= _ZERO) & (characters <= _ZERO + 9)
    valid = (is_digit | (characters == ord(" "))).all(axis=0) & is_digit[-1]
    valid &= (is_digit[1:] >= is_digit[:-1]).all(axis=0)
    powers = 10.0 ** np.arange(len(characters))[::-1, None]
    return np.where(valid, (is_digit * (characters - _ZERO) * powers).sum(axis=0), np.nan)


def _number(characters: NDArray[np.uint8], decimals: int) -> NDArray[np.float64]:
    point = len(characters) - decimals - 1
    value = _whole(np.delete(characters, point, axis=0)) / 10**decimals
    return np.where(characters[point] == ord("."), value, np.nan)


def _signed(
    degrees: NDArray[np.float64], letter: NDArray[np.uint8], hemispheres: str, limit: float
) -> NDArray[np.float64]:
    sign = np.select(
        [letter == ord(hemispheres[0]), letter == ord(hemispheres[1])], [1, -1], np.nan
    )
    return np.where(degrees <= limit, sign * degrees, np.nan)


def _time(text: NDArray[np.uint8]) -> NDArray[np.datetime64]:
    year, second = _whole(text[:4]), _number(text[12:], 3)
    month, day, hour, minute = (_whole(text[start : start + 2]) for start in (4, 6, 8, 10))
    valid = (year >= 1980) & (year <= 2200) & (month >= 1) & (month <= 12)
    valid &= (day >= 1) & (hour < 24) & (minute < 60) & (second < 61)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("M8[M]")
    date = months + np.where(valid, day - 1, 0).astype(int).astype("m8[D]")
    milliseconds = np.where(valid, np.rint((hour * 3600 + minute * 60 + second) * 1000), 0)
    time = (date + milliseconds.astype(int).astype("m8[ms]")).astype("M8[ns]")
    return np.where(valid & (date.astype("M8[M]") == months), time, np.datetime64("NaT", "ns"))
