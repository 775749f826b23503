"""Simulated layers and dense schools that are no sea floor."""

import numpy as np

import fishlidar
from fishlidar.hil_sim import Scene
from tests.cases.attenuation import ROUGH
from tests.cases.flights import overlaps, simulate

SEA = Scene().changed(**ROUGH)


def dense_schools(packing, lengths_m, seed=0):
    """For schools of these lengths: whether each is taken for a floor, and whether for a school."""
    random, schools, start = np.random.default_rng(seed), [], 300.0
    for length in lengths_m:
        shape = {"top_m": random.uniform(2, 15), "thickness_m": random.uniform(3, 8)}
        schools.append({"start_m": start, "length_m": length, "packing_per_m3": packing} | shape)
        start += 2 * length + 400
    echogram, simulator = simulate(SEA.changed(seed=seed, duration_s=start / 80, schools=schools))
    found, truth = fishlidar.detect(echogram), simulator.truth()
    floor = found["bottom_depth"].notnull().values
    as_floor = [floor[one.first_pulse : one.last_pulse].mean() > 0.5 for one in truth.itertuples()]
    return np.array(as_floor), overlaps(found, truth).any(axis=1)
