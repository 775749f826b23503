"""Everything in the sea other than water and floor, planted or random, in one form."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from fishlidar.hil_sim._features import Fish, Layer, Population, School, Single
from fishlidar.hil_sim._optics import (
    PATH_SPEED_M_S,
    footprint_m,
    share,
    water_depolarisation,
    water_optics,
)
from fishlidar.hil_sim._random import Chance, lognormal
from fishlidar.hil_sim._scene import Scene

_TILE_M = 2000.0


@dataclass(frozen=True)
class Body:
    """`backscatter` is in m⁻¹ sr⁻¹, but in sr⁻¹ for a point or foam, which have no thickness."""

    kind: Literal["school", "single", "layer", "surface_clutter"]
    shape: Literal["box", "ellipse", "disc", "point", "layer", "foam", "turbid"]
    start_m: float
    end_m: float
    top_m: float
    bottom_m: float
    backscatter: float
    depolarisation: float
    extinction_per_m: float = 0.0
    offset_m: float = 0.0
    fish: Fish | None = None
    packing_per_m3: float = math.nan
    layer: Layer | None = None
    raggedness: float = 0.0


class Bodies:
    def __init__(self, scene: Scene, chance: Chance) -> None:
        self._scene = scene
        self._chance = chance
        self._water = water_optics(scene)
        self.beam_radius_m = footprint_m(scene) / 2 if scene.laser.footprint else 1e-3
        # A point needs some beam to be met at all.
        self.point_radius_m = max(self.beam_radius_m, scene.pulse_spacing_m / 2)
        planted = list(self._plant())
        self._endless = [body for body in planted if math.isinf(body.end_m)]
        self._planted = [body for body in planted if math.isfinite(body.end_m)]
        self._starts = np.array([body.start_m for body in self._planted])
        self._ends = np.array([body.end_m for body in self._planted])
        self._tile = lru_cache(maxsize=8)(self._draw_tile)

    def between(self, start_m: float, end_m: float) -> list[Body]:
        """The bodies that the beam may touch on this stretch of track."""
        start_m, end_m = start_m - self.point_radius_m, end_m + self.point_radius_m
        found = [body for body in self._endless if body.start_m <= end_m]
        for shift in self._lap_starts(start_m, end_m):
            near = (self._starts + shift <= end_m) & (self._ends + shift >= start_m)
            for index in np.flatnonzero(near):
                body = self._planted[index]
                found.append(replace(body, start_m=body.start_m + shift, end_m=body.end_m + shift))
        for number, population in enumerate(self._scene.populations):
            reach = max(population.diameters_m) / 2
            for tile in range(
                int((start_m - reach) // _TILE_M), int((end_m + reach) // _TILE_M) + 1
            ):
                drawn = self._tile(number, tile)
                found += [body for body in drawn if body.start_m <= end_m and body.end_m >= start_m]
        return found

    def _lap_starts(self, start_m: float, end_m: float) -> list[float]:
        if not (self._scene.repeat and self._planted):
            return [0.0]
        lap_m = self._scene.length_m
        first = max(0, math.ceil((start_m - self._ends.max()) / lap_m))
        last = math.floor((end_m - self._starts.min()) / lap_m)
        return [lap * lap_m for lap in range(first, last + 1)]

    def _backscatter_for(self, contrast: float, depolarisation: float, depth_m: float) -> float:
        """Contrast is to the water's mean, in the cross-polarised channel or else the first."""
        seen = [channel.polarisation for channel in self._scene.profile.channels]
        polarisation = "cross" if "cross" in seen else seen[0]
        water_share = share(polarisation, water_depolarisation(self._scene, depth_m))
        ratio = float(water_share / share(polarisation, depolarisation))
        return contrast * self._water.backscatter_per_m_sr * ratio

    def _plant(self) -> Iterator[Body]:
        scene = self._scene
        yield from map(self._school, scene.schools)
        yield from map(self._single, scene.singles)
        yield from map(self._layer, scene.layers)
        for foam in scene.foam:
            span = foam.start_m, foam.start_m + foam.length_m
            yield Body("surface_clutter", "foam", *span, 0, 0, foam.reflectivity / math.pi, 0.5)
        for patch in scene.turbid_patches:
            span = patch.start_m, patch.start_m + patch.length_m
            yield Body(
                *("surface_clutter", "turbid", *span, 0, patch.thickness_m),
                backscatter=patch.contrast * self._water.backscatter_per_m_sr,
                depolarisation=scene.water.depolarisation,
                extinction_per_m=patch.alpha_per_m,
            )

    def _school(self, school: School) -> Body:
        backscatter = school.backscatter_per_m_sr or 0.0
        if school.contrast:
            middle = school.top_m + school.thickness_m / 2
            backscatter = self._backscatter_for(school.contrast, school.depolarisation, middle)
        packing = school.packing_per_m3 or backscatter / school.cross_section_m2_sr
        return _fish_body(
            school, school.shape, school.start_m, school.length_m, school.top_m, packing
        )

    def _single(self, single: Single) -> Body:
        backscatter = single.cross_section_m2_sr / (math.pi / 4 * footprint_m(self._scene) ** 2)
        if single.contrast:
            pulse_m = self._scene.profile.pulse_width_ns * 1e-9 * PATH_SPEED_M_S
            backscatter = pulse_m * self._backscatter_for(
                single.contrast, single.depolarisation, single.depth_m
            )
        place = single.distance_m, single.distance_m, single.depth_m, single.depth_m
        return Body("single", "point", *place, backscatter, single.depolarisation, fish=single)

    def _layer(self, layer: Layer) -> Body:
        crossed = layer.depolarisation or float(water_depolarisation(self._scene, layer.depth_m))
        return Body(
            "layer",
            "layer",
            start_m=layer.start_m if layer.length_m or layer.start_m else -math.inf,
            end_m=layer.start_m + (layer.length_m or math.inf),
            top_m=layer.depth_m - layer.thickness_m / 2,
            bottom_m=layer.depth_m + layer.thickness_m / 2,
            backscatter=self._backscatter_for(layer.contrast, crossed, layer.depth_m),
            depolarisation=crossed,
            extinction_per_m=layer.alpha_per_m,
            layer=layer,
        )

    def _draw_tile(self, number: int, tile: int) -> list[Body]:
        """Scatter schools over a strip about the track, and keep those that the beam meets."""
        population = self._scene.populations[number]
        random = self._chance.generator(f"population {number}", tile)
        reach = max(population.diameters_m) / 2 + footprint_m(self._scene) / 2
        count = random.poisson(population.schools_per_km2 * 1e-6 * _TILE_M * 2 * reach)
        along = (tile + random.random(count)) * _TILE_M
        across = random.uniform(-reach, reach, count)
        diameter = random.choice(population.diameters_m, count, p=population.diameter_shares)
        top = population.min_top_m + random.exponential(population.mean_depth_m, count)
        log_sd = math.sqrt(math.log1p(population.packing_cv**2))
        packing = population.packing_per_m3 * lognormal(random.standard_normal(count), log_sd)
        met = np.abs(across) < diameter / 2 + self.beam_radius_m
        columns = np.array([along - diameter / 2, diameter, top, packing, across])
        return [_fish_body(population, "disc", *row) for row in columns.T[met].tolist()]


def _fish_body(
    fish: School | Population,
    shape: Literal["box", "ellipse", "disc"],
    start_m: float,
    length_m: float,
    top_m: float,
    packing_per_m3: float,
    offset_m: float = 0.0,
) -> Body:
    return Body(
        *("school", shape, start_m, start_m + length_m, top_m, top_m + fish.thickness_m),
        backscatter=packing_per_m3 * fish.cross_section_m2_sr,
        depolarisation=fish.depolarisation,
        extinction_per_m=packing_per_m3 * fish.area_m2 if fish.shadow else 0.0,
        offset_m=offset_m,
        fish=fish,
        packing_per_m3=packing_per_m3,
        raggedness=getattr(fish, "raggedness", 0.0),
    )
