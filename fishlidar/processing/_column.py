"""All that is measured of the water along one stretch of echogram, before any search."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.constants import WATER_REFRACTIVE_INDEX
from fishlidar.core.settings import Settings
from fishlidar.core.variables import Quality
from fishlidar.core.waveforms import profile_of
from fishlidar.processing._attenuation import Attenuation, lit_depth, measure_attenuation
from fishlidar.processing._background import (
    Background,
    Level,
    estimate_background,
    estimate_level,
)
from fishlidar.processing._channels import Channel, Channels
from fishlidar.processing._floor import Floor
from fishlidar.processing._geometry import Beam
from fishlidar.processing._grid import CELL, Grid

# In e-folds. No light comes back from further, and more would overflow.
_GREATEST_LOSS = 30
# An α above this share of the steepest that the receiver can show may be the receiver's own.
_NEAR_LIMIT = 0.7
# The water's backscatter is given where its return stands this many errors high.
_LIT_ERRORS = 5.0
# A clipped gate is within this share of its record's greatest, once the range is allowed for.
_CLIPPED_SHARE = 0.85


@dataclass(frozen=True)
class WaterColumn:
    """A stretch of echogram that starts at a cell's first pulse, and its water."""

    grid: Grid
    beam: Beam
    depth: Floats
    channels: Channels
    # The searched channel on (column, gate), NaN where it is not water.
    columns: Floats
    # The co-polarised channel likewise, if the searched one is cross-polarised.
    co_columns: Floats | None
    # For each column: whether it is searched, and the metres of track that lead up to its end.
    usable: Mask
    column_m: Floats
    background: Background
    # As it is used, and the α that was measured.
    attenuation: Attenuation
    measured_alpha: Floats
    floor: Floor
    # Volume backscatter per ampere of signal at the surface; None without a system constant.
    backscatter_per_ampere: float | None

    @classmethod
    def of(cls, echogram: xr.Dataset, grid: Grid, settings: Settings) -> "WaterColumn":
        """The echogram's flags, floor and α are used where it has them, whoever set them."""
        channels = Channels.of(echogram, grid)
        floor, searched = Floor.of(channels, settings.water), channels.used[0]
        buried = channels.depth >= floor.prompt_end[:, None]
        by_pulse = np.repeat(buried, grid.stack, axis=0)[: len(searched.signal)]
        waters = [np.where(by_pulse, np.float32(np.nan), one.signal) for one in channels.used]
        background = estimate_background(waters[0], grid, searched.resolution)
        decaying, offset = cast(Level, background), searched.offset
        for other, water in zip(channels.used[1:], waters[1:], strict=True):
            # Light depolarises as it goes down, so the cross-polarised return decays too slowly.
            level = estimate_level(water, grid, other.resolution)
            decaying = level.or_else(background)
            offset = np.where(level.has_light, other.offset, offset)
        if grid.stack > 1:
            waters = [np.where(buried, np.float32(np.nan), one.columns) for one in channels.used]
        measured = measure_attenuation(decaying, background, offset, floor.cell_end, channels)
        constant = searched.profile.system_constant_a_m3_sr
        usual_range = WATER_REFRACTIVE_INDEX * profile_of(echogram).slant_range_m
        starts = np.arange(0, len(searched.signal), grid.stack)
        return cls(
            grid=grid,
            beam=channels.beam,
            depth=channels.depth,
            channels=channels,
            columns=waters[0],
            co_columns=waters[1] if len(waters) > 1 else None,
            usable=np.isfinite(searched.columns).sum(axis=1) > 0,
            column_m=np.add.reduceat(_steps_m(echogram, grid), starts),
            background=background,
            attenuation=_as_given(measured, channels, settings.water.single_alpha),
            measured_alpha=channels.given("alpha_measured", grid.cell_pulses, measured.alpha),
            floor=floor,
            backscatter_per_ampere=None if constant is None else usual_range**2 / constant,
        )

    @property
    def searched(self) -> Channel:
        return self.channels.used[0]

    @property
    def gate_m(self) -> float:
        return self.channels.gate_m

    @cached_property
    def column_scatter(self) -> Floats:
        """The deviation of one column about its cell's mean, on (cell, gate)."""
        return self.background.scatter / np.float32(np.sqrt(self.grid.stack))

    @cached_property
    def loss(self) -> Floats:
        """On (cell, gate): what the return must be multiplied by to undo attenuation."""
        return 1 / _transmission(self.attenuation.loss)

    @cached_property
    def to_backscatter(self) -> Floats:
        """Factor from signal to backscatter on (cell, gate)."""
        # The pulse's tail is still in brighter water above. This undoes that for Lo's pulse, whose
        # time constant is 0.408 widths and whose half rise, the zero of depth, is 1.3 of those.
        per_m = np.gradient(self.attenuation.loss, self.gate_m, axis=1)
        decay = np.clip(per_m * 0.408 * self.beam.pulse_length_m, 0, 0.6, dtype=np.float32)
        scale = (self.backscatter_per_ampere or 1) * (1 - decay) ** 2 * np.exp(1.3 * decay)
        return scale * self.loss

    def is_clipped(self, column: Ints, gate: Ints) -> Mask:
        """Whether these gates lie at the top of a record that was clipped down to them."""
        found = self.depth[gate] - self.gate_m / 2 < self._clipped_depth[column]
        most = np.fmax.reduce(self.columns[column[found]], axis=1)
        found[found] = self.columns[column[found], gate[found]] > _CLIPPED_SHARE * most
        return found

    @cached_property
    def _clipped_depth(self) -> Floats:
        by_pulse = self.channels.echogram["clipped_depth"].values
        return np.fmax.reduceat(by_pulse, np.arange(0, len(by_pulse), self.grid.stack))

    def profiles(self, cells: slice) -> dict[str, Floats]:
        """The water's variables on (cell, gate)."""
        starts = np.arange(0, len(self.usable), CELL)
        floor_m = np.where(self.usable, np.nan_to_num(self.floor.water_depth, nan=np.inf), 0)
        is_water = self.depth - self.gate_m < np.maximum.reduceat(floor_m, starts)[:, None]
        is_water &= np.maximum.reduceat(self.usable, starts)[:, None]
        level = self.background.level
        is_lit = self.cell_water & (level > _LIT_ERRORS * self.background.error)
        is_lit &= level > self.searched.profile.ringing * np.fmax.accumulate(level, axis=1)
        # The pulse is still entering the water above this.
        is_lit &= self.depth > self.beam.pulse_length_m
        found = {
            "transmission": (is_water, _transmission(self.attenuation.loss)),
            "transmission_error": (is_water, self.attenuation.loss_error),
            "water_backscatter": (is_lit, level * self.to_backscatter),
        }
        return {
            name: np.where(known[cells], values[cells], np.nan).astype("f4")
            for name, (known, values) in found.items()
        }

    @cached_property
    def cell_water(self) -> Mask:
        """On (cell, gate): whether the whole cell is water there."""
        return (self.depth < self.floor.cell_end[:, None]) & ~np.isnan(self.background.cell_mean)

    def lit_depth(self, tnr: float) -> tuple[Floats, Mask]:
        """For each cell, how deep the water is lit; and whether it may be lit further."""
        return lit_depth(self.background, self.depth, tnr, self.searched.profile.ringing)

    def along_track(self, pulses: slice, tnr: float) -> dict[str, Any]:
        """α, penetration and the bottom at each pulse, and `quality` with their flags."""
        by_cell = (self.attenuation.alpha, self.attenuation.error, *self.lit_depth(tnr))
        alpha, error, lit_m, goes_on = (
            self.channels.by_pulse(values, self.grid.cell_pulses, pulses) for values in by_cell
        )
        floor = self.floor.along_track(self.channels, pulses)
        # Light that goes on reaches the floor, or the end of this pulse's own record.
        lit_m[(goes_on == 1) & ~np.isnan(floor["water_depth"])] = np.inf
        recorded = np.isfinite(self.searched.signal[pulses])[:, ::-1].argmax(axis=1)
        record_m = ((len(self.depth) - recorded) * self.gate_m).astype("f4")
        # Beside a floor the search stops short, and what seems lit below may be the ground.
        held_m = self.channels.by_pulse(self.floor.end, self.grid.stack, pulses)
        record_m = np.where(np.isnan(floor["water_depth"]), np.fmin(record_m, held_m), record_m)
        reached = np.fmin(np.minimum(lit_m, record_m), floor["water_depth"])
        is_cut = (reached != floor["water_depth"]) & ((goes_on == 1) | (record_m < lit_m))
        quality = self.channels.echogram["quality"].values[pulses].astype("i4")
        for flag, raised in {
            Quality.NO_ALPHA: np.isnan(alpha),
            Quality.ALPHA_LOWER_BOUND: alpha > _NEAR_LIMIT * self.beam.steepest_alpha,
            Quality.PENETRATION_LOWER_BOUND: is_cut,
        }.items():
            quality = np.where(raised, quality | int(flag), quality & ~int(flag))
        found = {"alpha": alpha, "alpha_error": error, "penetration_depth": reached}
        found["alpha_measured"] = self.channels.by_pulse(
            self.measured_alpha, self.grid.cell_pulses, pulses
        )
        return found | floor | {"quality": quality}


