"""What is taken for the sea floor in the simulator, and what should not be.

python -m benchmarks.bottom
"""

from itertools import product

import numpy as np

import fishlidar
from benchmarks._flights import overlaps, simulate
from benchmarks.attenuation import ROUGH
from fishlidar.hil_sim import Scene

SEA = Scene().changed(**ROUGH)


def floor_under_layer(alpha, depth_m, thickness_m, contrast, dimming=0.0):
    """The share of 1.3 km under a layer that is given a floor."""
    layer = {"depth_m": depth_m, "thickness_m": thickness_m, "contrast": contrast}
    layer |= {"alpha_per_m": dimming, "undulation_m": 0.5, "variation": 0.2}
    scene = SEA.changed(duration_s=16, water={"alpha_per_m": alpha}, layers=[layer])
    found = fishlidar.processing.estimate_attenuation(simulate(scene)[0])
    return found["bottom_depth"].notnull().mean().item()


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


def main():
    for dimming in (0, 0.05):
        for alpha in (0.08, 0.15, 0.25):
            shapes = product((6, 12, 18), (1.5, 5), (1, 5))
            shares = [floor_under_layer(alpha, *shape, dimming) for shape in shapes]
            print(
                f"layers adding {dimming} to α = {alpha}: floor under {np.mean(shares):.1%} of"
                f" their length, and under most of {np.greater(shares, 0.5).sum()} of 12",
                flush=True,
            )
    for packing, lengths in product((58, 115, 200, 400), ([20, 50, 80] * 4, [130, 250, 380] * 4)):
        as_floor, as_school = dense_schools(packing, lengths)
        print(
            f"{packing} fish per m³, {lengths[0]} to {lengths[-1]} m: {as_floor.sum()} of 12 floor,"
            f" {as_school.sum()} school",
            flush=True,
        )


if __name__ == "__main__":
    main()
