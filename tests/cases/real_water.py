"""NOAA's files against their chart and labels, and with things painted into them."""

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid

import fishlidar
from fishlidar import Kind, Quality
from fishlidar.core.outlines import Outlines
from tests.cases.flights import FLOE, overlaps

# Model-labelled from the pictures: the pulses in which the lake's bed can be seen.
LAKE_BEDS = {"lake_shoal": (340, 615), "lake_shelf": (60, 250), "lake_shelf_aligned": (535, 1000)}
GULF_SCHOOLS = pd.DataFrame(
    [(121, 131, 0, 10), (138, 161, 0, 10), (234, 244, 0, 10)],
    columns=["first_pulse", "last_pulse", "top_m", "bottom_m"],
)
# 1.4 km, and a school 200 m beyond it.
COVERED, BEYOND = slice(700, 1220), (1295, 1305)


def against_the_chart(flight, floe=FLOE):
    """Shares of pulses: with a floor; of those, within 4.5 m; and lit to over 4 m under it."""
    chart, charted = pd.read_csv(floe / "chart_depths.csv"), np.empty(flight.sizes["pulse"])
    for index, name in enumerate(flight["file_name"].values):
        own, rows = flight["source_file"].values == index, chart[chart["file"] == name]
        charted[own] = np.interp(flight["source_pulse"].values[own], rows["pulse"], rows["depth_m"])
    error = flight["bottom_depth"].values - charted
    seen = np.isfinite(error)
    too_deep = flight["penetration_depth"].values > charted + 4
    return seen.mean(), (np.abs(error[seen]) <= 4.5).mean(), too_deep.mean()


def layers_followed(flight, floe=FLOE):
    """By file, the share of NOAA's layer along which a ribbon's middle is within 2.5 m of it."""
    shares, names = {}, flight["file_name"].values.tolist()
    for row in pd.read_csv(floe / "layers.csv", skipinitialspace=True).itertuples():
        name = row.file.rpartition("\\")[2]
        start = (flight["source_file"].values == names.index(name)).argmax()
        pulse = start + np.arange(row.shot1, row.shot2 + 1)
        depth, near = -np.linspace(row.depth1, row.depth2, len(pulse)), np.zeros(len(pulse), bool)
        for outline, kind in zip(Outlines(flight), flight["detection_kind"].values, strict=True):
            middle = np.interp(
                pulse, outline.pulse, (outline.top + outline.bottom) / 2, np.nan, np.nan
            )
            near |= (kind == Kind.LAYER) & (np.abs(middle - depth) <= 2.5)
        shares[name[7:13]] = near.mean()
    return shares


def covers(canvas, random):
    """What may lie under the aircraft: its painted current, and its pulses."""
    reef, end = slice(1127, 1220), slice(canvas.pulses - 93, canvas.pulses)
    ridge = 4.5 + 3 * np.abs(np.linspace(-1, 1, 93)) ** 2
    return {
        "bare land": lambda: (canvas.land(COVERED, random), COVERED),
        "dark land": lambda: (canvas.land(COVERED, random, brightness=0.3), COVERED),
        "land with trees": lambda: (canvas.land(COVERED, random, trees=True), COVERED),
        "cloud": lambda: (canvas.cloud(COVERED, random), COVERED),
        "thin cloud": lambda: (canvas.cloud(COVERED, random, 0.1), COVERED),
        "thick, flat cloud": lambda: (canvas.cloud(COVERED, random, 3, sharp=True), COVERED),
        "broken wisps": lambda: (canvas.cloud(COVERED, random, 0.3, broken=True), COVERED),
        "a 250 m reef": lambda: (canvas.floor(reef, ridge), reef),
        "a flat 250 m reef": lambda: (canvas.floor(reef, 5), reef),
        "a floor in the last 250 m": lambda: (canvas.floor(end, 5), end),
    }


def under_cover(canvas, name, seed, clean):
    """Share of the covered pulses known for what they are, new schools, and whether the school
    beyond is found. `clean` is the detections of the file as it was."""
    random = np.random.default_rng(seed)
    current, part = covers(canvas, random)[name]()
    fish = slice(BEYOND[0], BEYOND[1] + 1)
    inside = (canvas.depth[fish] > 2) & (canvas.depth[fish] < 5)
    current[fish, 1] *= 1 + inside
    found = fishlidar.process_waveforms(canvas.showing(current, random), echogram=False)
    quality = found["quality"].values[part]
    if "land" in name:
        known = quality & Quality.LAND != 0
    elif "reef" in name or "floor" in name:
        known = found["bottom_depth"].values[part] < 8
    else:
        known = quality & (Quality.CLOUD | Quality.LAND | Quality.NO_SURFACE) != 0
    beyond = overlaps(found, pd.DataFrame([(*BEYOND, 2, 5)], columns=GULF_SCHOOLS.columns))[0]
    is_new = ~overlaps(found, boxes(clean)).any(axis=0) & ~beyond
    return known.mean(), int(is_new.sum()), bool(beyond.any())


