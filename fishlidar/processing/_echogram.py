"""Echograms: gated pulses with the corrections that need their neighbours."""

import numpy as np
import xarray as xr

from fishlidar.calibration import pmt_gain
from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.constants import WATER_REFRACTIVE_INDEX
from fishlidar.core.jit import kernel
from fishlidar.core.robust import SD_PER_MAD, running_median
from fishlidar.core.settings import Settings
from fishlidar.core.variables import VARIABLES, Quality, attributes
from fishlidar.processing._gating import Gated
from fishlidar.processing._geometry import Beam, gate_centres
from fishlidar.processing._grid import Grid
from fishlidar.processing._medium import classify_medium, medium_features, medium_reach
from fishlidar.processing._navigation import navigate
from fishlidar.processing._receiver import Receiver
from fishlidar.processing._retiming import surface_lateness

# Pulses on either side over which voltage readings and the background's sag are smoothed.
SMOOTHING_PULSES = 15
# The reading can lag a step in gain by a pulse.
_GAIN_STEP_PULSES = 2
_GAIN_STEP = 0.08
_SURFACE_PULSES = 3
_SAG_STANDARD_ERRORS = 3.0
# The sag is measured at the end of the record, and may differ by this share of it further up.
_SAG_DOUBT = 0.3
_STEADY_PULSES = 8
# An unannounced step in gain moves the whole return of every channel by this factor or more.
_JUMP = 1.5
# It changes the return's shape by less than this share of that.
_JUMP_EVENNESS = 0.25


def echogram_reach(grid: Grid) -> tuple[int, int]:
    """How many pulses behind and ahead of a cell its gates and flags can depend on."""
    near = max(SMOOTHING_PULSES + _GAIN_STEP_PULSES + 1, 2 * _STEADY_PULSES)
    back, ahead = (columns * grid.stack for columns in medium_reach())
    # The surface is timed again by what is usual in the water before it.
    return back + near + grid.noise_cells * grid.cell_pulses, max(near, ahead + grid.stack)


def make_echogram(pulses: Gated, receiver: Receiver, grid: Grid, settings: Settings) -> xr.Dataset:
    """The echogram of pulses with no gap in time."""
    profile = receiver.profile
    spot, position_error, spacing, track_flags = navigate(
        pulses.housekeeping, pulses.slant_range, grid.period_ns, profile, settings.navigation
    )
    gain = _gain(pulses.pmt_voltage, receiver, SMOOTHING_PULSES)
    depth = gate_centres(settings.gating)
    # What looks far enough along the track needs no smoothing of the gain.
    read_gain, beam = _gain(pulses.pmt_voltage, receiver, 0), Beam.of(profile)
    features = medium_features(pulses, read_gain, receiver, grid, depth)
    medium = classify_medium(features, grid, len(pulses))
    is_water = ~medium.land & ~medium.cloud
    late = surface_lateness(pulses, read_gain, is_water, receiver, grid)
    slant_range, sag = pulses.slant_range - late * beam.air_pulse_length_m, _sag(pulses.tail)
    signal = _correct(
        pulses.gates,
        late * beam.pulse_length_m / settings.gating.gate_m,
        sag,
        gain,
        WATER_REFRACTIVE_INDEX * np.nan_to_num(slant_range, nan=profile.slant_range_m),
        WATER_REFRACTIVE_INDEX * profile.slant_range_m,
        depth / beam.depth_per_path,
    )
    surface = pulses.surface_range - late * beam.air_pulse_length_m
    outlying = _surface_outlying(surface, beam) & is_water
    signal[outlying] = np.nan
    has_record = pulses.quality != Quality.BLANK
    quality = pulses.quality | track_flags
    for flag, raised in {
        Quality.REPEATED: _repeated(pulses) & has_record,
        Quality.LAND: medium.land & has_record,
        Quality.CLOUD: medium.cloud & has_record,
        Quality.NO_SURFACE: outlying,
        Quality.GAIN_CHANGE: _gain_steps(gain[:, receiver.searched])
        | _gain_jumps(pulses, read_gain),
    }.items():
        quality[raised] |= int(flag)
    per_pulse = {
        "quality": quality,
        "spacing": np.where(quality & Quality.REPEATED, 0, spacing).astype(np.float32),
        "surface_sample": np.where(
            outlying, np.nan, pulses.surface_sample - late * pulses.width
        ).astype("f4"),
        "slant_range": np.where(outlying, np.nan, slant_range).astype(np.float32),
        "clipped_depth": np.where(pulses.clipped_depth > 0, pulses.clipped_depth, 0).astype("f4"),
        "missed_before": pulses.housekeeping["missed_before"].copy(),
        "position_error": position_error.astype(np.float32),
        "given_spacing": pulses.given_spacing,
        "source_file": pulses.source_file,
        "source_pulse": pulses.source_pulse,
    }
    background_error = (pulses.air_error - _SAG_DOUBT * sag) / gain
    per_channel = {
        "signal": signal,
        "background_error": background_error.astype(np.float32),
        "resolution": (pulses.resolution / gain).astype(np.float32),
    }
    place = {"time": pulses.time, "latitude": spot.real, "longitude": spot.imag}
    return xr.Dataset(
        {name: ("pulse", values, attributes(name)) for name, values in per_pulse.items()}
        | {
            name: (VARIABLES[name].dims, values, attributes(name, linear=receiver.linear))
            for name, values in per_channel.items()
        },
        coords={name: ("pulse", values, attributes(name)) for name, values in place.items()}
        | {"channel": list(receiver.channels), "depth": ("depth", depth, attributes("depth"))},
        attrs={
            "instrument_profile": profile.model_dump_json(),
            "searched_channel": receiver.channels[receiver.searched],
            "linear": int(receiver.linear),
        },
    )


