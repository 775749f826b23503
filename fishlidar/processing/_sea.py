"""All that is measured of the water along one stretch of echogram, before any search."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.constants import WATER_REFRACTIVE_INDEX
from fishlidar.core.robust import running_median
from fishlidar.core.variables import UNSEARCHED, Quality
from fishlidar.core.waveforms import profile_of
from fishlidar.processing._attenuation import Attenuation, estimate_alpha, penetration_depth
from fishlidar.processing._bottom import find_bottom
from fishlidar.processing._geometry import Beam
from fishlidar.processing._grid import CELL, Grid, group_means
from fishlidar.processing._water import WATER_CELLS, Level, Water, estimate_level, estimate_water

# Only for weighing gates against each other where α is unknown; never for a reported number.
_TYPICAL_ALPHA = 0.12


@dataclass(frozen=True)
class Sea:
    """A stretch of echogram that starts at a cell's first pulse, and its water."""

    grid: Grid
    beam: Beam
    depth: Floats
    # The searched channel on (pulse, gate), NaN where a pulse is unusable.
    signal: Floats
    # The same on (column, gate).
    columns: Floats
    # The co-polarised channel on (column, gate), if the searched one is cross-polarised.
    co_columns: Floats | None
    water: Water
    # The level of `co_columns`, on (cell, gate).
    co_level: Floats | None
    attenuation: Attenuation
    # Per column.
    bottom: Floats
    # Volume backscatter per ampere of signal at the surface; None without a system constant.
    backscatter_per_ampere: float | None

    @classmethod
    def of(cls, echogram: xr.Dataset, grid: Grid) -> "Sea":
        profile = profile_of(echogram)
        beam, depth = Beam.of(profile), echogram["depth"].values.astype(float)
        channels = [profile.channel(str(name)) for name in echogram["channel"].values]
        searched = profile.channel(echogram.attrs["searched_channel"])
        unusable = (echogram["quality"].values & UNSEARCHED) != 0

        def usable(index: int) -> Floats:
            signal = np.array(echogram["signal"].values[:, index], np.float32)
            signal[unusable] = np.nan
            return signal

        signal = usable(channels.index(searched))
        co = [index for index, channel in enumerate(channels) if channel.polarisation == "co"]
        co_signal = usable(co[0]) if co and searched.polarisation == "cross" else None
        columns = group_means(signal, grid.stack)
        water = estimate_water(signal, grid)

        def typical(values: Floats) -> Floats:
            """Per cell. What a school or an odd glint does is lost in the median, as in α's fit."""
            starts = np.arange(0, len(values), grid.cell_pulses)
            most = np.maximum.reduceat(np.where(unusable, 0, values), starts)
            return running_median(most, WATER_CELLS, WATER_CELLS)

        background_error = echogram["background_error"].values
        decaying: Level = water
        co_level = None
        offset = typical(background_error[:, channels.index(searched)])
        if co_signal is not None:
            # Light depolarises as it goes down, so the cross-polarised return decays too slowly.
            co_water = estimate_level(co_signal, grid)
            decaying, co_level = co_water.or_else(water), co_water.level
            offset = np.where(co_water.lit, typical(background_error[:, co[0]]), offset)
        clipped = typical(echogram["clipped_depth"].values)
        constant = searched.system_constant_a_m3_sr
        usual_range = WATER_REFRACTIVE_INDEX * profile.slant_range_m
        return cls(
            grid=grid,
            beam=beam,
            depth=depth,
            signal=signal,
            columns=columns,
            co_columns=None if co_signal is None else group_means(co_signal, grid.stack),
            water=water,
            co_level=co_level,
            attenuation=estimate_alpha(decaying, depth, clipped, offset, beam),
            bottom=find_bottom(columns, depth, beam, grid),
            backscatter_per_ampere=None if constant is None else usual_range**2 / constant,
        )

    @property
    def gate_m(self) -> float:
        return float(self.depth[1] - self.depth[0])

    @property
    def usable_columns(self) -> Mask:
        return ~np.isnan(self.columns[:, 0])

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

    def clear_of_bottom(self, bottom: Floats) -> Ints:
        """How many gates lie above the echo of a bottom at these depths; all, where it is NaN."""
        return np.searchsorted(self.depth, bottom - self.beam.pulse_length_m)

    @property
    def cell_bottom(self) -> Floats:
        """The shallowest bottom in each cell."""
        return np.fmin.reduceat(self.bottom, np.arange(0, len(self.bottom), CELL))

    def along_track(self, quality: Ints, pulses: slice, tnr: float) -> dict[str, Any]:
        """α, penetration and the bottom at each pulse, and `quality` with the flag for no α."""
        index = np.arange(pulses.start, pulses.stop)
        cell, usable = index // self.grid.cell_pulses, ~np.isnan(self.signal[pulses, 0])
        bottom = self.bottom[index // self.grid.stack]
        found = {
            "alpha": self.attenuation.alpha[cell],
            "alpha_error": self.attenuation.error[cell],
            "penetration_depth": np.fmin(
                penetration_depth(self.water, self.depth, tnr)[cell], bottom
            ),
            "bottom_depth": bottom,
            "bottom_confidence": bottom * 0 + 1,
            "water_depth": bottom,
        }
        found = {
            name: np.where(usable, values, np.nan).astype("f4") for name, values in found.items()
        }
        no_alpha = np.where(np.isnan(found["alpha"]), int(Quality.NO_ALPHA), 0).astype("i2")
        return found | {"quality": quality[pulses] | no_alpha}
