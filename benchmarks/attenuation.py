"""How well α is measured in simulated water, and how often its error covers the truth.

Run as `python -m benchmarks.attenuation`.
"""

import numpy as np

from tests.cases.attenuation import ROUGH, measure

ALPHAS = (0.05, 0.1, 0.2, 0.3)
SEEDS = 6
CASES = {
    "even water": {},
    "waves, glint, daylight": ROUGH,
    "a layer at 8 m": {"layers": [{"depth_m": 8, "thickness_m": 3, "contrast": 2}]},
    "a bottom at 10 m": {"bottom": [{"depth_m": 10, "relief_m": 0.3}]},
    "schools over 30% of the track": {
        "schools": [
            {"start_m": start, "length_m": 60, "top_m": 3 + start % 7, "thickness_m": 4}
            | {"contrast": 3}
            for start in range(50, 5400, 200)
        ]
    },
    "10% patchiness": {"water": {"patchiness": 0.1, "alpha_variation": 0.1}},
}


def main():
    print("| Water | Median error at α = 0.05, 0.1, 0.2, 0.3 | Known | In 1 error | In 2 errors |")
    print("|---|---|---|---|---|")
    for name, changes in CASES.items():
        results = [
            measure(alpha, changes, range(SEEDS * index, SEEDS * (index + 1)))
            for index, alpha in enumerate(ALPHAS)
        ]
        errors = ", ".join(f"{np.nanmedian(ratio) - 1:+.1%}" for ratio, _ in results)
        departure = np.abs(np.concatenate([departure for _, departure in results]))
        known = departure[~np.isnan(departure)]
        print(
            f"| {name} | {errors} | {len(known) / len(departure):.0%}"
            f" | {(known < 1).mean():.0%} | {(known < 2).mean():.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
