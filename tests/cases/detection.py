"""Schools planted in Lo's sea, and seas without fish."""

import numpy as np

from fishlidar.calibration import to_current
from fishlidar.hil_sim import Scene, Simulator, load_scene
from fishlidar.processing._geometry import Beam
from tests.cases.attenuation import ROUGH
from tests.cases.flights import simulate

# Lo's assumptions: α = 0.1, and noise that is the same at every depth.
LOS_SEA = Scene().changed(
    water={"alpha_per_m": 0.1}, receiver={"shot_noise": False, "noise_v": 2e-4, "offset_v": 1.5e-3}
)
SCHOOL = {"backscatter_per_m_sr": 2e-3, "shadow": False}
EVEN = Scene(duration_s=625).changed(water={"alpha_per_m": 0.1})
EMPTY_SEAS = {
    "even water": EVEN,
    "waves, glint, daylight, 10% patchiness": EVEN.changed(
        water={"patchiness": 0.1, "alpha_variation": 0.1}, **ROUGH
    ),
    "like the real flight, with three layers": load_scene("floe-like").changed(
        populations=[], duration_s=625
    ),
    "layers that wander by 1.5 m": EVEN.changed(
        layers=[
            {"depth_m": depth, "contrast": 2, "undulation_m": 1.5, "variation": 0.3, "scale_m": 400}
            for depth in (8, 18)
        ]
    ),
    "a bottom between 4 and 30 m": EVEN.changed(
        bottom=[{"depth_m": [30, 12, 4, 8, 20, 6, 15, 10, 25], "length_m": 50_000, "relief_m": 0.3}]
    ),
    "a black bottom between 6 and 20 m": EVEN.changed(
        bottom=[
            {"depth_m": [20, 8, 6, 12, 18], "length_m": 50_000, "relief_m": 0.3}
            | {"reflectivity": 0.002}
        ]
    ),
}


def single_pulse_limit():
    """Where the school's echo in one sample of the cross channel is three noise deviations."""
    everywhere = {"start_m": -50, "length_m": 200, "top_m": 0, "thickness_m": 60} | SCHOOL
    empty, full = Simulator(LOS_SEA), Simulator(LOS_SEA.changed(schools=[everywhere]))
    excess = (full.current(5, 1) - empty.current(5, 1))[0, 1]
    noise = to_current(empty.waveforms(0, 200))["current"].values[:, 1, :400].std()
    # The water's return is half risen where the surface is.
    water = empty.current(5, 1)[0, 1]
    surface = (water > (water[0] + water.max()) / 2).argmax()
    samples = np.flatnonzero(excess > 3 * noise)[-1] - surface
    return samples * 1e-9 * Beam.of(LOS_SEA.profile).depth_per_second


def planted(length_m, offsets_m, seed=0):
    """Schools 5 m thick, centred these distances below the single-pulse limit."""
    random, limit_m = np.random.default_rng(seed), single_pulse_limit()
    step_m = max(400, 6 * length_m)
    schools = [
        {"start_m": (index + 1) * step_m + random.uniform(0, 50), "length_m": length_m}
        | {"top_m": limit_m + offset - 2.5, "thickness_m": 5}
        | SCHOOL
        for index, offset in enumerate(offsets_m)
    ]
    duration_s = (len(schools) + 1) * step_m / LOS_SEA.flight.speed_m_s
    echogram, simulator = simulate(
        LOS_SEA.changed(seed=seed, duration_s=duration_s, schools=schools)
    )
    return echogram, simulator.truth()
