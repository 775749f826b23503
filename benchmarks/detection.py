"""Detection against depth and against false alarms, for both methods.

python -m benchmarks.detection [PICTURE]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import fishlidar
from benchmarks._flights import overlaps, simulate
from benchmarks.attenuation import ROUGH
from fishlidar.calibration import to_current
from fishlidar.hil_sim import Scene, Simulator, load_scene
from fishlidar.processing._geometry import Beam

METHODS = ("matched", "threshold")
LENGTHS_M = (10, 30, 100)
OFFSETS_M = np.arange(-4, 14)
REPEATS = 30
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


def detect(echogram, **changes):
    return fishlidar.detect(echogram, fishlidar.Settings().with_detection(**changes))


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


def depth_curves(length_m):
    """Per method, the share found at each of OFFSETS_M."""
    found = {method: [] for method in METHODS}
    for seed in range(REPEATS):
        order = np.random.default_rng(seed).permutation(len(OFFSETS_M))
        echogram, truth = planted(length_m, OFFSETS_M[order], seed)
        for method in METHODS:
            hit = overlaps(detect(echogram, method=method), truth).any(axis=1)
            found[method].append(hit[np.argsort(order)])
    return {method: np.mean(hits, axis=0) for method, hits in found.items()}


def half_depth(shares):
    """The offset at which half are found."""
    return np.interp(-0.5, -np.minimum.accumulate(shares), OFFSETS_M)


def false_alarm_curves():
    """Per method: false schools per km and recall, for 30 m schools 0 to 12 m below the limit."""
    echogram, truth = planted(30, np.random.default_rng(1).uniform(0, 12, 250))
    km = echogram["distance"][-1].item() / 1000
    runs = {
        "matched": [{"false_alarms_per_km": rate} for rate in (0.005, 0.05, 0.5, 5)],
        "threshold": [{"tnr": tnr} for tnr in (3, 2.5, 2.25, 2, 1.75, 1.5)],
    }
    curves = {method: [] for method in METHODS}
    for method, changes in runs.items():
        for change in changes:
            hit = overlaps(detect(echogram, method=method, **change), truth)
            curves[method].append(((~hit.any(axis=0)).sum() / km, hit.any(axis=1).mean()))
            print(f"{method} {change}: %.3f false per km, recall %.2f" % curves[method][-1])
    return curves


def empty_seas():
    for name, scene in EMPTY_SEAS.items():
        echogram, simulator = simulate(scene)
        found = {method: detect(echogram, method=method) for method in METHODS}
        schools = {m: int((one["detection_kind"] == 1).sum()) for m, one in found.items()}
        truth = simulator.bottom_depth(0, scene.pulses)
        error = np.abs(found["matched"]["bottom_depth"].values - truth)
        bottom = f"; bottom within 1 m at {(error < 1).mean():.1%}" if scene.bottom else ""
        print(f"{name}: false schools in 50 km {schools}{bottom}", flush=True)


def draw(by_length, curves, path):
    figure = Figure((10, 3.8), layout="constrained")
    depth, alarms = figure.subplots(1, 2)
    for index, (length_m, shares) in enumerate(by_length.items()):
        for method, style in zip(METHODS, ("-", "--"), strict=True):
            label = f"{length_m} m, {method}"
            depth.plot(OFFSETS_M, shares[method], f"C{index}{style}", label=label)
    depth.set(xlabel="School's centre below the single-pulse limit (m)", ylabel="Share found")
    for method, style in zip(METHODS, ("ko-", "ks--"), strict=True):
        alarms.plot(*np.transpose(curves[method]), style, label=method)
    alarms.set_xscale("symlog", linthresh=0.01)
    alarms.set(xlabel="False schools per km", ylabel="Share found, 0 to 12 m below the limit")
    alarms.set(xlim=(-0.002, None), ylim=(0, 1))
    for axes in (depth, alarms):
        axes.grid(alpha=0.3)
    depth.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    alarms.legend(fontsize="small")
    figure.savefig(path, dpi=90)


def main():
    print(f"single-pulse limit: {single_pulse_limit():.1f} m")
    by_length = {length_m: depth_curves(length_m) for length_m in LENGTHS_M}
    for length_m, shares in by_length.items():
        gains = {method: round(float(half_depth(shares[method])), 1) for method in METHODS}
        print(f"{length_m} m: half found this far below it: {gains}", flush=True)
    curves = false_alarm_curves()
    if len(sys.argv) > 1:
        draw(by_length, curves, sys.argv[1])
    empty_seas()


if __name__ == "__main__":
    main()
