"""All that is measured of the water along one stretch of echogram, before any search."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.constants import WATER_REFRACTIVE_INDEX
from fishlidar.core.robust import running_median
from fishlidar.core.settings import Settings
from fishlidar.core.variables import UNSEARCHED, Quality
from fishlidar.core.waveforms import profile_of
from fishlidar.formats import charted_depth
from fishlidar.processing._attenuation import Attenuation, estimate_alpha, penetration_depth
from fishlidar.processing._background import (
    Background,
    Level,
    estimate_background,
    estimate_level,
)
from fishlidar.processing._bottom import Bottom, Soundings, water_end
from fishlidar.processing._geometry import Beam
from fishlidar.processing._grid import CELL, Grid, group_means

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
    # The searched channel on (pulse, gate), NaN where a pulse is unusable.
    signal: Floats
    # The same on (column, gate), and NaN under the water too.
    columns: Floats
    # The co-polarised channel likewise, if the searched one is cross-polarised.
    co_columns: Floats | None
    # For each column: whether it is searched, and the metres of track that lead up to its end.
    usable: Mask
    column_m: Floats
    background: Background
    attenuation: Attenuation
    bottom: Bottom
    # For each cell, where the return ends as if at a floor, even one too short to be believed.
    possible_floor: Floats
    # For each column: the charted depth, and the depth down to which there is surely water.
    chart: Floats
    water_end: Floats
    # Of the searched channel: the share of an echo that it rings with, and for each cell the step
    # of a digitizer too quiet to average, or 0.
    ringing: float
    resolution: Floats
    # For each cell, the deviation of one column in the dark.
    dark_noise: Floats
    # Volume backscatter per ampere of signal at the surface; None without a system constant.
    backscatter_per_ampere: float | None

    @classmethod
    def of(cls, echogram: xr.Dataset, grid: Grid, settings: Settings) -> "WaterColumn":
        profile = profile_of(echogram)
        beam, depth = Beam.of(profile), echogram["depth"].values.astype(float)
        channels = [profile.channel(str(name)) for name in echogram["channel"].values]
        searched = profile.channel(echogram.attrs["searched_channel"])
        used = [channels.index(searched)]
        if searched.polarisation == "cross":
            used += [index for index, one in enumerate(channels) if one.polarisation == "co"][:1]
        unusable = (echogram["quality"].values & UNSEARCHED) != 0

        def by_cell(
            values: Floats, back: int = grid.background_cells, ahead: int = grid.background_cells
        ) -> Floats:
            """What a school or an odd glint does is lost in the median, as in α's fit."""
            starts = np.arange(0, len(values), grid.cell_pulses)
            most = np.fmax.reduceat(np.where(unusable, np.nan, values), starts)
            return np.nan_to_num(running_median(most, back, ahead))

        signals = [np.array(echogram["signal"].values[:, index], np.float32) for index in used]
        for signal in signals:
            signal[unusable] = np.nan
        columns = [group_means(signal, grid.stack) for signal in signals]
        steps = [by_cell(echogram["resolution"].values[:, index], 2, 0) for index in used]
        chart = _chart(echogram, grid, settings)
        soundings = Soundings.of(
            list(zip(columns, steps, (channels[index].ringing for index in used), strict=True)),
            chart,
            float(depth[1] - depth[0]),
            beam,
            grid,
            settings.water,
        )
        prompt, bottom = soundings.prompt_bottom(), soundings.bottom()
        ends = [water_end(prompt, chart, grid, False), water_end(bottom, chart, grid, True)]
        if "given_floor" in echogram:
            # An analyst's floor: inf where there is none, and NaN where the one found stands.
            given = echogram["given_floor"].values[:: grid.stack]
            top = given - np.float32(beam.pulse_length_m)
            ends = [np.where(np.isnan(given), end, top) for end in ends]
        buried = depth >= ends[0][:, None]
        by_pulse = np.repeat(buried, grid.stack, axis=0)[: len(unusable)]
        waters = [np.where(by_pulse, np.float32(np.nan), signal) for signal in signals]
        background = estimate_background(waters[0], grid, steps[0])

        errors = echogram["background_error"].values
        decaying: Level = background
        offset = by_cell(errors[:, used[0]])
        if len(used) > 1:
            # Light depolarises as it goes down, so the cross-polarised return decays too slowly.
            co = estimate_level(waters[1], grid, steps[1])
            decaying = co.or_else(background)
            offset = np.where(co.has_light, by_cell(errors[:, used[1]]), offset)
        clipped = by_cell(echogram["clipped_depth"].values)
        constant = searched.system_constant_a_m3_sr
        usual_range = WATER_REFRACTIVE_INDEX * profile.slant_range_m
        masked = (
            waters
            if grid.stack == 1
            else [np.where(buried, np.float32(np.nan), one) for one in columns]
        )
        starts = np.arange(0, len(unusable), grid.stack)
        return cls(
            grid=grid,
            beam=beam,
            depth=depth,
            signal=signals[0],
            columns=masked[0],
            co_columns=masked[1] if len(used) > 1 else None,
            usable=np.isfinite(columns[0]).sum(axis=1) > 0,
            column_m=np.add.reduceat(_steps_m(echogram, grid), starts),
            background=background,
            attenuation=estimate_alpha(
                decaying, depth, clipped, offset, searched.ringing, beam, grid.background_cells
            ),
            bottom=bottom,
            possible_floor=soundings.possible_floor(),
            chart=chart,
            water_end=ends[1],
            ringing=searched.ringing,
            resolution=steps[0],
            dark_noise=np.fmax(soundings.dark_noise, steps[0] / np.float32(12**0.5)),
            backscatter_per_ampere=None if constant is None else usual_range**2 / constant,
        )

    def with_alpha_of(self, echogram: xr.Dataset) -> "WaterColumn":
        """With the α that a whole flight gave, wherever the echogram carries one."""
        if "alpha" not in echogram:
            return self
        starts = np.arange(0, echogram.sizes["pulse"], self.grid.cell_pulses)
        alpha, error = (
            np.fmax.reduceat(echogram[n].values, starts) for n in ("alpha", "alpha_error")
        )
        own, unknown = self.attenuation, np.isnan(alpha)
        known = Attenuation(
            np.where(unknown, own.alpha, alpha), np.where(unknown, own.error, error)
        )
        return replace(self, attenuation=known)

    @property
    def gate_m(self) -> float:
        return float(self.depth[1] - self.depth[0])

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
        end = np.minimum.reduceat(self.water_end, np.arange(0, len(self.water_end), CELL))
        return (self.depth < end[:, None]) & ~np.isnan(self.background.cell_mean)

    def along_track(self, quality: Ints, pulses: slice, tnr: float) -> dict[str, Any]:
        """α, penetration and the bottom at each pulse, and `quality` with the flags for α."""
        index = np.arange(pulses.start, pulses.stop)
        cell, column = index // self.grid.cell_pulses, index // self.grid.stack
        floor = np.where(np.isnan(self.bottom.depth), self.chart, self.bottom.depth)[column]
        lit_to = penetration_depth(self.background, self.depth, tnr, self.ringing)[cell]
        found = {
            "alpha": self.attenuation.alpha[cell],
            "alpha_error": self.attenuation.error[cell],
            "penetration_depth": np.fmin(lit_to, floor),
            "bottom_depth": self.bottom.depth[column],
            "bottom_confidence": self.bottom.confidence[column],
            "water_depth": floor,
        }
        usable = (quality[pulses] & UNSEARCHED) == 0
        found = {
            name: np.where(usable, values, np.nan).astype("f4") for name, values in found.items()
        }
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


def _chart(echogram: xr.Dataset, grid: Grid, settings: Settings) -> Floats:
    place = [echogram[name].values[:: grid.stack] for name in ("latitude", "longitude")]
    if settings.water.bathymetry is None:
        return np.full(len(place[0]), np.nan)
    return charted_depth(settings.water.bathymetry, *place)
