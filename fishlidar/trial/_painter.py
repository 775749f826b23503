"""Targets added to recorded waveforms, as the receiver would have shown them.

The fish's light is the water's own return, times their contrast. Nothing here undoes attenuation
or shares code with the processing, so that a fault there cannot cancel itself.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import convolve1d, gaussian_filter1d
from scipy.stats import exponnorm

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.constants import LIGHT_SPEED_M_S, WATER_REFRACTIVE_INDEX
from fishlidar.core.profile import InstrumentProfile
from fishlidar.core.variables import Kind
from fishlidar.trial._targets import Target

# The water's return is the mean of this many pulses, within this distance of a target.
_WATER_PULSES = 48
_WATER_M = 80.0
# It is believed below the glint, above a floor's echo, and where it stands clear of its error and
# of the receiver's ringing. Beyond, it goes on at the slope of its nearest metres.
_GLINT_PULSE_LENGTHS = 1.5
_FLOOR_ECHO_M = 3.0
_CLEAR = 5.0
_OVER_RINGING = 2.0
_SLOPE_M = 4.0
_FALLS_PER_M = (0.06, 1.0)
_USUAL_FALL_PER_M = 0.3
_SHARES_OF_CROSS = {"cross": 0.0, "none": 0.85, "co": 1.0}


class Water(NamedTuple):
    """On (channel, sample under the surface)."""

    # As it was recorded, or 0 in the dark; and as it would be with no blur and no noise.
    recorded: Floats
    true: Floats
    # For each channel: the light that is not the sea's, and the noise of one sample.
    sky: Floats
    noise: Floats


class Painter:
    """`surface` is each pulse's sample at depth zero, and NaN where it is not water."""

    def __init__(
        self,
        waveforms: xr.Dataset,
        profile: InstrumentProfile,
        searched: str,
        surface: Floats,
        pulse_m: float,
    ) -> None:
        self._waveforms, self._surface, self._pulse_m = waveforms, surface, pulse_m
        self._codes = waveforms["codes"].transpose("pulse", "channel", "sample").values
        self._channels = [profile.channel(str(name)) for name in waveforms["channel"].values]
        self.searched = [one.name for one in self._channels].index(searched)
        self._footprint_m = profile.slant_range_m * profile.divergence_mrad * 1e-3
        interval_ns = float(waveforms["sample_interval"]) * 1e9
        sine = math.sin(math.radians(profile.tilt_deg)) / WATER_REFRACTIVE_INDEX
        m_per_ns = LIGHT_SPEED_M_S * 1e-9 / (2 * WATER_REFRACTIVE_INDEX) * math.sqrt(1 - sine**2)
        self.sample_m, self._width = m_per_ns * interval_ns, profile.pulse_width_ns / interval_ns
        # A bell with the receiver's tail. Half of it has come by the middle sample.
        tail = min((profile.tail_ns or np.inf) / interval_ns, 2 / 3 * self._width)
        shape = exponnorm(tail / (0.3 * self._width), scale=0.3 * self._width)
        self._lags = np.arange(-round(4 * self._width) - 1, round(4 * self._width) + 2)
        self._pulse = np.diff(
            shape.cdf(np.append(self._lags, self._lags[-1] + 1) - 0.5 + shape.median())
        )
        self._pulse /= self._pulse.sum()

    def water_at(self, target: Target, floor_m: float) -> Water | None:
        """None if the searched channel shows no water there."""
        reach, span = round(_WATER_M / self._pulse_m), target.pulses
        near = np.arange(max(span.start - reach, 0), min(span.stop + reach, len(self._surface)))
        near = near[~np.isnan(self._surface[near])]
        near = near[:: -(-len(near) // _WATER_PULSES)]
        light, starts = self._light(self._codes[near]), np.rint(self._surface[near]).astype(int)
        under = np.arange(light.shape[2] - starts.max())
        if len(under) < 2 * _GLINT_PULSE_LENGTHS * self._width + 2:
            return None
        sea = np.take_along_axis(light, (starts[:, None] + under)[:, None], axis=2)
        air, end = (
            light[:, :, : max(starts.min() - round(3 * self._width), 0)],
            sea[:, :, -len(under) // 10 :],
        )
        dark = air if air.shape[2] > self._width else end
        sky, noise = (
            _mean(dark, (0, 2)),
            np.sqrt(_mean((dark - _mean(dark, 2)[..., None]) ** 2, (0, 2))),
        )
        recorded = gaussian_filter1d(_mean(sea, 0) - sky[:, None], self._width / 4, mode="nearest")
        # A record's end that lies off the air's level shows how well that is known.
        errors = np.hypot(noise / np.sqrt(len(near)), np.minimum(_mean(end, (0, 2)) - sky, 0))
        peaks = np.fmax.reduce(recorded, axis=1) * [one.ringing for one in self._channels]
        is_lit = recorded > np.maximum(_CLEAR * errors, _OVER_RINGING * peaks)[:, None]
        true = [self._unblurred(*one, floor_m) for one in zip(recorded, is_lit, strict=True)]
        found = Water(np.where(is_lit, recorded, 0), np.array(true), sky, noise)
        return found if found.true[self.searched].any() else None

    def _unblurred(self, level: Floats, is_lit: Mask, floor_m: float) -> Floats:
        samples, top = np.arange(len(level)), round(_GLINT_PULSE_LENGTHS * self._width)
        if not is_lit[top]:
            return np.zeros(len(level))
        is_lit = is_lit & ~(samples * self.sample_m > floor_m - _FLOOR_ECHO_M)
        stop = top + max(int(np.append(is_lit[top:], False).argmin()), 1)
        log, reach = np.log(level[top:stop]), round(_SLOPE_M / self.sample_m)
        above, below, whole = (self._fall(part) for part in (log[:reach], log[-reach:], log))
        # A steeper end may be only the underside of a layer.
        below = min(below, (below + whole) / 2)
        true = np.interp(samples, samples[top:stop], log)
        true += above * np.maximum(top - samples, 0) - below * np.maximum(samples - stop + 1, 0)
        # The pulse's tail still lies in brighter water.
        return np.exp(true) / (self._pulse @ np.exp(below * self._lags))

    def _fall(self, log: Floats) -> float:
        """Per sample."""
        if len(log) <= self._width + 1:
            return _USUAL_FALL_PER_M * self.sample_m
        slope = np.polyfit(np.arange(len(log)) * self.sample_m, log, 1)[0]
        return float(np.clip(-slope, *_FALLS_PER_M) * self.sample_m)

    def painted(
        self, targets: list[tuple[Target, Water]], random: np.random.Generator
    ) -> xr.Dataset:
        codes = self._codes.copy()
        for target, water in targets:
            margin = math.ceil(self._footprint_m / self._pulse_m) * (target.kind == Kind.SCHOOL)
            pulses = np.arange(target.pulses.start - margin, target.pulses.stop + margin)
            fish, shade = self._echo(target, water, margin)
            is_water = (pulses >= 0) & (pulses < len(codes))
            is_water[is_water] = ~np.isnan(self._surface[pulses[is_water]])
            pulses, fish, shade = pulses[is_water], fish[is_water], shade[is_water]
            # Samples since the surface, by which each record takes its part of the profiles.
            since = np.arange(codes.shape[2]) - self._surface[pulses, None]
            light, known = self._light(codes[pulses]), water.recorded.shape[1]
            under = np.rint(since).astype(int).clip(0, known - 1)
            seen, true = (one[:, under].swapaxes(0, 1) for one in (water.recorded, water.true))
            # A shadow dims the sea's light, and not the noise or the ringing of the dark.
            share = seen**2 / (seen**2 + water.noise[:, None] ** 2 + 1e-300)
            sea = np.where(seen > 0, seen + share * (light - water.sky[:, None] - seen), true)
            sea *= since[:, None] > 0
            place = since[:, None] - self._lags[0]
            change = _at(fish, place) - _at(shade, place) * sea
            codes[pulses] = self._recorded(codes[pulses], light, change, random)
        return self._waveforms.assign(codes=(("pulse", "channel", "sample"), codes))

    def _echo(self, target: Target, water: Water, margin: int) -> tuple[Floats, Floats]:
        """On (pulse, channel, sample), from a pulse's reach above the surface: the fish's light,
        and the share of the sea's that they stop."""
        depth = np.arange(water.true.shape[1]) * self.sample_m
        contrast, left = target.seen_at(depth, self.sample_m)
        if target.kind == Kind.SINGLE:
            # A single's contrast is its peak's, as in NOAA's tables.
            contrast *= target.contrast[0] / max(convolve1d(contrast[0], self._pulse).max(), 1e-9)
        shares = np.array(
            [target.co_share ** _SHARES_OF_CROSS[one.polarisation] for one in self._channels]
        )
        fish = contrast[:, None] * (shares / shares[self.searched])[:, None] * water.true

        def blurred(values: Floats) -> Floats:
            values = np.pad(values, ((0, 0), (0, 0), (self._lags[-1], 0)))
            values = convolve1d(values, self._pulse, axis=2, mode="nearest")
            values = np.pad(values, ((margin, margin), (0, 0), (0, 0)))
            # The deviation across a round spot is a quarter of its width.
            spot = self._footprint_m / 4 / self._pulse_m
            return gaussian_filter1d(values, spot, axis=0, mode="constant") if margin else values

        return blurred(fish), blurred(1 - left[:, None])

    def _scale(self) -> tuple[Floats, Floats]:
        """On (channel, 1): volts for each code, and e-folds of light for each, or 0 if linear."""
        step = self._waveforms["code_step"].values[:, None]
        if self._codes.dtype.kind == "f":
            return np.ones_like(step), np.zeros_like(step)
        laws = [one.log_amplifier for one in self._channels]
        return step, step * np.log(10) * [[law.decades_per_volt if law else 0] for law in laws]

    def _light(self, codes: NDArray[Any]) -> Floats:
        """In a unit of each channel's own."""
        step, rate = self._scale()
        return np.where(rate == 0, codes * step, np.exp(np.nan_to_num(codes) * rate))

    def _recorded(
        self, codes: NDArray[Any], light: Floats, change: Floats, random: np.random.Generator
    ) -> NDArray[Any]:
        step, rate = self._scale()
        low, high = (self._waveforms[name].values[:, None] for name in ("clip_low", "clip_high"))
        if codes.dtype.kind == "f":
            return np.minimum(codes + change, np.fmax(high, codes))
        with np.errstate(invalid="ignore", divide="ignore"):
            shift = np.where(
                rate == 0, change / step, np.log(np.maximum(1 + change / light, 0.01)) / rate
            )
        # Rounded at random, so that less than a code still adds its light.
        shifted = codes + np.floor(shift + random.random(shift.shape))
        limits = np.iinfo(codes.dtype)
        return shifted.clip(np.minimum(low, codes), np.maximum(high, codes)).clip(
            limits.min, limits.max
        )


def _mean(values: Floats, axis: int | tuple[int, ...]) -> Floats:
    """Of those that were recorded; 0 if none was."""
    known = np.isfinite(values)
    return np.where(known, values, 0).sum(axis) / np.maximum(known.sum(axis), 1)


def _at(profiles: Floats, place: Floats) -> Floats:
    """Interpolated along the last axis."""
    place = place.clip(0, profiles.shape[2] - 1)
    before: Ints = np.minimum(place.astype(int), profiles.shape[2] - 2)
    one, other = (np.take_along_axis(profiles, before + side, axis=2) for side in (0, 1))
    return one + (place - before) * (other - one)
