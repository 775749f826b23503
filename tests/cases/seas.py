"""Flights whose land, cloud, floor and schools are known, and what is taken for what in them."""

from collections import Counter
from functools import cache, partial
from itertools import count

import numpy as np
import pandas as pd

import fishlidar
from fishlidar import Kind, Quality
from fishlidar.core.variables import UNSEARCHED
from fishlidar.hil_sim import Scene, Simulator, random_scene
from tests.cases.figures import figure
from tests.cases.flights import FLOE, overlaps
from tests.cases.painting import COLUMNS, Canvas
from tests.cases.scenery import Case, bare_flight, painted_flight, plain_flight, triggered_flight

# Model-labelled from the echograms and the chart: the floor's depth at some pulses of each real
# file. It is inf where the water is too turbid to tell, and NaN where the floor is out of sight.
UNKNOWN, NONE = np.inf, np.nan
REAL_FLOORS = {
    "FL11267193310": {0: 3.3, 700: 3.3, 800: 3.8, 1300: 3.7, 1400: 4.2, 2000: 4.2},
    "FL11267193943": {0: UNKNOWN, 330: 7.2, 500: 8.2, 700: 8.6, 1300: 9.1, 1880: 9.7},
    "FL11267194303": {0: 8.5, 200: 8.9, 300: 9.7, 320: UNKNOWN, 450: 7.6, 650: 10, 800: 9.7}
    | {950: 10.6, 1450: 10.5, 1650: 11.5, 1800: 12.7, 1900: 14.3, 2000: 14.5},
    "FL11267194410": {0: 14.7, 150: 15.2, 740: 15.3, 900: 13.2, 1440: 12.9, 1500: 12}
    | {1600: 13.2, 1700: 12.5, 2000: 12.6},
    "FL11267194730": {0: 20.6, 200: 20.1, 500: 20.6, 700: 22, 1500: 22.8, 2000: 23.2},
    "FL11267194836": {0: 22.4, 450: 22.2, 700: 20.9, 850: 21.5, 1000: 23.5, 2000: 24},
    "gulf_schools": {0: NONE},
    "gulf_singles": {0: NONE},
    "lake_shoal": {0: NONE, 319: NONE, 320: UNKNOWN, 340: 16, 360: 10, 385: 7.8, 500: 7.6}
    | {560: 8.7, 590: 9.9, 615: 13, 616: UNKNOWN, 650: UNKNOWN},
    "lake_shelf": {0: NONE, 49: NONE, 50: UNKNOWN, 62: 14.5, 87: 4.7, 160: 4.2, 170: 3.7, 250: 3.6},
    "lake_shelf_aligned": {0: NONE, 519: NONE, 520: UNKNOWN, 540: 4.8, 725: 3.4, 850: 4.2, 1000: 4},
}
FLOE_FILES = [name for name in REAL_FLOORS if name.startswith("FL")]
THICK_CLOUD = 1.0
# The weights are fitted to seeds below this one.
FIRST_SEED = 100_000


def real_floor(name, pulses):
    knots = pd.Series(REAL_FLOORS[name])
    line = np.interp(np.arange(pulses), knots.index, knots.replace(UNKNOWN, -1e9))
    return np.where(line < 0, UNKNOWN, line)


@cache
def canvas_of(name):
    return Canvas(FLOE / f"{name}.png")


def calm_scene(seed):
    """A random scene with most of its blemishes taken away, as a scene written by hand has."""
    random, scene = np.random.default_rng([seed, 3]), random_scene(seed)
    alpha = 0.04 * 11 ** random.random()
    layer = {
        "depth_m": random.uniform(3, min(3 / alpha, 25)),
        "contrast": 0.5 * 16 ** random.random(),
    }
    layer |= {"thickness_m": random.uniform(1, 5), "alpha_per_m": 0.05 * random.integers(2)}
    plain = Scene(water={"alpha_per_m": alpha}, layers=[layer] * random.integers(2))
    groups = ["surface", "laser", "sky", "flight", "water water_masses layers"]
    groups.append("profile receiver record")
    names = [name for group in groups if random.random() < 0.75 for name in group.split()]
    return scene.model_copy(update={name: getattr(plain, name) for name in names})


