"""The part of range gating that needs no pulse but the one at hand."""

from dataclasses import dataclass, fields

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Ints, Mask, Times
from fishlidar.core.constants import LIGHT_SPEED_M_S
from fishlidar.core.jit import kernel
from fishlidar.core.settings import Settings
from fishlidar.core.variables import Quality
from fishlidar.processing._geometry import Beam, gate_centres
from fishlidar.processing._navigation import Housekeeping, housekeeping_of
from fishlidar.processing._receiver import Receiver
from fishlidar.processing._records import record_batches
from fishlidar.processing._surface import find_surfaces, mean_between

# Lengths in pulse widths.
_AIR_WIDTHS = 40
_AIR_CLEARANCE_WIDTHS = 1.5
_LEAST_CLEARANCE_WIDTHS = 0.75
_TAIL_WIDTHS = 8
_TAIL_CLEARANCE_WIDTHS = 12
_AIR_ECHO_WIDTHS = 3
SHAPE_BINS = 10
# The middles of the fine bins around the surface, in pulse widths from it.
EDGE_WIDTHS = np.arange(-2.5, 3, 0.25)
_CHECKED_SAMPLES = 32
_DARK_STRETCHES = 8
# A digitizer is quiet if this share of its samples repeat the one before.
_STILL_SHARE = 0.75
_MIN_RANGE_M = 5.0
# A gate may lack this share of its samples.
_MAX_MISSING = 0.3
# With no air, the record's end is the background if it has stopped falling and is this dark.
_LEVEL_TAIL = 0.8
_DARK_TAIL = 0.2
# Otherwise none is removed, and it may be this share of the record's last level.
_UNKNOWN_BACKGROUND = 0.3


@dataclass(frozen=True)
class Gated:
    """Consecutive pulses, gated one by one. Every array has the pulse as its first axis."""

    # Anode current less its level in the air, (pulse, channel, depth). A few gates from above the
    # surface come first, in case it was timed too late.
    gates: Floats
    # The same in bins one pulse width long, of which the first is centred on the surface.
    shape: Floats
    # The same at `EDGE_WIDTHS`.
    edge: Floats
    # The level that was removed, (pulse, channel).
    air: Floats
    # The current above it at the end of the record, likewise.
    tail: Floats
    # The same in the brightest stretch of the air, likewise.
    air_echo: Floats
    # The scatter of such stretches at the record's end, likewise.
    dark_noise: Floats
    # The digitizer's step where noise is too faint to blur it, else 0, likewise.
    resolution: Floats
    # How far the level in the air may be wrong, likewise.
    air_error: Floats
    surface_sample: Floats
    # Whether the surface was timed here, and not stated by the input.
    is_timed: Mask
    # The pulse's width in samples.
    width: Floats
    # Metres of air from the trigger to the surface; from the record's start if that is not timed.
    surface_range: Floats
    slant_range: Floats
    # Of the last clipped sample in any channel, and of the first in the timing channel.
    clipped_depth: Floats
    first_clipped_depth: Floats
    quality: Ints
    fingerprint: Ints
    pmt_voltage: Floats
    housekeeping: Housekeeping
    source_file: Ints
    source_pulse: Ints

    @property
    def time(self) -> Times:
        return self.housekeeping["time"]

    @property
    def given_spacing(self) -> Floats:
        return self.housekeeping["given_spacing"]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, pulses: slice) -> "Gated":
        return Gated(*(getattr(self, field.name)[pulses] for field in fields(self)))

    @staticmethod
    def join(parts: list["Gated"]) -> "Gated":
        if len(parts) == 1:
            return parts[0]
        return Gated(
            *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Gated))
        )


