"""Random layered waters, whose returns come from a Monte Carlo that shares no code with ours."""

import importlib.util
from functools import cache

import numpy as np
import pandas as pd

import fishlidar
from tests.cases.flights import FLOE

OPTICS = FLOE.with_name("optics")
# The inversion was tuned on the seeds below this one.
FIRST_SEED = 1000


@cache
def optics(name):
    spec = importlib.util.spec_from_file_location(name, OPTICS / f"{name}.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def random_water(seed, depth):
    """Absorption, and scattering by silt and by plankton. One water in eight is even."""
    random = np.random.default_rng([seed, 23])

    def spread(low, high):
        return low * (high / low) ** random.random()

    def mass(low, high):
        scattering, plankton = spread(low, high), random.random() * (random.random() < 0.5)
        absorption = spread(0.04, 0.06) + scattering * spread(0.07, 0.17)
        return np.array([absorption, scattering * (1 - plankton), scattering * plankton])[:, None]

    def below(low, high):
        return 0.5 + 0.5 * np.tanh((depth - random.uniform(low, high)) / spread(0.5, 3))

    water = mass(0.07, 0.6) + 0 * depth
    kinds = ["plume", "step", "gradient", "layer", "lens"]
    for kind in sorted(random.choice(5, 0 if seed % 8 == 0 else random.integers(1, 3), False)):
        match kinds[kind]:
            case "plume":
                water += (mass(0.4, 1.5) - water) * (1 - below(2, 8))
            case "step":
                water += (mass(0.07, 1.4) - water) * below(5, 17)
            case "gradient":
                water += (mass(0.07, 0.9) - water) * np.minimum(depth / spread(15, 40), 1)
            case "layer":
                away = (depth - random.uniform(3, 18)) / spread(1, 6)
                bloom = spread(0.2, 1.5) * np.array([spread(0.05, 0.15), 0, 1])
                water += np.outer(bloom, 0.5 ** (4 * away**2))
            case "lens":
                water[0] += spread(0.02, 0.13) * (1 - below(2, 6))
    return water


def layered_flight_of(seed, photons=20_000):
    """One water, as `fly.py` wants it."""
    carlo = optics("make_profiles")
    own, fish, two_way = carlo.returns(random_water(seed, carlo.DEPTH), photons)
    stored = dict(np.load(OPTICS / "ocean_profiles.npz"))
    return stored | {"water": own[None], "fish": fish[None], "two_way": two_way[None]}


def schools_weighed(waters, case=0, seed=0, **water_settings):
    """For each school that is found: the log of its echo over the truth, its error and its top."""
    fly = optics("fly")
    waveforms, settings = fly.flight(waters, case, seed)
    settings = fishlidar.Settings(profile=settings.profile, water=water_settings)
    found = fishlidar.process_waveforms(waveforms, settings, echogram=False)
    table = fishlidar.detections_table(found)
    rows = [
        (np.log(ratio), *table.loc[index, ["echo_error", "top_m"]])
        for ratio, index in fly.echo_over_truth(waters, found)
    ]
    return pd.DataFrame(rows, columns=["miss", "error", "top_m"], dtype=float)