def boxes(detections):
    """The targets other than layers."""
    names = ("first_pulse", "last_pulse", "top", "bottom")
    table = pd.DataFrame({name: detections[f"detection_{name}"].values for name in names})
    table.columns = GULF_SCHOOLS.columns
    return table[detections["detection_kind"].values != Kind.LAYER]


def schools_found(canvas, shapes, seed, settings=None):
    """The painted schools, with whether each comes out as a school."""
    waveforms, truth = canvas.with_schools(shapes, np.random.default_rng(seed))
    found = fishlidar.process_waveforms(waveforms, settings, echogram=False)
    return truth.assign(found=overlaps(found, truth).any(axis=1))


def singles_found(canvas, echoes, number, seed, clean, settings=None):
    """The painted singles and those found; other singles and the new ones of them; new schools."""
    waveforms, truth = canvas.with_singles(echoes, number, np.random.default_rng(seed))
    found = fishlidar.process_waveforms(waveforms, settings, echogram=False)
    hit = overlaps(found, truth, Kind.SINGLE)
    others = ~hit.any(axis=0)
    new_others = others & ~overlaps(found, boxes(clean), Kind.SINGLE).any(axis=0)
    new_schools = ~overlaps(found, boxes(clean)).any(axis=0)
    return np.array(
        [len(truth), hit.any(axis=1).sum(), others.sum(), new_others.sum(), new_schools.sum()]
    )


def thinned(shapes):
    """Those that begin in the top metre once a metre is taken off each side of NOAA's box."""
    top = np.maximum(shapes["top_m"] + 1, 0)
    thin = shapes.assign(top_m=top, bottom_m=np.maximum(shapes["bottom_m"] - 1, top + 1))
    return thin[thin["top_m"] < 1]


def bright_schools_found(canvas, seed):
    """The painted schools, with whether each is a school with an echo, and its top's error."""
    waveforms, truth = canvas.with_bright_schools(np.random.default_rng(seed))
    found = fishlidar.process_waveforms(waveforms, echogram=False)
    schools = found.isel(detection=found["detection_kind"].values == Kind.SCHOOL)
    hit = overlaps(found, truth)
    top = np.fmin.reduce(np.where(hit, schools["detection_top"], np.nan), 1, initial=np.nan)
    weighed = (hit & schools["detection_echo"].notnull().values).any(axis=1)
    return truth.assign(found=hit.any(axis=1), weighed=weighed, top_error=top - truth["top_m"])


def shaded_echoes(canvas, seed, clean):
    """The painted schools that are found, with the log of their echo over their own shaded echo,
    and its stated error without the water's part. `clean` is the detections of the file as it was.
    """
    deepest_m = np.nan_to_num(clean["penetration_depth"].values, nan=0) - 3
    waveforms, truth = canvas.with_shaded_schools(np.random.default_rng(seed), deepest_m)
    found = fishlidar.process_waveforms(waveforms, echogram=False)
    table = fishlidar.detections_table(found).query("kind == 'school'")
    rows = []
    for school, hit in zip(truth.itertuples(), overlaps(found, truth), strict=True):
        down = np.linspace(0, 1, 30)
        depth = school.top_m + down * (school.bottom_m - school.top_m)
        cell = np.searchsorted(clean["cell_last_pulse"], school.first_pulse)
        water = np.interp(depth, clean["depth"], clean["water_backscatter"][cell])
        length_m = float(clean["spacing"][school.first_pulse : school.last_pulse + 1].sum())
        echo = school.contrast * trapezoid(water * np.exp(-school.optical * down), depth)
        if hit.any():
            own = found.isel(detection=table["detection"][hit].to_numpy())
            whole, shared = (
                own[f"detection_{n}_error"].values[0] for n in ("echo", "transmission")
            )
            miss = np.log(own["detection_echo"].values.sum() / (echo * length_m))
            rows.append((*school[1:], miss, np.sqrt(whole**2 - shared**2), np.isfinite(echo)))
    weighed = pd.DataFrame(rows, columns=[*truth, "miss", "error", "is_known"])
    return weighed[weighed["is_known"].astype(bool)]


def steadiness(flight):
    """In cells with 8 m of water or more: the share whose transmission to 6 m is known; and the
    greatest factor by which that, and α, step to the next such cell."""
    first = flight["cell_first_pulse"].values
    deep = ~(np.fmin.reduceat(flight["water_depth"].values, first) < 8)
    deep &= np.maximum.reduceat(flight["penetration_depth"].notnull().values, first)
    joined = deep[1:] & deep[:-1] & (flight["quality"].values[first[1:]] & Quality.AFTER_GAP == 0)
    passed = flight["transmission"].interp(depth=6).values
    alpha = np.fmin.reduceat(flight["alpha"].values, first)
    steps = (np.exp(np.nanmax(np.abs(np.diff(np.log(one)))[joined])) for one in (passed, alpha))
    return np.isfinite(passed[deep]).mean(), *steps