def gate_pulses(
    waveforms: xr.Dataset, receiver: Receiver, settings: Settings, source_file: int = 0
) -> Gated:
    interval, sizes = float(waveforms["sample_interval"]), waveforms.sizes
    sample_m = Beam.of(receiver.profile).depth_per_second * interval
    width = receiver.profile.pulse_width_ns * 1e-9 / interval
    pulses, channels = sizes["pulse"], sizes["channel"]
    gate, fine = settings.gating.gate_m / sample_m, (EDGE_WIDTHS[1] - EDGE_WIDTHS[0]) * width
    above = int(np.ceil(-EDGE_WIDTHS[0] * width / gate))
    gates, shape, edge = (
        np.full((pulses, channels, bins), np.nan, np.float32)
        for bins in (above + len(gate_centres(settings.gating)), SHAPE_BINS, len(EDGE_WIDTHS))
    )
    airs, tail, air_echo, air_error, dark_noise, resolution = np.full((6, pulses, channels), np.nan)
    surface = np.full(pulses, np.nan)
    if "given_surface" in waveforms:
        surface[:] = waveforms["given_surface"].values
    is_timed, fingerprint = np.isnan(surface), np.zeros(pulses, np.int64)
    constant, clipping = np.zeros(pulses, bool), np.zeros((pulses, channels, 3), np.int64)
    for part, records in record_batches(waveforms, receiver, width):
        fingerprint[part], constant[part] = records.fingerprint, records.constant
        clipping[part] = records.clipped
        find_surfaces(records.sums, receiver.timing_channel, width, surface[part])
        surface[part][
            _is_dead(clipping[part], sizes["sample"])[:, receiver.searched] | constant[part]
        ] = np.nan
        airs[part], air_error[part], air_echo[part], tail[part] = _backgrounds(
            records.sums, records.faintest, surface[part], width
        )
        dark_noise[part], resolution[part] = _dark_noise(records.sums, width)
        for start, size, means in (
            (surface[part] - above * gate, gate, gates[part]),
            (surface[part] + EDGE_WIDTHS[0] * width - fine / 2, fine, edge[part]),
            (surface[part] - width / 2, width, shape[part]),
        ):
            _average(records.sums, records.missing, start, size, airs[part], means)
    dead = _is_dead(clipping, sizes["sample"])
    first, last, count = clipping.transpose(2, 0, 1)
    clips = (count > 0) & ~dead
    clipped = (
        np.where(clips, first, np.nan)[:, receiver.timing_channel],
        np.fmax.reduce(np.where(clips, last, np.nan), axis=1),
    )
    quality = np.where(
        dead[:, receiver.searched] | constant,
        Quality.BLANK,
        count.any(axis=1) * Quality.SATURATED
        + np.isnan(surface) * Quality.NO_SURFACE
        + (np.isnan(airs).any(axis=1) & ~np.isnan(surface)) * Quality.NO_BACKGROUND,
    ).astype(np.int32)
    delay = waveforms["record_delay"].values
    surface_range = (np.nan_to_num(delay) + surface * interval) * LIGHT_SPEED_M_S / 2
    timed = ~np.isnan(delay) & (surface_range > _MIN_RANGE_M)
    first_clipped_depth, clipped_depth = (clipped - surface) * sample_m
    return Gated(
        gates=gates,
        shape=shape,
        edge=edge,
        air=np.nan_to_num(airs),
        tail=tail,
        air_echo=air_echo,
        dark_noise=dark_noise,
        resolution=resolution,
        air_error=air_error,
        surface_sample=surface,
        is_timed=is_timed,
        width=np.full(pulses, width),
        surface_range=surface_range,
        slant_range=np.where(timed, surface_range, np.nan),
        clipped_depth=clipped_depth,
        first_clipped_depth=first_clipped_depth,
        quality=quality,
        fingerprint=fingerprint,
        pmt_voltage=waveforms["pmt_voltage"].transpose("pulse", "channel").values.astype(float),
        housekeeping=housekeeping_of(waveforms),
        source_file=np.full(pulses, source_file, np.int32),
        source_pulse=waveforms["pulse"].values.astype(np.int32),
    )


def _is_dead(clipping: Ints, samples: int) -> Mask:
    """A channel that is clipped throughout is dead, and says nothing of the others."""
    return 2 * clipping[:, :, 2] > samples


