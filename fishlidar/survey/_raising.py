"""Densities and totals, with their intervals, for each stratum and for the whole survey."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishlidar.calibration import AreaRegression
from fishlidar.core.arrays import Floats, Mask
from fishlidar.formats import Region
from fishlidar.survey._bootstrap import Bootstrap
from fishlidar.survey._settings import SurveySettings

# What is estimated: the column of its density, and that of the track on which it can be measured.
# The echo is a mean, so it has no total.
QUANTITIES = {
    "schools": ("schools_per_km2", "effort_km"),
    "biomass_area_t": ("biomass_area_t_per_km2", "effort_km"),
    "biomass_echo_t": ("biomass_echo_t_per_km2", "echo_effort_km"),
    "echo": ("echo", "echo_effort_km"),
}
_ENDS = ("", "_low", "_high")


def add_densities(intervals: pd.DataFrame, schools: pd.DataFrame) -> pd.DataFrame:
    """Lo's estimator on each interval alone."""
    where = schools["interval"].to_numpy()
    densities = {}
    for name, (column, effort) in QUANTITIES.items():
        shares = np.bincount(where, schools[f"{name}_per_km"].fillna(0), len(intervals))
        densities[column] = shares / intervals[effort].replace(0, np.nan)
    return intervals.assign(schools_seen=np.bincount(where, minlength=len(intervals)), **densities)


def raise_to_strata(
    intervals: pd.DataFrame,
    schools: pd.DataFrame,
    regions: Sequence[Region],
    min_effort_km: float,
    settings: SurveySettings,
    regression: AreaRegression,
) -> tuple[pd.DataFrame, dict[str, float]]:
    """A row for each stratum, and the estimates for all that could be raised.

    If none could, the whole survey has densities and no totals.
    """
    stratum = intervals["stratum"].to_numpy()
    effort = np.bincount(stratum, intervals["effort_km"], len(regions))
    areas = np.array([region.area_km2 for region in regions])
    raised = (effort > 0) & (effort >= min_effort_km) & np.isfinite(areas)
    # Without an area, a stratum weighs as much as its track is long.
    weights = np.where(raised, areas, effort)

    def estimate(chosen: Mask, area_km2: float) -> dict[str, float]:
        part, seen = intervals[chosen], schools[chosen[schools["interval"].to_numpy()]]
        log_errors = {
            "biomass_area_t": regression.log_error(
                seen["area_m2"].to_numpy(), seen["biomass_area_t_per_km"].to_numpy()
            ),
            "biomass_echo_t": math.sqrt(math.log1p(settings.fish.calibration_cv**2)),
        }
        found = _describe(part, seen)
        for name, (column, _) in QUANTITIES.items():
            density = _density(part, name, weights, log_errors.get(name, 0.0), settings)
            found |= {column + end: value for end, value in zip(_ENDS, density, strict=True)}
            if name != column:
                found |= {name + end: found[column + end] * area_km2 for end in _ENDS}
        return found

    rows = []
    for number, region in enumerate(regions):
        row = {"stratum": region.name, "area_km2": region.area_km2, "effort_km": 0.0}
        area_km2 = region.area_km2 if raised[number] else math.nan
        found = estimate(stratum == number, area_km2) if effort[number] else {}
        rows.append({**row, "schools_seen": 0, **found, "raised": np.int8(raised[number])})
    counted = raised[stratum] if raised.any() else stratum >= 0
    area_km2 = float(areas[raised].sum()) or math.nan
    return pd.DataFrame(rows), {"area_km2": area_km2, **estimate(counted, area_km2)}


def _describe(intervals: pd.DataFrame, schools: pd.DataFrame) -> dict[str, float]:
    measured_km = float(intervals["echo_effort_km"].sum())
    alpha_km = float((intervals["alpha_per_m"] * intervals["echo_effort_km"]).sum())
    counts = schools["schools_per_km"]
    return {
        "effort_km": float(intervals["effort_km"].sum()),
        "echo_effort_km": measured_km,
        "schools_seen": len(schools),
        "alpha_per_m": alpha_km / measured_km if measured_km else math.nan,
        # Schools seen over schools estimated, which is what Lo's one q stands for.
        "q": float(counts @ schools["q"] / counts.sum()) if len(schools) else math.nan,
    }


def _density(
    intervals: pd.DataFrame, name: str, weights: Floats, log_error: float, settings: SurveySettings
) -> tuple[float, float, float]:
    """The mean density and its limits. A stratum where it was not measured takes that mean."""
    column, effort = QUANTITIES[name]
    known = intervals[column].notna().to_numpy()
    if not known.any():
        return math.nan, math.nan, math.nan
    density, km, stratum = (intervals[key].to_numpy()[known] for key in (column, effort, "stratum"))
    share = weights[stratum] * km / np.bincount(stratum, km)[stratum]
    share /= share.sum()
    bootstrap = Bootstrap(
        settings.segments, settings.replicates, settings.confidence, settings.seed
    )
    return float(density @ share), *bootstrap.limits(density * share, share, stratum, log_error)