def _steps_m(echogram: xr.Dataset, grid: Grid) -> Floats:
    """Metres from the pulse before, at the usual speed: the measured one is known only later."""
    periods = np.diff(echogram["time"].values, prepend=np.datetime64("NaT", "ns")) / np.timedelta64(
        grid.period_ns, "ns"
    )
    given = echogram["given_spacing"].values
    return np.where(np.isnan(given), np.fmax(periods, 1) * grid.pulse_m, given)


def _transmission(loss: Floats) -> Floats:
    return np.exp(-np.minimum(loss, _GREATEST_LOSS), dtype=np.float32)


def _as_given(measured: Attenuation, channels: Channels, single_alpha: bool) -> Attenuation:
    """An α that is not the measured one stands for the whole column, and else the transmission.

    What comes without an error is taken to be exact.
    """

    def given(name: str, own: Floats) -> Floats:
        return channels.given(name, channels.grid.cell_pulses, own)

    alpha = given("alpha", measured.alpha)
    is_own = alpha == given("alpha_measured", measured.alpha)
    error = np.nan_to_num(given("alpha_error", np.where(is_own, measured.error, 0))) + 0 * alpha
    loss, loss_error = measured.loss, measured.loss_error
    if "transmission" in channels.echogram:
        own = _transmission(loss)
        theirs = given("transmission", own)
        theirs = np.where(theirs == own, loss, -np.log(theirs))
        is_theirs, exact = ~np.isnan(theirs), loss_error * (theirs == loss)
        loss_error = np.where(is_theirs, given("transmission_error", exact), loss_error)
        # What is left out goes on from the last gate that is given.
        last = np.maximum.accumulate(is_theirs * np.arange(loss.shape[1]), axis=1)
        loss = loss + np.nan_to_num(np.take_along_axis(theirs - loss, last, axis=1))
    is_single = (~np.isnan(alpha) & (single_alpha | ~is_own))[:, None]
    both_ways = (2 * channels.depth / channels.beam.depth_per_path).astype("f4")
    return Attenuation(
        alpha,
        error,
        np.where(is_single, alpha[:, None] * both_ways, loss),
        np.where(is_single, error[:, None] * both_ways, np.nan_to_num(loss_error)),
    )
