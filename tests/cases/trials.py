"""A trial in simulated water, against the same schools put there by the simulator itself."""

import numpy as np
import pandas as pd

import fishlidar
from fishlidar.hil_sim import Scene, Simulator, load_scene, record_scene
from fishlidar.trial import run_trial
from tests.cases.attenuation import ROUGH
from tests.cases.flights import overlaps

_PATCHY = {"alpha_per_m": 0.15, "patchiness": 0.3, "patch_length_m": 40}
WATERS = {
    "smooth": Scene(),
    "turbid, by day": Scene(water={"alpha_per_m": 0.25}, sky={"light": "day"}),
    "rough": Scene().changed(**ROUGH, water=_PATCHY),
    "like NOAA's flight": load_scene("floe-like").changed(populations=[], schools=[], singles=[]),
}


def tried(scene, folder, pulses, seed=0):
    """The trial of a scene without fish."""
    record_scene(scene, folder)
    settings = fishlidar.Settings(profile=scene.true_profile)
    return run_trial(sorted(folder.glob("*.nc")), settings, pulses, seed)


def against_the_simulator(scene, painted):
    """The painted schools, with whether each is found when it is `simulated` instead."""
    settings, tables = fishlidar.Settings(profile=scene.true_profile), []
    for _, table in painted.query("kind == 'school'").groupby("round"):
        schools = [
            {
                "start_m": (one.first_pulse - 0.5) * scene.pulse_spacing_m,
                "length_m": one.length_m,
                "top_m": one.top_m,
                "thickness_m": one.bottom_m - one.top_m,
                "contrast": one.contrast,
                "shape": ["box", "ellipse"][one.Index % 2],
                "raggedness": 0.2,
            }
            for one in table.itertuples()
        ]
        waveforms = Simulator(scene.changed(schools=schools)).waveforms()
        flight = fishlidar.process_waveforms(waveforms, settings, echogram=False)
        tables.append(table.assign(simulated=np.any(overlaps(flight, table), axis=1)))
    return pd.concat(tables)
