"""A stretch of echogram as the arrays from which the floor and the water are measured."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.profile import ChannelProfile
from fishlidar.core.robust import running_median
from fishlidar.core.variables import UNSEARCHED
from fishlidar.core.waveforms import profile_of
from fishlidar.processing._geometry import Beam
from fishlidar.processing._grid import CELL, Grid, group_means, group_moments


class Channel(NamedTuple):
    profile: ChannelProfile
    # On (pulse, gate), NaN where a pulse is not searched; and the same on (column, gate).
    signal: Floats
    columns: Floats
    # For each cell, the step of a digitizer too quiet to average, or 0.
    resolution: Floats
    # For each cell, the likely error of the background that was removed.
    offset: Floats
    # For each cell, the deviation of one column in the dark.
    dark_noise: Floats


@dataclass(frozen=True)
class Channels:
    """The stretch starts at a cell's first pulse."""

    echogram: xr.Dataset
    grid: Grid
    beam: Beam
    depth: Floats
    # For each pulse.
    is_searched: Mask
    # The searched channel; then the co-polarised one, if the first is cross-polarised.
    used: tuple[Channel, ...]
    # For each cell, the depth down to which its pulses are usually clipped.
    clipped_depth: Floats

    @classmethod
    def of(cls, echogram: xr.Dataset, grid: Grid) -> "Channels":
        profile = profile_of(echogram)
        every = [profile.channel(str(name)) for name in echogram["channel"].values]
        searched = profile.channel(echogram.attrs["searched_channel"])
        wanted = [every.index(searched)]
        if searched.polarisation == "cross":
            wanted += [index for index, one in enumerate(every) if one.polarisation == "co"][:1]
        is_searched = (echogram["quality"].values & UNSEARCHED) == 0
        starts, reach = np.arange(0, len(is_searched), grid.cell_pulses), grid.background_cells

        def by_cell(values: Floats, back: int = reach, ahead: int = reach) -> Floats:
            """What a school or an odd glint does is lost in the median, as in α's fit."""
            most = np.fmax.reduceat(np.where(is_searched, values, np.nan), starts)
            return np.nan_to_num(running_median(most, back, ahead))

        def channel(index: int) -> Channel:
            signal = np.array(echogram["signal"].values[:, index], np.float32)
            signal[~is_searched] = np.nan
            columns = group_means(signal, grid.stack)
            resolution = by_cell(echogram["resolution"].values[:, index], 2, 0)
            noise = np.fmax(_dark_noise(columns), resolution / np.float32(12**0.5))
            offset = by_cell(echogram["background_error"].values[:, index])
            return Channel(every[index], signal, columns, resolution, offset, noise)

        depth, used = echogram["depth"].values.astype(float), tuple(map(channel, wanted))
        clipped = by_cell(echogram["clipped_depth"].values)
        return cls(echogram, grid, Beam.of(profile), depth, is_searched, used, clipped)

    @property
    def gate_m(self) -> float:
        return float(self.depth[1] - self.depth[0])

    def given(self, name: str, size: int, own: Floats) -> Floats:
        """The echogram's variable for each `size` pulses; `own` where it has nothing to say."""
        if name not in self.echogram:
            return own
        values = np.where(self.is_searched, self.echogram[name].values.T, np.nan).T
        starts = np.arange(0, len(values), size)
        middle = (np.fmin.reduceat(values, starts) + np.fmax.reduceat(values, starts)) / 2
        # A value that was only rounded for storing is still the one that was measured.
        is_own = middle == own.astype(np.float32)
        is_own[~np.maximum.reduceat(self.is_searched, starts)] = True
        return np.where(is_own, own, middle).astype(own.dtype)

    def by_pulse(self, values: NDArray[Any], size: int, pulses: slice) -> Floats:
        """A value for each `size` pulses, at each of these that is searched."""
        index = np.arange(pulses.start, pulses.stop) // size
        return np.where(self.is_searched[pulses], values[index], np.nan).astype("f4")


def _dark_noise(columns: Floats) -> Floats:
    """The dark gates are the quietest quarter, wherever they are."""
    variance = group_moments(columns, CELL, 4)[1]
    quartile = np.sort(variance)[np.arange(len(variance)), np.isfinite(variance).sum(axis=1) // 4]
    return np.sqrt(running_median(quartile, 2, 0))
