"""Time and peak memory of surveys with large strata and long tables of targets."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import psutil
import shapely

TRANSECTS = 200


def survey(name, *words):
    """Run the command, whose start counts in its time."""
    began, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "fishlidar", "survey", *map(str, words)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
        while run.poll() is None:
            peak = max(peak, run.memory_info().rss)
            time.sleep(0.01)
        refusal = run.stderr.read().decode().strip()
    print(f"{name}: {time.perf_counter() - began:.1f} s, {peak / 1e6:,.0f} MB", refusal, flush=True)


def write_targets(path, count, kind):
    random = np.random.default_rng(0)
    table = {
        "transect": random.integers(TRANSECTS, size=count),
        "kind": kind,
        "latitude": random.uniform(29, 30, count).round(5),
        "longitude": random.uniform(-89, -88, count).round(5),
        "length_m": random.uniform(5, 60, count).round(1),
        "depth_m": np.minimum(random.exponential(8, count), 24).round(1),
        "penetration_m": random.uniform(25, 35, count).round(1),
    }
    pd.DataFrame(table).to_csv(path, index=False)


def write_strata(path, corners):
    """One stratum with a ragged shore."""
    angle = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    radius = 1 + 0.1 * np.sin(40 * angle) + np.random.default_rng(0).normal(0, 1e-4, corners)
    ring = np.column_stack([-88 + radius * np.cos(angle), 29 + radius * np.sin(angle)])
    if path.suffix == ".csv":
        pd.DataFrame(ring, columns=["lon", "lat"]).assign(stratum="shelf").to_csv(path, index=False)
    else:
        layer = geopandas.GeoDataFrame({"stratum": ["shelf"]}, geometry=[shapely.Polygon(ring)])
        layer.set_crs(4326).to_crs(32616 if path.suffix == ".shp" else 4326).to_file(path)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        targets, effort = folder / "targets.csv", folder / "effort.csv"
        rows = {"transect": range(TRANSECTS), "length_km": 50, "stratum": "shelf"}
        pd.DataFrame(rows).to_csv(effort, index=False)
        tables = "--targets", targets, "--effort", effort
        write_targets(targets, 100, "school")
        survey("no strata", *tables)
        for corners in (20_000, 200_000):
            for ending in ("geojson", "shp", "csv"):
                write_strata(strata := folder / f"strata.{ending}", corners)
                survey(f"{corners:,} corners as {ending}", *tables, "--strata", strata)
        for count in (100_000, 1_000_000):
            for kind in ("single", "school"):
                write_targets(targets, count, kind)
                survey(f"{count:,} {kind}s", *tables)


if __name__ == "__main__":
    main()
