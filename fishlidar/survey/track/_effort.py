"""Which pulses of a flight count, and the intervals of track that they fall in."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.variables import Quality
from fishlidar.survey._settings import SurveySettings
from fishlidar.survey.schools._depths import periods
from fishlidar.survey.track._strata import NOWHERE, Strata
from fishlidar.survey.track._transects import Transects

OFF_EFFORT = -1


@dataclass(frozen=True)
class Effort:
    metres: Floats
    """Track that each pulse stands for; 0 off effort."""
    interval: Ints
    """Each pulse's row in `intervals`, or OFF_EFFORT."""
    intervals: pd.DataFrame
    left_out_km: dict[str, float]
    """Track off effort, by the first reason that applies."""

    def within(self, first: Ints, last: Ints) -> Floats:
        """Metres on effort within each inclusive run of pulses."""
        total = np.concatenate([[0], np.cumsum(self.metres)])
        return total[last + 1] - total[first]


def attenuation_known(flight: xr.Dataset) -> Mask:
    """For each pulse. A file of an earlier release knows it only where it has an α."""
    by_cell = flight["transmission"].variable[:, 0].notnull().values
    pulses = np.diff(flight["cell_first_pulse"].values, append=flight.sizes["pulse"])
    return np.repeat(by_cell, pulses) | ~np.isnan(flight["alpha"].values)


def describe_left_out(left_out_km: Mapping[str, float]) -> str:
    return ", ".join(f"{reason} {km:.3g} km" for reason, km in left_out_km.items())


def measure_effort(
    flight: xr.Dataset, strata: Strata, transects: Transects, settings: SurveySettings
) -> Effort:
    quality = flight["quality"].values
    spacing = np.nan_to_num(flight["spacing"].values.astype(float))
    latitude, longitude = flight["latitude"].values, flight["longitude"].values
    stratum = strata.locate(latitude, longitude)
    stratum = np.where(transects.stratum == NOWHERE, stratum, transects.stratum)
    reasons = {
        str(flag.name).lower().replace("_", " "): quality & flag != 0
        for flag in settings.off_effort
    }
    reasons["no position"] = reasons.get("no position", False) | (
        (stratum == NOWHERE) & np.isnan(latitude)
    )
    reasons["marked off effort"] = transects.off_effort
    reasons["set aside in review"] = np.asarray(flight.get("off_effort", False), bool)
    reasons["off the planned lines" if settings.plan else "transit"] = transects.name == ""
    reasons["outside the strata"] = stratum == NOWHERE
    counted = spacing > 0
    left_out = {}
    for reason, applies in reasons.items():
        if metres := spacing[counted & applies].sum():
            left_out[reason] = metres / 1e3
        counted &= ~applies
    # The spacing of the pulse after a gap includes the gap.
    searched = spacing / (1 + np.maximum(np.asarray(flight.get("missed_before", 0)), 0))
    if metres := (spacing - searched)[counted].sum():
        left_out["missed pulses"] = metres / 1e3

    pulses = np.flatnonzero(counted)
    distance = flight["distance"].values
    keys = (
        distance // (settings.interval_km * 1e3),
        stratum,
        pd.factorize(transects.name)[0],
        np.cumsum(quality & Quality.AFTER_GAP),
    )
    begins = np.any([np.diff(key[pulses], prepend=-2) != 0 for key in keys], axis=0)
    interval = np.full(len(quality), OFF_EFFORT)
    interval[pulses] = np.cumsum(begins) - 1
    starts = np.flatnonzero(begins)
    stops = np.append(starts[1:], len(pulses))[: len(starts)]
    middle = pulses[(starts + stops) // 2]

    weighed = searched * attenuation_known(flight)

    def mean(name: str) -> Floats:
        return pd.Series(flight[name].values[pulses]).groupby(interval[pulses]).mean().to_numpy()

    intervals = pd.DataFrame(
        {
            "stratum": stratum[middle],
            "transect": transects.name[middle],
            "first_pulse": pulses[starts],
            "last_pulse": pulses[stops - 1],
            "time": flight["time"].values[middle],
            "latitude": latitude[middle],
            "longitude": longitude[middle],
            "start_latitude": latitude[pulses[starts]],
            "start_longitude": longitude[pulses[starts]],
            "end_latitude": latitude[pulses[stops - 1]],
            "end_longitude": longitude[pulses[stops - 1]],
            "distance_km": distance[middle] / 1e3,
            "effort_km": np.bincount(interval[pulses], searched[pulses]) / 1e3,
            "echo_effort_km": np.bincount(interval[pulses], weighed[pulses]) / 1e3,
            "alpha_per_m": mean("alpha"),
            "penetration_m": mean("penetration_depth"),
            "sea_floor_m": mean("bottom_depth"),
            "water_depth_m": mean("water_depth" if "water_depth" in flight else "bottom_depth"),
        }
    )
    intervals["period"] = periods(intervals)
    return Effort(np.where(counted, searched, 0), interval, intervals, left_out)
