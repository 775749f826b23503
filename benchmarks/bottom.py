"""What is taken for the sea floor in the simulator, and what should not be.

python -m benchmarks.bottom
"""

from itertools import product

import numpy as np

import fishlidar
from tests.cases.bottom import SEA, dense_schools
from tests.cases.flights import simulate


def floor_under_layer(alpha, depth_m, thickness_m, contrast, dimming=0.0):
    """The share of 1.3 km under a layer that is given a floor."""
    layer = {"depth_m": depth_m, "thickness_m": thickness_m, "contrast": contrast}
    layer |= {"alpha_per_m": dimming, "undulation_m": 0.5, "variation": 0.2}
    scene = SEA.changed(duration_s=16, water={"alpha_per_m": alpha}, layers=[layer])
    found = fishlidar.processing.estimate_attenuation(simulate(scene)[0])
    return found["bottom_depth"].notnull().mean().item()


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
