"""Biomass of a simulated population, through waveforms, detection and the survey estimate.

python -m benchmarks.survey_end_to_end [FLIGHTS] [PULSES]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from tests.cases.survey_end_to_end import (
    SCENES,
    fly,
)


def compare(flights: pd.DataFrame) -> pd.DataFrame:
    """Mean estimate over each truth, with its standard error."""
    rows = {}
    for way in ("echo", "area"):
        estimate, row = flights[f"biomass_{way}_t"], {}
        for truth in ("population", "under_track"):
            true = flights[f"{way}_{truth}"]
            row[truth] = ratio = estimate.mean() / true.mean()
            row[f"{truth}_error"] = (estimate - ratio * true).sem() / true.mean()
        rows[f"biomass from {way}"] = row
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 12
    pulses = int(sys.argv[2]) if len(sys.argv) > 2 else 45_000
    for title, scene in SCENES.items():
        km = pulses * scene.pulse_spacing_m / 1e3
        with TemporaryDirectory() as folder:
            path = Path(folder) / "flight.nc"
            flights = pd.DataFrame(fly(scene, km, seed, path) for seed in range(count))
        print(
            f"\n{title}: {count} flights of {km:g} km, {flights['schools_seen'].sum()} schools"
            f" seen\n{compare(flights).round(3)}",
            flush=True,
        )
