"""The sea floor, land, cloud and the detector on real water.

python -m benchmarks.real_water [floor] [cover] [labels] [catalogue] [surface] [figures]
"""

import sys

import numpy as np
import pandas as pd
import xarray as xr

import fishlidar
from fishlidar import Kind
from tests.cases.figures import figure
from tests.cases.flights import FLOE, overlaps
from tests.cases.painting import Canvas, catalogue
from tests.cases.real_water import (
    GULF_SCHOOLS,
    LAKE_BEDS,
    against_the_chart,
    bright_schools_found,
    covers,
    layers_followed,
    schools_found,
    singles_found,
    thinned,
    under_cover,
)

# The first file has no water to put a target in: its floor is 3 m down.
DEEP_FILES = slice(1, None)


def files(floe=FLOE):
    return sorted(floe.glob("*.png"))


def count(detections, kind):
    return int((detections["detection_kind"] == kind).sum())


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


def report_surface(seeds=range(100, 103)):
    shapes, canvases = thinned(catalogue(FLOE)[0]), [Canvas(path) for path in files()[DEEP_FILES]]
    for seed in seeds:
        draws = list(enumerate(3 * canvases, 100 * seed))
        bright = pd.concat(bright_schools_found(canvas, n) for n, canvas in draws)
        thin = pd.concat(schools_found(canvas, shapes, n) for n, canvas in draws)
        tops = bright["top_error"].quantile([0.05, 0.95]).round(2).tolist()
        print(
            f"seed {seed}: {bright['weighed'].mean():.3f} of {len(bright)} bright schools have an"
            f" echo, with tops out by {tops};"
            f" {thin['found'].mean():.3f} of {len(thin)} thin ones are found"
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
    for part in sys.argv[1:] or ("floor", "cover", "labels", "catalogue", "surface", "figures"):
        globals()[f"report_{part}"]()
