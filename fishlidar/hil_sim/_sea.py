"""The sea's answer to an infinitely short pulse: Lo's equation 14, cell by cell down the beam."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from fishlidar.core.arrays import Floats
from fishlidar.core.constants import WATER_REFRACTIVE_INDEX
from fishlidar.hil_sim._bodies import Bodies, Body
from fishlidar.hil_sim._features import Bottom
from fishlidar.hil_sim._flight import beam_angle
from fishlidar.hil_sim._optics import channel_shares, share, water_depolarisation, water_optics
from fishlidar.hil_sim._random import Chance, lognormal
from fishlidar.hil_sim._scene import Scene
from fishlidar.hil_sim._shapes import fill, strip_cover

_RELIEF_SCALE_M = 40.0
_MUD_STEEPNESS = 7.0
_FOCUSING_HEIGHT_M = 3.0
_PATCH_STEP_M = 0.4
# Patches come in three sizes: (times shorter, times lower, share of the variance).
_PATCH_OCTAVES = ((1, 1.0, 0.76), (4, 1.5, 0.19), (16, 2.25, 0.05))
# Far below any noise. It keeps float32 out of its slow subnormal range.
_MAX_OPTICAL_DEPTH = 15.0


@dataclass
class _Column:
    """The cells (pulse, cell) under a run of pulses. Cell 0 is centred on the surface."""

    along_m: Floats
    step_m: float
    cell_m: NDArray[np.float32]
    depth_m: NDArray[np.float32]
    backscatter: NDArray[np.float32]
    extinction: NDArray[np.float32]
    # Reflectors without thickness, which nothing scales; on (channel, pulse, cell).
    sheets: NDArray[np.float32]
    shade: Floats

    def add_sheet(self, rows: NDArray[np.intp], depth_m: Floats, per_sr: Floats) -> None:
        """Share `per_sr` (channel, row) between the two cells on either side of its depth."""
        position = depth_m / self.cell_m[rows, 0]
        upper = np.floor(position).astype(int)
        for cell, weight in ((upper, upper + 1 - position), (upper + 1, position - upper)):
            kept = cell < self.depth_m.shape[1]
            self.sheets[:, rows[kept], cell[kept]] += (per_sr * weight)[:, kept] / self.step_m


class Sea:
    def __init__(self, scene: Scene, chance: Chance) -> None:
        self._scene = scene
        self._chance = chance
        self._optics = water_optics(scene)
        self._polarisations = [channel.polarisation for channel in scene.profile.channels]
        self.bodies = Bodies(scene, chance)

    def slant_range(self, along_m: Floats) -> Floats:
        """Distance along the beam to the waves."""
        flight, surface = self._scene.flight, self._scene.surface
        height = np.full(along_m.shape, self._scene.altitude_m)
        if flight.altitude_sd_m:
            drift = self._chance.smooth("altitude", along_m / flight.altitude_scale_m)
            height += flight.altitude_sd_m * drift
        if surface.wave_height_m:
            waves = self._chance.smooth("waves", 4 * along_m / surface.wave_length_m)
            height -= surface.wave_height_m / 4 * waves
        return height / np.cos(beam_angle(self._scene, along_m))

    def alpha(self, along_m: Floats) -> Floats:
        water = self._scene.water
        drift = self._chance.smooth("alpha", along_m / water.alpha_scale_m)
        return self._optics.alpha_per_m * lognormal(drift, water.alpha_variation)

    def floor(self, along_m: Floats) -> tuple[Floats, NDArray[np.intp]]:
        """Depth of the floor (NaN for none), and which of the scene's stretches it is."""
        depth, which = np.full(along_m.shape, np.inf), np.full(along_m.shape, -1)
        for number, stretch in enumerate(self._scene.bottom):
            own = self._stretch_depth(stretch, along_m)
            which[own < depth] = number
            depth = np.fmin(depth, own)
        return np.where(which < 0, np.nan, depth), which

    def _stretch_depth(self, stretch: Bottom, along_m: Floats) -> Floats:
        into_m = along_m - stretch.start_m
        if self._scene.repeat and stretch.length_m:
            into_m = np.where(into_m < 0, into_m, into_m % self._scene.length_m)
        depths = np.atleast_1d(stretch.depth_m)
        depth = np.interp(into_m, np.linspace(0, stretch.length_m or 0, len(depths)), depths)
        depth += stretch.relief_m * self._chance.smooth("relief", along_m / _RELIEF_SCALE_M)
        inside = (into_m >= 0) & (into_m <= (stretch.length_m or math.inf))
        return np.where(inside, np.maximum(depth, 0.1), np.nan)

    def echo(
        self, pulses: NDArray[np.int64], slant_range_m: Floats, step_m: float, cells: int
    ) -> NDArray[np.float32]:
        """β·exp(−2∫α ds)/(nR + s)² on (channel, pulse, cell), for cells `step_m` of path apart."""
        along_m = pulses * self._scene.pulse_spacing_m
        path_m = np.arange(cells, dtype="f4") * np.float32(step_m)
        column = self._water(along_m, path_m, step_m)
        for body in self.bodies.between(along_m[0], along_m[-1]):
            self._add_body(column, body)
        if self._scene.bottom:
            self._add_floor(column)

        echo = column.backscatter
        echo[..., 0] /= 2  # The upper half of the first cell is air.
        echo += column.sheets
        light = self._light_left(column, path_m)
        light[:, 1:] *= column.shade.astype("f4")[:, None]
        if self._scene.surface.focusing:
            light *= self._focusing(pulses, path_m)
        echo *= light
        echo /= ((WATER_REFRACTIVE_INDEX * slant_range_m).astype("f4")[:, None] + path_m) ** 2
        return echo

    def transmission(self, along_m: Floats, depth_m: Floats) -> Floats:
        """Down to each depth and back, through all but the fish and the floor."""
        path_m = np.arange(0, 1.4 * depth_m.max() + 1, _PATCH_STEP_M / 4, dtype="f4")
        column = self._water(along_m, path_m, _PATCH_STEP_M / 4)
        for body in self.bodies.between(along_m[0], along_m[-1]):
            if body.fish is None:
                self._add_body(column, body)
        pairs = zip(column.depth_m, np.log(self._light_left(column, path_m)), strict=True)
        return np.exp([np.interp(depth_m, *pair) for pair in pairs])

    def _light_left(self, column: _Column, path_m: NDArray[np.float32]) -> NDArray[np.float32]:
        optical_depth = self.alpha(column.along_m).astype("f4")[:, None] * path_m
        if (extinction := column.extinction).any():
            extinction[:, 0] /= 2
            optical_depth += (np.cumsum(extinction, axis=1) - extinction / 2) * column.step_m
        return np.exp(-2 * np.minimum(optical_depth, _MAX_OPTICAL_DEPTH))

    def _water(self, along_m: Floats, path_m: NDArray[np.float32], step_m: float) -> _Column:
        sine = np.sin(beam_angle(self._scene, along_m)) / WATER_REFRACTIVE_INDEX
        cosine = np.sqrt(1 - sine**2).astype("f4")[:, None]
        depth_m = cosine * path_m
        total = np.full(depth_m.shape, self._optics.backscatter_per_m_sr, "f4")
        extinction = np.zeros_like(total)
        for number, mass in enumerate(self._scene.water_masses):
            heave = self._chance.smooth(f"water mass {number}", along_m / mass.scale_m)
            edge_m = (mass.depth_m + mass.undulation_m * heave).astype("f4")[:, None]
            mixed = expit(4 * (depth_m - edge_m) / mass.transition_m)
            total += mixed * (mass.backscatter_per_m_sr - total)
            extinction += mixed * (mass.alpha_per_m - self.alpha(along_m)[:, None] - extinction)
        if self._scene.water.patchiness:
            total *= self._patches(along_m, path_m)
        crossed = water_depolarisation(self._scene, depth_m)
        backscatter = np.stack([total * share(seen, crossed) for seen in self._polarisations])
        return _Column(
            along_m,
            step_m,
            cell_m=cosine * np.float32(step_m),
            depth_m=depth_m,
            backscatter=backscatter,
            extinction=extinction,
            sheets=np.zeros_like(backscatter),
            shade=np.ones(len(along_m)),
        )

    def _patches(self, along_m: Floats, path_m: NDArray[np.float32]) -> Floats:
        water = self._scene.water
        coarse_m = _coarse(path_m, _PATCH_STEP_M)
        field = np.zeros((len(along_m), len(coarse_m)), "f4")
        for shorter, lower, variance in _PATCH_OCTAVES:
            along, down = shorter / water.patch_length_m, lower / water.patch_height_m
            octave = self._chance.field(f"patches {shorter}", along_m * along, coarse_m * down)
            field += math.sqrt(variance) * octave
        return _refine(lognormal(field, water.patchiness), path_m / _PATCH_STEP_M)

    def _focusing(self, pulses: NDArray[np.int64], path_m: NDArray[np.float32]) -> Floats:
        """Waves are lenses: each pulse finds its own bright and dim depths."""
        knots = np.arange(len(_coarse(path_m, _FOCUSING_HEIGHT_M)))
        normal = self._chance.normal("focusing", pulses[:, None], knots)
        factor = lognormal(normal.astype("f4"), self._scene.surface.focusing)
        # Each pulse has its own offset, so that no depth is always on a knot.
        position = path_m / _FOCUSING_HEIGHT_M
        focusing = np.empty((len(pulses), len(path_m)), "f4")
        for phase in range(4):
            rows = pulses % 4 == phase
            focusing[rows] = _refine(factor[rows], position + phase / 4)
        return focusing

    def _add_body(self, column: _Column, body: Body) -> None:
        point = body.shape == "point"
        radius_m = self.bodies.point_radius_m if point else self.bodies.beam_radius_m
        rows = slice(
            *np.searchsorted(column.along_m, [body.start_m - radius_m, body.end_m + radius_m])
        )
        along_m = column.along_m[rows]
        strength = channel_shares(self._scene, body.depolarisation) * np.float32(body.backscatter)
        if point or body.shape == "foam":
            cover: Floats = np.ones(len(along_m))
            if not point:
                cover = strip_cover(body.start_m, body.end_m, along_m, radius_m)
                column.shade[rows] *= (1 - cover * math.pi * body.backscatter) ** 2
            depth_m = np.full(len(along_m), body.top_m)
            column.add_sheet(np.arange(rows.start, rows.stop), depth_m, strength[:, None] * cover)
            return
        spill_m = body.raggedness * (body.bottom_m - body.top_m)
        if body.layer is not None:
            spill_m = 2 * body.layer.thickness_m + 5 * body.layer.undulation_m
        first = max(0, int((body.top_m - spill_m) / column.cell_m.max()) - 1)
        cells = slice(first, max(first, int((body.bottom_m + spill_m) / column.cell_m.min()) + 2))
        cell_depth_m, cell_m = column.depth_m[rows, cells], column.cell_m[rows]
        filled = fill(body, along_m, cell_depth_m, cell_m, radius_m, self._chance)
        column.backscatter[:, rows, cells] += strength[:, None, None] * filled
        column.extinction[rows, cells] += body.extinction_per_m * filled

    def _add_floor(self, column: _Column) -> None:
        depth_m, which = self.floor(column.along_m)
        is_hard = np.array([not stretch.mud_m for stretch in self._scene.bottom])[which]
        floor_m = np.nan_to_num(np.where(is_hard, depth_m, np.nan), nan=np.inf).astype("f4")[
            :, None
        ]
        above = (floor_m - column.depth_m) / column.cell_m
        column.backscatter *= np.clip(above + 0.5, 0, 1)
        column.sheets *= above > -1
        for number in np.unique(which[which >= 0]):
            stretch, rows = self._scene.bottom[number], np.flatnonzero(which == number)
            per_sr = (
                channel_shares(self._scene, stretch.depolarisation) * stretch.reflectivity / math.pi
            )
            if not stretch.mud_m:
                column.add_sheet(rows, depth_m[rows], np.outer(per_sr, np.ones(len(rows))))
                continue
            # Mud thickens downwards, and returns the floor's light as it takes it out of the beam.
            below = (column.depth_m[rows] - depth_m[rows, None]) / stretch.mud_m
            extinction = stretch.mud_alpha_per_m * expit(_MUD_STEEPNESS * below + 1)
            column.extinction[rows] += extinction
            column.backscatter[:, rows] += 2 * per_sr[:, None, None] * extinction


def _coarse(path_m: NDArray[np.float32], step_m: float) -> Floats:
    return np.arange(int(path_m[-1] / step_m) + 3) * step_m


def _refine(values: Floats, position: Floats) -> Floats:
    """Interpolate each row at the same fractional indices."""
    lower = position.astype(int)
    slope = np.diff(values, axis=1)
    return values.take(lower, axis=1) + slope.take(lower, axis=1) * (position - lower).astype("f4")
