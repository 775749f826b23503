"""Biomass from the echo of dense schools, on waveforms that share no code with the product.

python -m benchmarks.survey_shading [SCHOOLS] [SEEDS]
"""

import sys

import pandas as pd

from tests.cases.survey_shading import (
    POPULATIONS,
    compare,
    fly,
)

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 256
    seeds = range(int(sys.argv[2]) if len(sys.argv) > 2 else 3)
    for title, stock in POPULATIONS.items():
        for spread in (0, 1.55):
            rows = [compare(*fly(stock, count, seed, spread), stock) for seed in seeds]
            print(f"\n{title}, packing CV {spread}\n{pd.DataFrame(rows).round(2)}", flush=True)
