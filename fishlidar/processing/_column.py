"""All that is measured of the water along one stretch of echogram, before any search."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.constants import WATER_REFRACTIVE_INDEX
from fishlidar.core.settings import Settings
from fishlidar.core.variables import Quality
from fishlidar.core.waveforms import profile_of
from fishlidar.processing._attenuation import Attenuation, estimate_alpha, penetration_depth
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

# Only for weighing gates against each other where α is unknown; never for a reported number.
_TYPICAL_ALPHA = 0.12
# An α above this share of the steepest that the receiver can show may be the receiver's own.
_NEAR_LIMIT = 0.7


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
    attenuation: Attenuation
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
            attenuation=_as_given(estimate_alpha(decaying, offset, channels), channels),
            floor=floor,
            backscatter_per_ampere=None if constant is None else usual_range**2 / constant,
        )

    @property
    def searched(self) -> Channel:
        return self.channels.used[0]

    @cached_property
    def dark_noise(self) -> Floats:
        """For each cell, the deviation of one column in the dark."""
        return np.fmax(self.floor.dark_noise, self.searched.resolution / np.float32(12**0.5))

    @property
    def gate_m(self) -> float:
        return self.channels.gate_m

    @cached_property
    def column_scatter(self) -> Floats:
        """The deviation of one column about its cell's mean, on (cell, gate)."""
        return self.background.scatter / np.float32(np.sqrt(self.grid.stack))

    def _two_way_loss(self, alpha: Floats) -> Floats:
        """exp(2αs) on (cell, gate): what the return must be multiplied by to undo attenuation."""
        path = self.depth / self.beam.depth_per_path
        return np.exp(np.minimum(2 * alpha[:, None] * path, 60)).astype(np.float32)

    @cached_property
    def rough_loss(self) -> Floats:
        return self._two_way_loss(np.nan_to_num(self.attenuation.alpha, nan=_TYPICAL_ALPHA))

    @cached_property
    def to_backscatter(self) -> Floats:
        """Factor from signal to backscatter on (cell, gate); NaN where α is unknown."""
        alpha = self.attenuation.alpha
        # The pulse's tail is still in brighter water above. This undoes that for Lo's pulse, whose
        # time constant is 0.408 widths and whose half rise, the zero of depth, is 1.3 of those.
        decay = np.minimum(
            2 * alpha * 0.408 * self.beam.pulse_length_m / self.beam.depth_per_path, 0.6
        )
        scale = (self.backscatter_per_ampere or 1) * (1 - decay) ** 2 * np.exp(1.3 * decay)
        return scale.astype(np.float32)[:, None] * self._two_way_loss(alpha)

    @cached_property
    def cell_water(self) -> Mask:
        """On (cell, gate): whether the whole cell is water there."""
        end = np.minimum.reduceat(self.floor.end, np.arange(0, len(self.floor.end), CELL))
        return (self.depth < end[:, None]) & ~np.isnan(self.background.cell_mean)

    def along_track(self, pulses: slice, tnr: float) -> dict[str, Any]:
        """α, penetration and the bottom at each pulse, and `quality` with the flags for α."""
        ringing, quality = self.searched.profile.ringing, self.channels.echogram["quality"].values
        by_cell = {
            "alpha": self.attenuation.alpha,
            "alpha_error": self.attenuation.error,
            "penetration_depth": penetration_depth(self.background, self.depth, tnr, ringing),
        }
        found = {
            name: self.channels.by_pulse(values, self.grid.cell_pulses, pulses)
            for name, values in by_cell.items()
        } | self.floor.along_track(self.channels, pulses)
        found["penetration_depth"] = np.fmin(found["penetration_depth"], found["water_depth"])
        flags = np.isnan(found["alpha"]) * Quality.NO_ALPHA
        flags += (
            found["alpha"] > _NEAR_LIMIT * self.beam.steepest_alpha
        ) * Quality.ALPHA_LOWER_BOUND
        stale = int(Quality.NO_ALPHA | Quality.ALPHA_LOWER_BOUND)
        return found | {"quality": quality[pulses] & ~stale | flags.astype("i2")}


def _steps_m(echogram: xr.Dataset, grid: Grid) -> Floats:
    """Metres from the pulse before, at the usual speed: the measured one is known only later."""
    periods = np.diff(echogram["time"].values, prepend=np.datetime64("NaT", "ns")) / np.timedelta64(
        grid.period_ns, "ns"
    )
    given = echogram["given_spacing"].values
    return np.where(np.isnan(given), np.fmax(periods, 1) * grid.pulse_m, given)


def _as_given(measured: Attenuation, channels: Channels) -> Attenuation:
    """An α that comes without an error is taken to be exact."""
    size = channels.grid.cell_pulses
    alpha = channels.given("alpha", size, measured.alpha)
    error = channels.given(
        "alpha_error", size, np.where(alpha == measured.alpha, measured.error, 0)
    )
    return Attenuation(alpha, np.nan_to_num(error) + 0 * alpha)
