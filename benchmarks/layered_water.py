"""How truly schools are weighed in layered water, and in their own shadow in real water.

python -m benchmarks.layered_water [WATERS]
"""

import sys

import numpy as np
import pandas as pd

import fishlidar
from benchmarks.real_water import files, whole_flight
from tests.cases import layered, real_water
from tests.cases.painting import Canvas

# Waters in each of the groups whose figures give a range.
GROUP = 24


def figures(table):
    miss = table["miss"].abs().fillna(np.inf)
    return pd.Series(
        {
            "schools": len(table),
            "median miss": np.exp(miss.median()),
            "within 2": (miss < np.log(2)).mean(),
            "in 2 errors": (miss < 2 * table["error"]).mean(),
            "median error": table["error"].median(),
        }
    )


def main(count=5 * GROUP):
    seeds = range(layered.FIRST_SEED, layered.FIRST_SEED + count)
    waters = {seed: layered.layered_flight_of(seed) for seed in seeds}
    for single in (False, True):
        table = pd.concat(
            layered.schools_weighed(one, 0, seed, single_alpha=single).assign(seed=seed)
            for seed, one in waters.items()
        )
        is_even = table["seed"] % 8 == 0
        rows = {"even": figures(table[is_even]), "layered": figures(table[~is_even])}
        groups = table[~is_even].groupby((table["seed"][~is_even] - seeds[0]) // GROUP)
        rows |= {f"group {number}": figures(part) for number, part in groups}
        print(f"single_alpha = {single}", pd.DataFrame(rows).T.round(3), sep="\n", flush=True)

    print("real: known, steps of the transmission and of α", real_water.steadiness(whole_flight()))
    painted = []
    for canvas in map(Canvas, files()[2:]):
        clean = fishlidar.process_waveforms(canvas.waveforms, echogram=False)
        painted += [real_water.shaded_echoes(canvas, seed, clean) for seed in range(100, 112)]
    table = pd.concat(painted, ignore_index=True)
    kinds = [(table["optical"] > 0).rename("shadow"), (table["top_m"] > 8).rename("below 8 m")]
    print(np.exp(table.groupby(kinds)["miss"].quantile([0.25, 0.5, 0.75])).unstack().round(2))
    print(figures(table).round(3).to_dict())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
