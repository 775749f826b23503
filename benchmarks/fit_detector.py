"""The detector's main settings, chosen on four real files and judged on the fifth, in turn.

python -m benchmarks.fit_detector
"""

from itertools import product

import numpy as np

import fishlidar
from benchmarks.real_water import DEEP_FILES, count, files
from fishlidar import Kind, Settings
from tests.cases.flights import FLOE
from tests.cases.painting import Canvas, catalogue
from tests.cases.real_water import schools_found, singles_found

NOISE = Settings().detection.noise
# NOAA's own targets in each file, which are no false alarms.
SCHOOLS, SINGLES = (0, 4, 0, 0, 0), (0, 1, 0, 0, 3)


def with_patchiness(factor):
    names = ("fine_multiple", "coarse_multiple", "least_contrast")
    return Settings(detection={"noise": {name: factor * getattr(NOISE, name) for name in names}})


def with_singles(snr, contrast):
    return Settings(detection={"rules": {"min_single_snr": snr, "min_single_contrast": contrast}})


def held_out(name, choices, table, choose):
    """`table` is (choice, file, [painted, found, unlabelled]). Prints each file's verdict."""
    total = np.zeros(3)
    for file in range(table.shape[1]):
        painted, found, unlabelled = np.delete(table, file, axis=1).sum(axis=1).T
        best = choose(found / painted, unlabelled)
        total += table[best, file]
        print(f"{name}, file {file + 2} left out: chose {choices[best]}; gives {table[best, file]}")
    print(f"{name}, held out: {total[1] / total[0]:.2f} found, {total[2]:.0f} unlabelled")


def main():
    shapes, echoes = catalogue(FLOE)
    canvases = [Canvas(path) for path in files()[DEEP_FILES]]

    def schools(settings, file):
        clean = fishlidar.process_waveforms(canvases[file].waveforms, settings, echogram=False)
        found = [schools_found(canvases[file], shapes, 7 * n + file, settings) for n in range(3)]
        hits = np.concatenate([one["found"] for one in found])
        return len(hits), hits.sum(), max(count(clean, Kind.SCHOOL) - SCHOOLS[file], 0)

    def singles(settings, file):
        clean = fishlidar.process_waveforms(canvases[file].waveforms, settings, echogram=False)
        painted, found = singles_found(canvases[file], echoes, 150, file, clean, settings)[:2]
        return painted, found, max(count(clean, Kind.SINGLE) - SINGLES[file], 0)

    factors = (0.7, 0.85, 1, 1.2, 1.4)
    table = np.array([[schools(with_patchiness(one), n) for n in range(5)] for one in factors])
    # The most schools found, with at most five unlabelled ones in four files.
    held_out("schools", factors, table, lambda share, others: np.argmax(share - (others > 5)))
    bounds = list(product((4.5, 5.4, 6.5), (0.16, 0.18, 0.2)))
    table = np.array([[singles(with_singles(*one), n) for n in range(5)] for one in bounds])
    # The fewest unlabelled singles, with 88% found.
    held_out(
        "singles",
        bounds,
        table,
        lambda share, others: np.argmin(others + 1e4 * np.maximum(0.88 - share, 0)),
    )


if __name__ == "__main__":
    main()