@kernel
def _backgrounds(
    sums: Floats, faintest: Floats, surface: Floats, width: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """On (pulse, channel): the background, its likely error, and above it the air's echo and the
    record's end. The background is NaN where it cannot be known."""
    pulses, channels, samples = sums.shape[0], sums.shape[1], sums.shape[2] - 1
    air, error = np.full((pulses, channels), np.nan), np.zeros((pulses, channels))
    echo, tail = np.zeros((pulses, channels)), np.full((pulses, channels), np.nan)
    tail_samples, echo_samples = (
        max(2, int(_TAIL_WIDTHS * width)),
        int(_AIR_ECHO_WIDTHS * width) + 1,
    )
    for pulse in range(pulses):
        found = surface[pulse]
        if np.isnan(found):
            continue
        stop = int(found - _AIR_CLEARANCE_WIDTHS * width)
        if stop < 2:
            stop = min(int(found - _LEAST_CLEARANCE_WIDTHS * width), 2)
        start = max(0, stop - int(_AIR_WIDTHS * width))
        has_tail = samples - tail_samples > found + _TAIL_CLEARANCE_WIDTHS * width
        for channel in range(channels):
            running, level = sums[pulse, channel], np.nan
            end = mean_between(running, samples - min(tail_samples, samples // 8 + 1), samples)
            if stop > 0:
                level = mean_between(running, start, stop)
                # Light too faint for the digitizer was clipped upwards.
                dark, checked = 0, min(stop - start, _CHECKED_SAMPLES)
                for sample in range(start, start + checked):
                    dark += running[sample + 1] - running[sample] <= 1.0001 * faintest[channel]
                error[pulse, channel] = 0.5 * abs(level) * (dark / checked) ** 2
                least = most = level
                for last in range(stop, echo_samples - 1, -echo_samples):
                    here = mean_between(running, last - echo_samples, last)
                    least, most = min(least, here), max(most, here)
                if has_tail:
                    least = min(least, end)
                echo[pulse, channel] = most - least
            elif has_tail:
                before = mean_between(running, samples - 2 * tail_samples, samples - tail_samples)
                lit = mean_between(running, max(int(found), 0), max(int(found), 0) + tail_samples)
                if before - end < (1 - _LEVEL_TAIL) * abs(before) + 1e-3 * lit:
                    level = end if end < _DARK_TAIL * lit else level
            if np.isnan(level):
                error[pulse, channel] = _UNKNOWN_BACKGROUND * abs(end)
            elif has_tail:
                tail[pulse, channel] = (
                    mean_between(running, samples - tail_samples, samples) - level
                )
            air[pulse, channel] = level
    return air, error, echo, tail


@kernel
def _dark_noise(sums: Floats, width: float) -> tuple[Floats, Floats]:
    """On (pulse, channel): the scatter at the record's end, and the step of a quiet digitizer."""
    pulses, channels, samples = sums.shape[0], sums.shape[1], sums.shape[2] - 1
    noise, step = np.zeros((pulses, channels)), np.zeros((pulses, channels))
    size, checked = int(_AIR_ECHO_WIDTHS * width) + 1, min(_CHECKED_SAMPLES, samples // 4)
    stretches = min(samples // (3 * size), _DARK_STRETCHES)
    for pulse in range(pulses):
        for channel in range(channels):
            running = sums[pulse, channel]
            for end in range(samples, samples - stretches * size, -size):
                bend = running[end] - 2 * running[end - size] + running[end - 2 * size]
                noise[pulse, channel] += abs(bend) / (size * stretches)
            # Less than this is the rounding of the sums.
            tiny, still = 1e-12 * abs(running[samples]), 0
            for at in range(samples - checked, samples):
                still += abs(running[at + 1] - 2 * running[at] + running[at - 1]) <= tiny
            if still > _STILL_SHARE * checked:
                least = np.inf
                for at in range(1, samples):
                    change = abs(running[at + 1] - 2 * running[at] + running[at - 1])
                    least = change if tiny < change < least else least
                step[pulse, channel] = least if least < np.inf else 0.0
    return noise, step


@kernel
def _average(
    sums: Floats, missing: Ints, start: Floats, width: float, air: Floats, means: Floats
) -> None:
    """Each bin's mean current above `air`; a sample counts by the share of it inside the bin."""
    pulses, channels, bins = means.shape
    samples, is_whole = sums.shape[2] - 1, not len(missing)
    for pulse in range(pulses):
        for channel in range(0 if np.isnan(start[pulse]) else channels):
            above, first = np.nan, 0
            level = 0.0 if np.isnan(air[pulse, channel]) else air[pulse, channel]
            for edge in range(bins + 1):
                # Sample i covers i ± ½, which is where the running sum's i-th step lies.
                position = start[pulse] + 0.5 + edge * width
                whole = int(position)
                if position < 0:
                    continue
                if whole >= samples:
                    break
                before = sums[pulse, channel, whole]
                here = before + (position - whole) * (sums[pulse, channel, whole + 1] - before)
                if edge and (
                    is_whole
                    or missing[pulse, channel, whole + 1] - missing[pulse, channel, first]
                    <= _MAX_MISSING * (whole + 1 - first)
                ):
                    means[pulse, channel, edge - 1] = (here - above) / width - level
                above, first = here, whole
