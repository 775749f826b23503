"""Waveforms from anyone's array of linear signal."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from fishlidar.core.checks import checked
from fishlidar.core.errors import InputError, SettingsError
from fishlidar.core.model import validate
from fishlidar.core.profile import InstrumentProfile, load_profile
from fishlidar.core.variables import attributes
from fishlidar.core.waveforms import MAX_CHANNELS, MAX_SAMPLES, make_waveforms

# Typical of fish lidars, with the words that tell the user what was assumed.
_TYPICAL = {
    "pulse_width_ns": (10.0, "a pulse {:g} ns wide"),
    "tilt_deg": (15.0, "a beam {:g}° from nadir"),
    "altitude_m": (300.0, "a height of {:g} m"),
    "divergence_mrad": (10.0, "a beam {:g} mrad wide"),
}
_TYPICAL_RATE_HZ = 30.0
_POLARISATIONS = ("co", "cross", "none")


def waveforms_from_array(
    signal: ArrayLike,
    *,
    sample_interval_s: float,
    pulse_width_ns: float | None = None,
    profile: InstrumentProfile | str | Path | None = None,
    spacing_m: ArrayLike | None = None,
    time: ArrayLike | None = None,
    latitude: ArrayLike | None = None,
    longitude: ArrayLike | None = None,
    tilt_deg: float | None = None,
    surface_sample: ArrayLike | None = None,
    channels: Sequence[str] | None = None,
    polarisations: Sequence[str] | None = None,
    full_scale: ArrayLike | None = None,
    altitude_m: float | None = None,
    divergence_mrad: float | None = None,
    pulse_rate_hz: float | None = None,
    source: str = "",
) -> xr.Dataset:
    """Wrap any lidar's records as the Dataset that `process_waveforms` and the stages take.

    Only the signal and its sample interval are needed. A constant that is given neither here nor in
    `profile` takes a typical value, and the results name it in their attribute `assumptions`.

    Parameters
    ----------
    signal : array_like
        Proportional to the light, in any unit and of any real type, on (pulse, sample) or
        (pulse, channel, sample). NaN or a mask marks a missing sample.
    sample_interval_s : float
        Time between samples, in seconds.
    pulse_width_ns : float, optional
        Full width at half maximum of the laser pulse as recorded, in nanoseconds.
    profile : InstrumentProfile, str or Path, optional
        The instrument, or the name or file of its profile. Its amplifier, tube and digitizer
        constants are not applied, since the signal is already linear. The other arguments overrule
        it.
    spacing_m : float or array_like, optional
        Metres of track between pulses: one number, or one for each pulse. Without it, distances
        come from `time` and the positions, or else from the settings' ground speed.
    time : array_like, optional
        UTC of each pulse, as `datetime64`, `datetime` or ISO 8601 text.
    latitude, longitude : array_like, optional
        Degrees north and east at each pulse.
    tilt_deg : float, optional
        Angle of the beam from nadir, in degrees.
    surface_sample : float or array_like, optional
        The sample, counted from 0, at which the water begins: one number, or one for each pulse.
        Give it where the record has no air. Where it is NaN the surface is searched for.
    channels : sequence of str, optional
        A name for each channel. By default they are the profile's, or are named after their
        polarisations.
    polarisations : sequence of {"co", "cross", "none"}, optional
        For each channel, relative to the laser. By default they are the profile's, or are read
        from names that begin with "co" or "cross".
    full_scale : float or array_like, optional
        The signal at which the receiver clips: one number, or one for each channel. By default it
        is the largest value of an integer type, and floats never clip.
    altitude_m : float, optional
        Usual height above the water, in metres.
    divergence_mrad : float, optional
        Full angle of the beam, in milliradians.
    pulse_rate_hz : float, optional
        Pulses a second. It is used only where there are no times.
    source : str, optional
        A name for these records in messages and outputs.

    Returns
    -------
    xarray.Dataset
        Waveforms on (pulse, channel, sample).

    Raises
    ------
    InputError
        If an array has the wrong shape or type.
    SettingsError
        If a number is out of range.
    """
    origin = source or "waveforms_from_array"
    records = _records(signal, origin)
    pulses, count, samples = records.shape
    checked("sample_interval_s", sample_interval_s, minimum=1e-12, maximum=1e-7)
    base = load_profile(profile) if isinstance(profile, str | Path) else profile
    constants = {
        "pulse_width_ns": pulse_width_ns,
        "tilt_deg": tilt_deg,
        "altitude_m": altitude_m,
        "divergence_mrad": divergence_mrad,
        "pulse_rate_hz": pulse_rate_hz,
    }
    given = {name: value for name, value in constants.items() if value is not None}
    described = {"channels": _channels(count, channels, polarisations, base, origin)}
    typical = {name: value for name, (value, _) in _TYPICAL.items()}
    known = dict(base) if base else {"name": "linear", "pulse_rate_hz": _TYPICAL_RATE_HZ} | typical
    instrument = validate(InstrumentProfile, known | given | described, origin).as_linear()
    assumed = [
        words.format(value)
        for name, (value, words) in _TYPICAL.items()
        if base is None and name not in given
    ]

    def each_pulse(name: str, values: ArrayLike | None) -> NDArray[np.float64]:
        return _broadcast(name, values, pulses, "pulse", origin)

    if (latitude is None) != (longitude is None):
        raise InputError(f"{origin}: give both latitude and longitude, or neither")
    if (np.abs(north := each_pulse("latitude", latitude)) > 90).any():
        raise InputError(f"{origin}: a latitude lies beyond 90°; is it swapped with the longitude?")
    spacing = each_pulse("spacing_m", spacing_m)
    checked("spacing_m", spacing[~np.isnan(spacing)], minimum=0, maximum=1000)
    if pulses > 1 and (spacing == 0).all():
        raise SettingsError("spacing_m is 0, but must be more than 0")
    surface = each_pulse("surface_sample", surface_sample)
    checked("surface_sample", surface[~np.isnan(surface)], minimum=-samples, below=samples)
    if full_scale is None and records.dtype.kind in "iu":
        full_scale = np.iinfo(records.dtype).max
    top = _broadcast("full_scale", full_scale, count, "channel", origin)

    waveforms = make_waveforms(
        records,
        _times(time, pulses, origin),
        instrument,
        sample_interval_s=sample_interval_s,
        code_step_v=1.0,
        code_zero_v=0.0,
        clip_low=-np.inf,
        clip_high=np.where(np.isnan(top), np.inf, top),
        latitude=north,
        longitude=each_pulse("longitude", longitude),
        source=source,
    )
    waveforms["codes"].attrs["long_name"] = "linear signal, in the input's own unit"
    extras = {"given_spacing": spacing, "given_surface": surface}
    return waveforms.assign(
        {name: ("pulse", values, attributes(name)) for name, values in extras.items()}
    ).assign_attrs(linear=1, assumptions="; ".join(assumed))


def _records(signal: ArrayLike, origin: str) -> NDArray[Any]:
    if isinstance(signal, np.ma.MaskedArray) and signal.dtype.kind in "iuf":
        signal = np.ma.filled(signal.astype(np.result_type(signal.dtype, np.float32)), np.nan)
    try:
        records = np.asarray(signal)
    except ValueError:
        raise InputError(f"{origin}: the records differ in length; pad them with NaN") from None
    if records.dtype.kind not in "iuf":
        raise InputError(f"{origin}: the signal must be real numbers, but is {records.dtype}")
    shape = records.shape
    if records.ndim == 2:
        records = records[:, None]
    if records.ndim != 3 or not (
        0 < records.shape[1] <= MAX_CHANNELS and 4 <= records.shape[2] <= MAX_SAMPLES
    ):
        raise InputError(
            f"{origin}: the signal has shape {shape}, but must be (pulse, sample) or (pulse,"
            f" channel, sample), with at most {MAX_CHANNELS} channels and 4 to {MAX_SAMPLES:,}"
            " samples"
        )
    return records


def _channels(
    count: int,
    names: Sequence[str] | None,
    polarisations: Sequence[str] | None,
    profile: InstrumentProfile | None,
    origin: str,
) -> list[dict[str, Any]]:
    names, polarisations = (
        [one] if isinstance(one, str) else one for one in (names, polarisations)
    )
    for what, given in (("channels", names), ("polarisations", polarisations)):
        if given is not None and len(given) != count:
            raise InputError(f"{origin}: {what} has {len(given)} entries for {count} channels")
    if profile is None:
        if names is None:
            distinct = polarisations is not None and len(set(polarisations)) == count
            names = polarisations if distinct else None
        found: list[dict[str, Any]] = [
            {"name": str(name), "polarisation": _polarisation_named(str(name))}
            for name in (names if names is not None else [f"channel{n + 1}" for n in range(count)])
        ]
    else:
        if names is None and polarisations is not None:
            named = {one.polarisation: one.name for one in reversed(profile.channels)}
            names = [named.get(one, one) for one in polarisations]  # type: ignore[call-overload]
        if names is None and len(profile.channels) != count:
            raise InputError(
                f"{origin}: the signal has {count} channels and profile '{profile.name}' has"
                f" {len(profile.channels)}; say which with `channels`"
            )
        chosen = profile.channels if names is None else map(profile.channel, names)
        found = [dict(channel) for channel in chosen]
    if polarisations is not None:
        for channel, polarisation in zip(found, polarisations, strict=True):
            channel["polarisation"] = polarisation
    return found


def _polarisation_named(name: str) -> str:
    return next((one for one in _POLARISATIONS if name.lower().startswith(one)), "none")


def _broadcast(
    name: str, values: ArrayLike | None, length: int, each: str, origin: str
) -> NDArray[np.float64]:
    try:
        return np.full(length, np.nan if values is None else np.squeeze(np.asarray(values)), float)
    except (TypeError, ValueError):
        raise InputError(
            f"{origin}: {name} must be one number, or one for each {each} ({length})"
        ) from None


def _times(time: ArrayLike | None, pulses: int, origin: str) -> NDArray[np.datetime64]:
    if time is None:
        return np.full(pulses, np.datetime64("NaT", "ns"))
    given = np.asarray(time)
    if given.dtype.kind in "iufm":
        raise InputError(
            f"{origin}: time is plain numbers, which have no date; give datetime64, or leave it out"
            " and give spacing_m"
        )
    if given.shape != (pulses,):
        raise InputError(f"{origin}: time has shape {given.shape}, for {pulses} pulses")
    try:
        return (
            pd.to_datetime(given, utc=True, format="ISO8601")
            .as_unit("ns")
            .tz_convert(None)
            .to_numpy()
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"{origin}: time cannot be read as dates: {error}") from None
