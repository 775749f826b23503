"""How often the 95% limits of 2 to 8 transects in 1 to 3 strata hold the truth.

python -m benchmarks.few_transects [SURVEYS] [SEED]
"""

import sys

import pandas as pd

from tests.cases.few_transects import run

DESIGNS = [
    [2],
    [3],
    [4],
    [8],
    [2, 2],
    [3, 3],
    [2, 6],
    [4, 4],
    [2, 2, 2],
    [2, 3, 3],
    [1, 3],
    [1, 2, 4],
]

if __name__ == "__main__":
    surveys, seed = map(int, [*sys.argv[1:], *["1000", "1"][len(sys.argv) - 1 :]])
    table = pd.DataFrame(
        {"lines": str(lines), "patchiness": patchiness, **run(lines, patchiness, surveys, seed)}
        for patchiness in (0, 0.3, 0.6, 1)
        for lines in DESIGNS
    ).set_index("lines")
    print(table.round(3).to_string())
    print(table.groupby("patchiness").agg(["min", "mean", "max"]).round(3).to_string())
