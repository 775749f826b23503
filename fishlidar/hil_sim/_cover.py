"""What the beam meets before the sea, or in its place: cloud, land, trees and ships."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from fishlidar.core.arrays import Floats
from fishlidar.core.constants import LIGHT_SPEED_M_S, WATER_REFRACTIVE_INDEX
from fishlidar.hil_sim._features import Cloud, Land, Ship
from fishlidar.hil_sim._flight import beam_angle
from fishlidar.hil_sim._optics import SURFACE_TRANSMISSION, channel_shares, footprint_m
from fishlidar.hil_sim._random import Chance, lognormal
from fishlidar.hil_sim._scene import Scene
from fishlidar.hil_sim._shapes import strip_cover

# Extinction over backscatter of water droplets, in sr.
_DROPLET_LIDAR_RATIO = 18.0
_CLOUD_EDGE_M = 4.0
_BEACH_SLOPE = 0.05
_TERRAIN_SCALE_M = 150.0
_CROWN_SCALE_M = 8.0
_GROUND_VARIATION = 0.3
_LEAF_VARIATION = 1.0


class Cover:
    def __init__(self, scene: Scene, chance: Chance) -> None:
        self._scene, self._chance = scene, chance

    def echo(
        self, pulses: NDArray[np.int64], surface_range_m: Floats, time_s: Floats
    ) -> tuple[NDArray[np.float32], Floats]:
        """The echo on (channel, pulse, sample), in the units of `Sea.echo`; and the share of each
        pulse's return from the sea that is left."""
        scene, along_m = self._scene, pulses * self._scene.pulse_spacing_m
        range_m = np.maximum(time_s * LIGHT_SPEED_M_S / 2, 1.0)
        step_m = (time_s[1] - time_s[0]) * LIGHT_SPEED_M_S / 2
        cosine = np.cos(beam_angle(scene, along_m))[:, None]
        height_m = (surface_range_m[:, None] - range_m) * cosine
        # Backscatter per sr from each cell, before the cloud above it dims it.
        per_sr = np.zeros((len(scene.profile.channels), *height_m.shape))
        extinction, above, open_share = (
            np.zeros(height_m.shape),
            np.zeros(len(pulses)),
            np.ones(len(pulses)),
        )
        for number, cloud in enumerate(scene.clouds):
            own, earlier = self._cloud(cloud, number, along_m, height_m, step_m * cosine)
            per_sr += self._shares(cloud.depolarisation) * own / _DROPLET_LIDAR_RATIO
            extinction, above = extinction + own, above + earlier
        solids: list[Land | Ship] = [*scene.land, *scene.ships]
        for solid in solids:
            share = self._within(solid, along_m)
            if share.any():
                met = self._solid(solid, pulses, height_m, step_m * cosine)
                bright = solid.reflectivity / math.pi * (open_share * share)[:, None]
                per_sr += self._shares(solid.depolarisation) * bright * met
                open_share = open_share * (1 - share)
        passed = np.exp(-2 * (above[:, None] + np.cumsum(extinction, axis=1) - extinction / 2))
        # The lidar equation in air: longer cells, no refraction, and no surface to cross.
        scale = WATER_REFRACTIVE_INDEX / (SURFACE_TRANSMISSION * step_m * range_m**2)
        left = open_share * np.exp(-2 * (above + extinction.sum(axis=1)))
        return (per_sr * passed * scale).astype("f4"), left

    def truth(self, along_m: Floats) -> tuple[Floats, Floats]:
        """The share of the beam that is on land or a ship, and the optical depth of cloud."""
        scene, none = self._scene, np.zeros(len(along_m))
        solids: list[Land | Ship] = [*scene.land, *scene.ships]
        solid = sum((self._within(one, along_m) for one in solids), none)
        clouds = (self._cloud_depth(one, n, along_m) for n, one in enumerate(scene.clouds))
        return np.minimum(solid, 1), sum(clouds, none)

    def _cloud_depth(self, cloud: Cloud, number: int, along_m: Floats) -> Floats:
        amount = cloud.optical_depth * self._within(cloud, along_m)
        if cloud.cover < 1:
            wisps = self._chance.smooth(f"wisps {number}", along_m / cloud.scale_m)
            amount = amount * np.clip(2 * (wisps + ndtri(cloud.cover)), 0, 1)
        return amount

    def _shares(self, depolarisation: float) -> Floats:
        return channel_shares(self._scene, depolarisation)[:, None, None]

    def _into(self, stretch: Cloud | Land | Ship, along_m: Floats) -> Floats:
        scene = self._scene
        return (along_m % scene.length_m if scene.repeat else along_m) - stretch.start_m

    def _within(self, stretch: Cloud | Land | Ship, along_m: Floats) -> Floats:
        """The share of each pulse's spot that lies on it."""
        radius_m = footprint_m(self._scene) / 2
        return strip_cover(0, stretch.length_m, self._into(stretch, along_m), radius_m)

    def _cloud(
        self, cloud: Cloud, number: int, along_m: Floats, height_m: Floats, cell_m: Floats
    ) -> tuple[Floats, Floats]:
        """The optical depth of each cell, and of what lies above the record's first."""
        amount = self._cloud_depth(cloud, number, along_m)
        billows = self._chance.smooth(f"cloud top {number}", along_m / cloud.scale_m)
        thickness_m = cloud.thickness_m * np.exp(0.1 * billows)[:, None]
        edge_m = np.minimum(_CLOUD_EDGE_M, thickness_m / 2)

        def share_above(level_m: Floats) -> Floats:
            """Of the optical depth. The cloud thickens over `edge_m` below its top."""
            down_m = np.clip(cloud.base_m + thickness_m - level_m, 0, thickness_m)
            reached = np.where(down_m < edge_m, down_m**2 / (2 * edge_m), down_m - edge_m / 2)
            return reached / (thickness_m - edge_m / 2)

        upper = share_above(height_m + cell_m / 2)
        return amount[:, None] * (share_above(height_m - cell_m / 2) - upper), amount * upper[:, 0]

    def _solid(
        self, solid: Land | Ship, pulses: NDArray[np.int64], height_m: Floats, cell_m: Floats
    ) -> Floats:
        """The share of the beam that each cell stops, times how bright that pulse finds it."""
        along_m, chance = pulses * self._scene.pulse_spacing_m, self._chance
        ground_m, met = np.full(len(pulses), solid.height_m), np.zeros(height_m.shape)
        if isinstance(solid, Land):
            into_m = self._into(solid, along_m)
            inland_m = np.maximum(np.minimum(into_m, solid.length_m - into_m), 0)
            hills = lognormal(chance.smooth("terrain", along_m / _TERRAIN_SCALE_M), 0.4)
            ground_m = np.minimum(ground_m * hills, _BEACH_SLOPE * inland_m)
            if solid.trees_m:
                crowns = lognormal(chance.smooth("crowns", along_m / _CROWN_SCALE_M), 0.3)
                tall_m = np.minimum(solid.trees_m * crowns, inland_m / 2)[:, None]
                if solid.tree_cover < 1:
                    copses = chance.smooth("copses", along_m / _CROWN_SCALE_M)
                    tall_m = tall_m * (copses < ndtri(solid.tree_cover))[:, None]
                up_m = height_m - ground_m[:, None]
                leaves = lognormal(
                    chance.normal("leaves", pulses[:, None], up_m // 1), _LEAF_VARIATION
                )
                met = (
                    solid.canopy_depth
                    * leaves
                    * cell_m
                    / solid.trees_m
                    * ((up_m > 0) & (up_m < tall_m))
                )
        light = np.exp(-2 * np.cumsum(met, axis=1))
        met = met + np.clip(1 - np.abs(height_m - ground_m[:, None]) / cell_m, 0, 1)
        return met * light * lognormal(chance.normal("ground", pulses), _GROUND_VARIATION)[:, None]
