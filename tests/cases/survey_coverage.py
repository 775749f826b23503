"""Surveys simulated school by school.

Round schools are scattered over a region, parallel transects cut chords through them, and each is
detected or not by its brightness, size and depth. The result is laid out as a detections file and
goes through `estimate_survey` as any other. No waveforms are made, and so no shadows or clutter.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.calibration import load_profile
from fishlidar.core.variables import DETECTIONS_FILE, Kind, Quality
from fishlidar.survey import SurveySettings, estimate_survey

SPACING_M, CELL_PULSES, GATE_M, GATES = 50.0, 5, 1.0, 60
FOOTPRINT_M, THICKNESS_M, THRESHOLD = 5.28, 5.0, 5.0
METRES_PER_DEGREE = 111_000.0
# Lo's Table 1, and a sardine of 13 cm in the cross-polarised channel.
DIAMETERS_M = np.arange(10.0, 400.0, 20.0)
SHARES = np.array([9906, 9002, 1822, 706, 824, 178, 217, 50, 40, 51, 19, 7, 3, 1, 2, 1, 3, 0, 0, 2])
SHARES = SHARES / SHARES.sum()
FISH_T, FISH_BACKSCATTER = 0.008 * 13**3 / 1e6, 0.1 * 0.13**2 * 0.13 * 0.3 / np.pi
PACKING, PACKING_CV = 4.0, 1.55


@dataclass(frozen=True)
class Scenario:
    schools_per_km2: float
    transects: int = 10
    transect_km: float = 40.0
    mean_depth_m: float = 12.0
    depths: str = "fit"
    """How the survey comes by the depths. It is flown by night, for which Lo has 12 m."""
    group_km: float | None = None
    """Schools gather in discs of this diameter, which cover about a quarter of the sea."""

    def truth_per_km2(self) -> dict[str, float]:
        area = np.pi / 4 * DIAMETERS_M**2
        per_school = {
            "biomass_echo_t": SHARES @ area * THICKNESS_M * PACKING * FISH_T,
            "biomass_area_t": SHARES @ 10 ** (1.329 * np.log10(area) + 0.428) / 1e3,
            "schools": 1.0,
        }
        return {name: value * self.schools_per_km2 for name, value in per_school.items()}


def detections_of(schools: pd.DataFrame, pulses: dict, limit: np.ndarray) -> xr.Dataset:
    """A calibrated detections file. `schools` has at least `detection_*` positions and sizes."""
    count = len(pulses["quality"])
    first = np.arange(0, count, CELL_PULSES)
    middle = (schools["first_pulse"] + schools["last_pulse"]).to_numpy(int) // 2
    time = np.datetime64("2024-03-20T00:00", "ns") + np.arange(count) * np.timedelta64(600, "ms")
    values = {
        "file_name": [],
        "file_sha256": [],
        "depth": (np.arange(GATES) + 0.5) * GATE_M,
        "time": time,
        "distance": np.arange(count) * SPACING_M,
        "spacing": SPACING_M,
        "penetration_depth": 25.0,
        "cell_first_pulse": first,
        "cell_last_pulse": np.minimum(first + CELL_PULSES, count) - 1,
        "cell_excess": 0.0,
        "detection_limit": limit,
        "detection_kind": Kind.SCHOOL,
        "detection_edge": 0,
        "detection_time": time[middle],
        "detection_latitude": pulses["latitude"][middle],
        "detection_longitude": pulses["longitude"][middle],
        **pulses,
        **{f"detection_{name}": column.to_numpy() for name, column in schools.items()},
    }
    sizes = dict(file=0, depth=GATES, pulse=count, detection=len(schools), cell=len(first))  # noqa: C408
    variables = {}
    for name, variable in DETECTIONS_FILE.items():
        if not name.startswith(("preview", "outline")) and (
            name in values or variable.dtype[0] == "f"
        ):
            shape = [sizes[dim] for dim in variable.dims]
            variables[name] = (
                variable.dims,
                np.full(shape, values.get(name, np.nan), variable.dtype),
            )
    return xr.Dataset(
        variables,
        attrs={
            "format_version": 1,
            "instrument_profile": load_profile("floe-2011").model_dump_json(),
            "method": "matched",
            "backscatter_calibration": "absolute",
            "distance_source": "positions",
            "searched_channel": "cross",
        },
    )


def _limit(alpha: np.ndarray, centre_m: np.ndarray) -> np.ndarray:
    """Patchy water sets the limit near the surface, and receiver noise below."""
    return np.hypot(5e-6, 2e-7 * np.exp(2 * alpha * centre_m))


def _group_cover(scenario: Scenario, x: np.ndarray, y: np.ndarray, rng) -> np.ndarray:
    """Density of schools at each pulse, over its expectation."""
    if scenario.group_km is None:
        return np.ones(len(x))
    radius, cover = scenario.group_km * 500, 0.25
    low, high = np.array([x.min(), y.min()]) - radius, np.array([x.max(), y.max()]) + radius
    groups = rng.poisson(cover * np.prod(high - low) / (np.pi * radius**2))
    centres = rng.uniform(low, high, (groups, 2))
    return sum((np.hypot(x - cx, y - cy) < radius for cx, cy in centres), np.zeros(len(x))) / cover


def simulate_flight(scenario: Scenario, rng: np.random.Generator) -> xr.Dataset:
    per_transect = round(scenario.transect_km * 1e3 / SPACING_M)
    leg, step = np.divmod(np.arange(scenario.transects * per_transect), per_transect)
    x = leg * 15_000.0 + 1000
    y = np.where(leg % 2, per_transect - 1 - step, step) * SPACING_M + 35_000
    alpha = 0.1 + 0.1 * y / y.max()

    # Every school whose centre lies within this strip may touch the beam.
    strip_m = DIAMETERS_M[-1] + FOOTPRINT_M
    expected = scenario.schools_per_km2 / 1e6 * strip_m * SPACING_M
    pulse = np.repeat(np.arange(len(x)), rng.poisson(expected * _group_cover(scenario, x, y, rng)))
    radius = rng.choice(DIAMETERS_M, len(pulse), p=SHARES) / 2
    offset = rng.uniform(-strip_m / 2, strip_m / 2, len(pulse))
    across = offset[:, None] + np.linspace(-0.5, 0.5, 21) * FOOTPRINT_M
    chords = 2 * np.sqrt(np.maximum(radius[:, None] ** 2 - across**2, 0))
    touched = chords.any(axis=1)
    pulse, length, mean_chord = pulse[touched], chords[touched].max(1), chords[touched].mean(1)

    variance = np.log1p(PACKING_CV**2)
    packing = rng.lognormal(np.log(PACKING) - variance / 2, np.sqrt(variance), len(pulse))
    top = rng.exponential(scenario.mean_depth_m, len(pulse))
    backscatter = packing * FISH_BACKSCATTER * mean_chord / length
    centre = np.minimum(top + THICKNESS_M / 2, GATES * GATE_M)
    snr = THRESHOLD * backscatter * np.sqrt(np.minimum(length, 120) / 30)
    snr /= _limit(alpha[pulse], centre)
    # The noise that decides whether a school is found is also in its measured echo.
    measured = 1 + rng.standard_normal(len(pulse)) / snr
    schools = pd.DataFrame(
        {
            "first_pulse": pulse,
            "last_pulse": pulse,
            "top": top,
            "bottom": top + THICKNESS_M,
            "length": length,
            "backscatter": backscatter * measured,
            "echo": backscatter * measured * length * THICKNESS_M,
            "snr": snr * measured,
            "score": snr * measured / THRESHOLD,
        }
    )
    pulses = {
        "latitude": y / METRES_PER_DEGREE,
        "longitude": x / METRES_PER_DEGREE,
        "quality": np.where(step < 20, Quality.TURN, 0),
        "alpha": alpha,
    }
    limit = _limit(alpha[::CELL_PULSES, None], (np.arange(GATES) + 0.5) * GATE_M)
    found = (schools["snr"] > THRESHOLD) & (centre < GATES * GATE_M)
    return detections_of(schools[found], pulses, limit)


def run(scenario: Scenario, surveys: int, seed: int = 0) -> pd.DataFrame:
    """For each quantity: mean estimate over truth, and how the intervals stand to the truth."""
    settings = SurveySettings(depths=scenario.depths, area_km2=1000, fish={"correct_shadow": False})
    rng = np.random.default_rng(seed)
    totals = pd.DataFrame(
        estimate_survey(simulate_flight(scenario, rng), settings).total for _ in range(surveys)
    )
    rows = {}
    for name, truth in scenario.truth_per_km2().items():
        mean, low, high = (totals[f"{name}_per_km2{end}"] for end in ("", "_low", "_high"))
        rows[name] = {
            "schools_seen": totals["schools_seen"].mean(),
            "mean_over_truth": mean.mean() / truth,
            "covered": ((low <= truth) & (truth <= high)).mean(),
            "too_low": (high < truth).mean(),
            "too_high": (low > truth).mean(),
        }
    return pd.DataFrame(rows).T