def schools_of(scene):
    along_m = np.arange(scene.pulses) * scene.pulse_spacing_m
    rows = [
        (*span, one.top_m, one.top_m + one.thickness_m, one.contrast)
        for one in scene.schools
        if (span := np.searchsorted(along_m, [one.start_m, one.start_m + one.length_m]))[1] > 0
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def simulated_flight(seed, share=1, scene_of=random_scene):
    simulator = Simulator(scene := scene_of(seed))
    pulses = round(share * scene.pulses)
    along_m = np.arange(pulses) * scene.pulse_spacing_m
    is_hard = np.full(pulses, not any(one.mud_m for one in scene.bottom))
    for reef in (one for one in scene.bottom if not one.mud_m):
        is_hard |= (along_m >= reef.start_m) & (along_m <= reef.start_m + reef.length_m)
    schools = schools_of(scene).query("first_pulse < @pulses")
    truth = *simulator.cover(0, pulses), simulator.bottom_depth(0, pulses), is_hard
    return Case(simulator.waveforms(0, pulses), *truth, schools)


def covered_flight(seed, pulses=240):
    """One that lies wholly over land or in cloud, and so has no sea to be compared with."""
    if seed % 2:
        return plain_flight(seed, pulses, is_covered=True)
    scene, kind = [random_scene, calm_scene][seed % 4 // 2](seed), ["land", "clouds"][seed % 3 > 0]
    donors = (getattr(random_scene(other), kind) for other in count(100 * seed))
    cover = next(filter(None, donors))[0].model_copy(update={"start_m": -3000, "length_m": 9000})
    scene = scene.model_copy(update={"land": (), "clouds": (), "ships": (), kind: (cover,)})
    return simulated_flight(seed, pulses / scene.pulses, lambda _: scene)


def blurred_flight(seed, pulses=200):
    """Open water whose surface looks soft, as a cloud's does: under a wide beam, or clipped."""
    random = np.random.default_rng([seed, 4])
    if seed % 2:
        return plain_flight(seed, pulses, headroom=(0.25, 1.5))
    scene = calm_scene(seed).model_copy(update={"land": (), "clouds": (), "ships": ()})
    beam = {"divergence_mrad": random.uniform(20, 70), "tilt_deg": random.uniform(10, 25)}
    return simulated_flight(seed, pulses / scene.pulses, lambda _: scene.changed(profile=beam))


def surf_flight(seed, pulses=150):
    """Open water with a patch of foam, which may be as bright as a beach."""
    random, scene = np.random.default_rng([seed, 5]), calm_scene(seed + 40_000)
    scene = scene.model_copy(update={"land": (), "clouds": (), "ships": (), "schools": ()})
    start_m = random.uniform(0.2, 0.6) * pulses * scene.pulse_spacing_m
    foam = {"start_m": start_m, "length_m": random.uniform(10, 100)}
    foam["reflectivity"] = 0.03 * 20 ** random.random()
    return simulated_flight(seed, pulses / scene.pulses, lambda _: scene.changed(foam=[foam]))


def real_flight(seed, names=FLOE_FILES, is_covered=False):
    canvas = canvas_of(name := names[seed % len(names)])
    return painted_flight(seed, canvas, real_floor(name, canvas.pulses), is_covered)


def unpainted(name):
    is_floe = name in FLOE_FILES
    waveforms = canvas_of(name).waveforms if is_floe else figure(FLOE.with_name("figures"), name)
    none = np.zeros(waveforms.sizes["pulse"])
    floor_m, is_hard = real_floor(name, len(none)), np.full(len(none), not is_floe)
    return Case(waveforms, none, none, floor_m, is_hard, pd.DataFrame(columns=COLUMNS))


SOURCES = {"simulated": simulated_flight, "plain": plain_flight, "painted": real_flight}
SOURCES["calm"] = partial(simulated_flight, scene_of=calm_scene)
SOURCES |= {"covered": covered_flight, "blurred": blurred_flight, "bare": bare_flight}
SOURCES["triggered"] = triggered_flight


def widened(flags, pulses):
    return np.convolve(flags, np.ones(2 * pulses + 1))[pulses : pulses + len(flags)] > 0


def taken_for(case):
    """Counts by (truth, outcome): metres of track, or for schools their number."""
    found = fishlidar.process_waveforms(case.waveforms, echogram=False)
    quality, spacing = found["quality"].values, found["spacing"].values
    seen_m, flagged = found["bottom_depth"].values, quality & (Quality.LAND | Quality.CLOUD) != 0
    covered = widened((case.solid > 0) | (case.cloud > 0), int(6 / np.median(spacing)) + 1)
    is_open = ~covered & (quality & Quality.BLANK == 0)
    # A floor counts where the water above it is lit. One that lies deeper may be seen or not.
    lit_m = np.nan_to_num(found["penetration_depth"].values, nan=99)
    in_sight = is_open & (case.floor_m < np.where(np.isnan(seen_m), lit_m - 1, 99))
    truths = {
        "land": case.solid > 0.5,
        "thick cloud": case.cloud >= THICK_CLOUD,
        "thin cloud": (case.cloud > 0.05) & (case.cloud < THICK_CLOUD),
        "open water": is_open,
        "no floor": is_open & np.isnan(case.floor_m),
        "hard floor": in_sight & case.is_hard,
        "soft floor": in_sight & ~case.is_hard,
    }
    outcomes = {
        "all": np.ones(len(quality), bool),
        "land or cloud": flagged,
        "unsearched": quality & UNSEARCHED != 0,
        "with α": found["alpha"].notnull().values,
        "a floor": np.isfinite(seen_m),
        "within 1.5 m": np.abs(seen_m - case.floor_m) < 1.5,
    }
    counts = Counter(
        {
            (a, b): spacing[x & y].sum(dtype=float)
            for a, x in truths.items()
            for b, y in outcomes.items()
        }
    )
    is_school, hit = found["detection_kind"].values == Kind.SCHOOL, overlaps(found, case.schools)
    middle = (found["detection_first_pulse"] + found["detection_last_pulse"]).values[is_school] // 2
    for name, pulses in truths.items():
        counts[name, "false schools"] = pulses[middle[~hit.any(axis=0)]].sum()
    weighed = found["detection_echo"].notnull().values[is_school]
    for row, school in enumerate(case.schools.itertuples()):
        span = slice(int(school.first_pulse), int(school.last_pulse) + 1)
        if span.stop - span.start < 4 or school.top_m > 3 or school.contrast < 2:
            continue
        for outcome, happened in {
            "all": True,
            "land or cloud": flagged[span].mean() > 0.5,
            "a floor": (seen_m[span] < school.bottom_m + 1).mean() > 0.5
            and not (case.floor_m[span] < school.bottom_m + 3).any(),
            "a school": hit[row].any(),
            "with an echo": (hit[row] & weighed).any(),
        }.items():
            counts["bright school", outcome] += happened
    return counts


def table_of(counts):
    """Shares of each truth; but `all` is km, or the number of schools."""
    table = pd.Series(counts).unstack(sort=False)
    shares = table.drop(columns=["all", "false schools"]).div(table["all"], axis=0)
    amount = table["all"] / np.where(table.index == "bright school", 1, 1000)
    return pd.concat([amount, shares, table["false schools"]], axis=1)
