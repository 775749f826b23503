"""The sea floor, land, cloud and the detector on real water.

python -m benchmarks.real_water [floor] [cover] [labels] [catalogue] [figures]
"""

import sys

import numpy as np
import pandas as pd
import xarray as xr

import fishlidar
from benchmarks._figures import figure
from benchmarks._flights import FLOE, overlaps
from benchmarks._painting import Canvas, catalogue
from fishlidar import Kind, Quality
from fishlidar.core.outlines import Outlines

# The first file has no water to put a target in: its floor is 3 m down.
DEEP_FILES = slice(1, None)
# Model-labelled from the pictures: the pulses in which the lake's bed can be seen.
LAKE_BEDS = {"lake_shoal": (340, 615), "lake_shelf": (60, 250), "lake_shelf_aligned": (535, 1000)}
GULF_SCHOOLS = pd.DataFrame(
    [(121, 131, 0, 10), (138, 161, 0, 10), (234, 244, 0, 10)],
    columns=["first_pulse", "last_pulse", "top_m", "bottom_m"],
)
# 1.4 km, and a school 200 m beyond it.
COVERED, BEYOND = slice(700, 1220), (1295, 1305)


def files(floe=FLOE):
    return sorted(floe.glob("*.png"))


def count(detections, kind):
    return int((detections["detection_kind"] == kind).sum())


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


def whole_flight(floe=FLOE, shift=0):
    """The six files, with `shift` pulses left out at each run's start to move the grid."""
    stream, pieces = [], []
    for index, path in enumerate(files(floe)):
        waveforms = fishlidar.open_waveforms(path)
        stream.append(waveforms.isel(pulse=slice(0 if index in (3, 5) else shift, None)))
        pieces.append(np.full(stream[-1].sizes["pulse"], index))
    flight = fishlidar.process_waveforms(
        xr.concat(stream, "pulse", data_vars="minimal"), echogram=False
    )
    names = [path.name for path in files(floe)]
    return flight.drop_vars("file_name").assign(
        source_file=("pulse", np.concatenate(pieces)), file_name=("file", names)
    )


def report_floor():
    flight = whole_flight()
    print("floor at %.3f; within 4.5 m %.3f; lit too deep %.3f" % against_the_chart(flight))  # noqa: UP031
    print("layers followed:", {k: round(float(v), 2) for k, v in layers_followed(flight).items()})
    print(f"α known at {flight['alpha'].notnull().mean().item():.2f}")


def report_cover():
    canvases = [Canvas(path) for path in files()[DEEP_FILES]]
    cleans = [fishlidar.process_waveforms(one.waveforms, echogram=False) for one in canvases]
    for name in covers(canvases[0], None):
        pairs = enumerate(zip(canvases, cleans, strict=True))
        known, new, beyond = zip(
            *(under_cover(c, name, n, clean) for n, (c, clean) in pairs), strict=True
        )
        print(f"{name}: known {np.round(known, 2)}, new schools {new}, beyond {sum(beyond)} of 5")


def report_labels():
    labels = fishlidar.formats.read_labels([FLOE / "schools.csv", FLOE / "singles.csv"])
    for shift in range(16):
        kinds = fishlidar.review.score(whole_flight(shift=shift), labels).kinds
        schools, singles = kinds[Kind.SCHOOL], kinds[Kind.SINGLE]
        print(
            f"shift {shift}: schools {schools.found} of 5, {schools.unlabelled} unlabelled;"
            f" singles {singles.found} of 4, {singles.unlabelled} unlabelled"
        )


def report_catalogue(seeds=range(100, 103)):
    shapes, echoes = catalogue(FLOE)
    canvases = [Canvas(path) for path in files()[DEEP_FILES]]
    cleans = [fishlidar.process_waveforms(one.waveforms, echogram=False) for one in canvases]
    km = sum(clean["distance"][-1].item() for clean in cleans) / 1000
    for seed in seeds:
        seeded = list(enumerate(canvases, 10 * seed))
        table = pd.concat(schools_found(c, shapes, own) for n, c in seeded for own in (n, n + 5))
        shares = table.groupby(table["top_m"] < 1)["found"].agg(["mean", "size"]).round(2)
        print(f"seed {seed}: schools below and at the surface {shares.values.tolist()}")
        for number in (30, 150):
            pairs = zip(seeded, cleans, strict=True)
            painted, found, others, new, schools = sum(
                singles_found(c, echoes, number, n, clean) for (n, c), clean in pairs
            )
            print(
                f"  {number} singles a file: {found / painted:.2f} found, {others / km:.2f}"
                f" others a km, {new / km:.2f} of them new; {schools} new schools in {km:.0f} km"
            )


def report_figures():
    folder = FLOE.with_name("figures")
    for name in ("gulf_schools", "gulf_singles", *LAKE_BEDS):
        found = fishlidar.process_waveforms(figure(folder, name))
        line = f"{name}: surface {found['surface_sample'].notnull().mean().item():.3f}"
        line += "".join(f", {count(found, kind)} {kind.name.lower()}" for kind in Kind)
        if name in LAKE_BEDS:
            first, last = LAKE_BEDS[name]
            line += f", bed {found['bottom_depth'][first : last + 1].notnull().mean().item():.2f}"
        elif name == "gulf_schools":
            line += f", labelled {overlaps(found, GULF_SCHOOLS).any(axis=1)}"
        else:
            hit = overlaps(found, pd.read_csv(folder / "gulf_singles.csv"), Kind.SINGLE)
            line += f", {hit.any(axis=1).sum()} of 39 labelled, {(~hit.any(axis=0)).sum()} others"
        print(line)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("floor", "cover", "labels", "catalogue", "figures"):
        globals()[f"report_{part}"]()
