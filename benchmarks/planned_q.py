"""The q that `plan depth` gives, against the share of simulated schools that are found."""

from pathlib import Path
from tempfile import TemporaryDirectory

import fishlidar
from fishlidar.hil_sim import Simulator, load_scene
from fishlidar.planning import Stock, plan_depth, plan_depth_from
from tests.cases.survey_end_to_end import detect

LAYERED = load_scene("floe-like").changed(populations=[])
PLAIN = LAYERED.changed(water={"alpha_per_m": 0.13}, layers=[])
CASES = [("layered", LAYERED, 4, 12), ("no layers", PLAIN, 4, 12), ("no layers", PLAIN, 58, 39)]
SCHOOLS = {"schools_per_km2": 130, "thickness_m": 5, "diameters_m": [30], "packing_cv": 1.55}


def main() -> None:
    for name, water, packing, mean_depth_m in CASES:
        stock = Stock.from_mean(13, packing, mean_depth_m)
        population = SCHOOLS | {"packing_per_m3": packing, "mean_depth_m": mean_depth_m}
        simulator = Simulator(water.changed(seed=5, duration_s=500, populations=[population]))
        with TemporaryDirectory() as folder:
            empty = detect(Simulator(water.changed(duration_s=50)), Path(folder, "empty.nc"))
            table = fishlidar.detections_table(detect(simulator, Path(folder, "stocked.nc")))
        seen = table[table["kind"] == "school"]
        crossed = simulator.truth().query("kind == 'school' and length_m > 0")
        found = sum(
            (
                (seen["first_pulse"] <= one.last_pulse)
                & (seen["last_pulse"] >= one.first_pulse)
                & (seen["top_m"] < one.bottom_m)
                & (seen["bottom_m"] > one.top_m)
            ).any()
            for one in crossed.itertuples()
        )
        lo = plan_depth(stock, float(empty["alpha"].median()), 3, water.profile).values["q"]
        own = plan_depth_from(empty, name, stock, 30, 0.13).values["q"]
        print(
            f"{name}, {packing} per m³ at {mean_depth_m} m: Lo {lo:.2f}, by the limit {own:.2f},"
            f" found {found} of {len(crossed)} ({found / len(crossed):.2f})"
        )


if __name__ == "__main__":
    main()
