"""Single targets, and their aggregations as Churnside et al. (2017) define them."""

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.variables import Kind
from fishlidar.survey.estimates._variance import transect_rate
from fishlidar.survey.schools._schools import small_schools, swath_of
from fishlidar.survey.track._effort import Effort
from fishlidar.survey.track._strata import EARTH

_GAP_KM = 1.0
_FEWEST = 10
_MEANS = ("length_km", "singles_per_km2", "singles")
_AGGREGATION = ["flight", "period", "time", "latitude", "longitude", "singles_seen", *_MEANS]


def find_singles(flight: xr.Dataset, effort: Effort) -> pd.DataFrame:
    """The singles on effort, less those that count as small schools."""

    def values(name: str) -> np.ndarray:
        return flight[f"detection_{name}"].values

    pulse = (values("first_pulse") + values("last_pulse")) // 2
    singles = pd.DataFrame(
        {
            "detection": np.asarray(flight.get("detection_number", np.arange(len(pulse)))),
            **{name: values(name) for name in ("time", "latitude", "longitude")},
            "depth_m": (values("top") + values("bottom")).astype(float) / 2,
            "distance_km": flight["distance"].values[pulse] / 1e3,
            "interval": effort.interval[pulse],
            "swath_m": swath_of(flight),
        }
    )
    wanted = (values("kind") == Kind.SINGLE) & ~small_schools(flight) & (effort.metres[pulse] > 0)
    return singles[wanted]


def find_aggregations(singles: pd.DataFrame) -> pd.DataFrame:
    """Runs of ten or more singles with no step of over 1 km, within a flight and a period."""
    rows = []
    for (flight, period), part in singles.groupby(["flight", "period"]):
        part = part[part["distance_km"].notna() | part["latitude"].notna()]
        part = part.sort_values(["distance_km", "time"], kind="stable")
        east, north = part["longitude"].to_numpy(), part["latitude"].to_numpy()
        step = EARTH.inv(east[:-1], north[:-1], east[1:], north[1:])[2] / 1e3
        # Without positions, the distance along the track serves.
        step = np.where(np.isfinite(step), step, np.diff(part["distance_km"]))
        for run in np.split(np.arange(len(part)), np.flatnonzero(~(step <= _GAP_KM)) + 1):
            if len(run) < _FEWEST:
                continue
            middle, km = part.iloc[run[len(run) // 2]], step[run[:-1]].sum()
            density = len(run) / (km * middle["swath_m"] / 1e3) if km else np.nan
            place = middle[["time", "latitude", "longitude"]]
            # Their published sizes are those of squares, not of the circles in their equation 2.
            rows.append([flight, period, *place, len(run), km, density, density * km**2])
    return pd.DataFrame(rows, columns=_AGGREGATION).astype({"time": "M8[ns]"})


def summarise_singles(singles: pd.DataFrame, aggregations: pd.DataFrame) -> pd.DataFrame:
    """Their Table 2: a row for day and one for night, with standard errors of the means."""
    rows = []
    for period, part in singles.groupby("period"):
        groups = aggregations[aggregations["period"] == period]
        row = {
            "period": period,
            "singles_seen": len(part),
            "aggregations": len(groups),
            "aggregated_share": groups["singles_seen"].sum() / len(part),
        }
        for values in (part["depth_m"], *(groups[name].astype(float) for name in _MEANS)):
            row |= {f"{values.name}": values.mean(), f"{values.name}_se": values.sem()}
        rows.append(row | {"depth_m_se": _depth_error(part.dropna(subset="depth_m"))})
    return pd.DataFrame(rows)


def _depth_error(singles: pd.DataFrame) -> float:
    """Singles of one transect or flight lie at like depths, so the greatest of three errors."""
    errors = [singles["depth_m"].sem()]
    for unit in ("transect", "flight") if len(singles) else ():
        depths = singles.groupby(unit)["depth_m"]
        errors.append(transect_rate(depths.sum(), depths.count()).se)
    return float(np.fmax.reduce(errors))