def _gain(voltage: Floats, receiver: Receiver, reach: int) -> Floats:
    """Gain per pulse and channel. A median removes the readings' noise and keeps real steps."""
    steady = running_median(np.where(voltage > 0, voltage, np.nan), reach, reach)
    channels = [receiver.profile.channel(name) for name in receiver.channels]
    return np.column_stack(
        [
            pmt_gain(channel, np.nan_to_num(volts.astype(float), nan=channel.pmt_voltage_v))
            for channel, volts in zip(channels, steady.T, strict=True)
        ]
    )


def _gain_steps(gain: Floats) -> Mask:
    stepped = np.abs(np.diff(np.log(gain), prepend=np.log(gain[0]))) > _GAIN_STEP
    spread = np.convolve(stepped, np.ones(2 * _GAIN_STEP_PULSES + 1)) > 0
    return spread[_GAIN_STEP_PULSES:-_GAIN_STEP_PULSES]


def _gain_jumps(pulses: Gated, gain: Floats) -> Mask:
    """Pulses at which the whole return is scaled, though the tubes' voltages say nothing of it."""
    with np.errstate(invalid="ignore", divide="ignore"):
        levels = np.concatenate([pulses.air[:, :, None], pulses.shape[:, :, 2:6]], axis=2)
        log = np.log(levels / gain[:, :, None])
    steady = running_median(np.where(np.isfinite(log), log, np.nan), *[_STEADY_PULSES] * 2)
    padded = np.pad(steady, ((_STEADY_PULSES, _STEADY_PULSES), (0, 0), (0, 0)), mode="edge")
    change = padded[2 * _STEADY_PULSES :] - padded[: -2 * _STEADY_PULSES]
    # A tall school also scales the return, but not the light of the sky and the air.
    sky, change = change[:, :, 0], change[:, :, 1:].reshape(len(gain), -1).T.copy()
    with_sky = (sky.T * change[0] > _JUMP_EVENNESS * change[0] ** 2).any(axis=0)
    size = np.abs(change.mean(axis=0))
    announced = np.convolve(_gain_steps(gain[:, 0]), np.ones(2 * _STEADY_PULSES + 1))
    even = np.ptp(change, axis=0) < _JUMP_EVENNESS * size
    return (
        (size > np.log(_JUMP)) & even & with_sky & (announced[_STEADY_PULSES:-_STEADY_PULSES] == 0)
    )


def _sag(tail: Floats) -> Floats:
    """How far the background after the return lies below the background before it.

    A real receiver sags after a bright return. A tail above the air's level may be light from clear
    water, so it is left; so is a sag that noise could explain, since removing it would add noise.
    """
    window = [SMOOTHING_PULSES] * 2
    scatter = running_median(np.abs(np.diff(tail, axis=0, prepend=np.nan)), *window)
    error = 1.25 * SD_PER_MAD * scatter / np.sqrt(2 * (2 * SMOOTHING_PULSES + 1))
    return np.fmin(running_median(tail, *window) + _SAG_STANDARD_ERRORS * error, 0)


def _surface_outlying(surface: Floats, beam: Beam) -> Mask:
    """Pulses whose first echo, a bird's or spray's, is out of line with their neighbours'."""
    departure = np.abs(surface - running_median(surface, _SURFACE_PULSES, _SURFACE_PULSES))
    roughness = running_median(np.abs(np.diff(surface, prepend=np.nan)), *[SMOOTHING_PULSES] * 2)
    return departure > np.maximum(0.8 * beam.air_pulse_length_m, 8 * roughness)


def _repeated(pulses: Gated) -> Mask:
    same = np.zeros(len(pulses), bool)
    same[1:] = pulses.fingerprint[1:] == pulses.fingerprint[:-1]
    same[1:] &= (pulses.fingerprint[1:] != 0) | (
        (pulses.time[1:] == pulses.time[:-1])
        & (pulses.surface_sample[1:] == pulses.surface_sample[:-1])
    )
    return same


@kernel
def _correct(
    gates: Floats,
    late: Floats,
    sag: Floats,
    gain: Floats,
    optical_range: Floats,
    usual: float,
    path: Floats,
) -> Floats:
    """`late` is by how many gates each pulse's surface lies too low."""
    pulses, channels, depths = len(gates), gates.shape[1], len(path)
    signal = np.empty((pulses, channels, depths), np.float32)
    for pulse in range(pulses):
        first = max(gates.shape[2] - depths - late[pulse], 0.0)
        share = np.float32(first % 1)
        for channel in range(channels):
            scale, floor = 1 / (gain[pulse, channel] * usual**2), sag[pulse, channel]
            own = gates[pulse, channel, int(first) :]
            if share:
                own = own[:-1] + share * (own[1:] - own[:-1])
            for gate in range(depths):
                spreading = (optical_range[pulse] + path[gate]) ** 2
                signal[pulse, channel, gate] = (own[gate] - floor) * scale * spreading
    return signal
