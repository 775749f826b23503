"""How closely the three bench calibrations, run in order, find the simulator's hidden constants.

python -m benchmarks.calibration_recovery [SEEDS]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from fishlidar.hil_sim import record_bench
from tests.cases.calibration_recovery import SCENES, calibrated, errors


def main(seeds=10):
    rows = []
    for name, scene in SCENES.items():
        for seed in range(int(seeds)):
            with TemporaryDirectory() as folder:
                record_bench(scene.changed(seed=seed), folder)
                for form, suffix in (("tables", ""), ("recordings", "-recordings")):
                    found = calibrated(Path(folder), scene.profile, suffix)
                    for pair in zip(found.channels, scene.true_profile.channels, strict=True):
                        rows.append({"profile": name, "from": form} | errors(*pair))
    print(f"Worst error in {seeds} seeds, in per cent")
    print((100 * pd.DataFrame(rows).groupby(["profile", "from"]).max().T).round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
