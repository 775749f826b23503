"""A simulated population, through waveforms, detection and the survey estimate.

The estimate is set against two truths. `population` is the scene's expected biomass, and the
ratio to it carries the luck of which schools the track met. `under_track` is the biomass of the
slices that the beam did cross, at every depth, seen or not: it leaves only the method's own error.
"""

import numpy as np
import xarray as xr

import fishlidar
from fishlidar.calibration import AreaRegression
from fishlidar.hil_sim import Scene, Simulator, load_scene
from fishlidar.survey import SurveySettings, estimate_survey

_BATCH_PULSES = 2000

# Lo's sizes of anchovy schools, 5 m thick, holding sardines of 13 cm.
_SCHOOLS = {"schools_per_km2": 15, "thickness_m": 5}
_COASTAL = load_scene("floe-like")
_DEPOLARISING = _COASTAL.changed(water={"alpha_per_m": 0.1}, layers=[])
_CLEAR = _DEPOLARISING.changed(water={"depolarisation_per_m": 0})
_LO = load_scene("lo-1999").changed(repeat=False, schools=[])


def _stocked(scene: Scene, mean_depth_m: float, packing_per_m3: float, cv: float, **more) -> Scene:
    packing = {"packing_per_m3": packing_per_m3, "packing_cv": cv}
    return scene.changed(populations=[_SCHOOLS | packing | {"mean_depth_m": mean_depth_m} | more])


SCENES = {
    "FLOE, clear water, night depths": _stocked(_CLEAR, 12, 20, 0.7),
    "FLOE, clear water, day depths": _stocked(_CLEAR, 39, 20, 1.55),
    "FLOE, clear water, sardine by day": _stocked(
        _CLEAR, 39, 58, 1.55, schools_per_km2=60, diameters_m=[30, 60]
    ),
    "Lo's lidar, sardine by night": _stocked(_LO, 12, 4, 1.55),
    "FLOE, clear water that depolarises with depth": _stocked(_DEPOLARISING, 12, 20, 0.7),
    "FLOE, coastal water with a dense layer": _stocked(_COASTAL, 4, 20, 0.7),
}


def detect(simulator: Simulator, path) -> xr.Dataset:
    """Process the scene's pulses with default settings and a calibrated profile."""
    scene = simulator.scene
    stream = fishlidar.Stream(fishlidar.Settings(profile=scene.true_profile), path)
    for first in range(0, scene.pulses, _BATCH_PULSES):
        stream.feed(simulator.waveforms(first, min(_BATCH_PULSES, scene.pulses - first)))
    stream.finish()
    with fishlidar.open_detections(path) as detections:
        return detections.load()


def truths(simulator: Simulator) -> dict[str, float]:
    """Tonnes per km², from the fish and from Misund's regression on the schools' true areas."""
    scene, schools = simulator.scene, simulator.truth().query("kind == 'school'")
    population = scene.populations[0]
    area = np.pi / 4 * schools["diameter_m"] ** 2
    # The part of each school that lies in a strip 1 m wide, over the length of the track.
    share_per_km2 = schools["length_m"] / area / scene.length_m * 1e6
    each = AreaRegression().biomass_kg(np.pi / 4 * np.square(population.diameters_m))
    return {
        "echo_population": scene.biomass_kg_per_km2 / 1e3,
        "echo_under_track": share_per_km2 @ schools["biomass_kg"] / 1e3,
        "area_population": population.schools_per_km2 * each @ population.diameter_shares / 1e3,
        "area_under_track": share_per_km2 @ AreaRegression().biomass_kg(area) / 1e3,
    }


def fly(scene: Scene, km: float, seed: int, path) -> dict[str, float]:
    """One flight's estimates, in tonnes per km², and its truths."""
    simulator = Simulator(scene.changed(seed=seed, duration_s=km * 1e3 / scene.flight.speed_m_s))
    settings = SurveySettings(mean_depth_m=scene.populations[0].mean_depth_m, area_km2=1)
    return estimate_survey(detect(simulator, path), settings).total | truths(simulator)
