"""A survey as the tables that R's Distance, dsm and sdmTMB read. Lengths are in km."""

import numpy as np
import pandas as pd
from pyproj import Proj

from fishlidar.survey._result import Survey
from fishlidar.survey.track._strata import project

_COVARIATES = ["flight", "period", "alpha_per_m", "penetration_m", "water_depth_m"]
_DENSITIES = ["schools_per_km2", "singles_per_km2", "echo", "biomass_echo_t_per_km2"]
_GRID_CELLS = 2500


def exchange_tables(survey: Survey) -> dict[str, pd.DataFrame]:
    """By name. Without positions there is no sdmtmb, and without polygons no grid."""
    intervals, schools = survey.intervals, survey.schools
    if intervals.empty:
        return {}
    segments = pd.DataFrame(
        {
            "Sample.Label": intervals["interval"],
            "Transect.Label": intervals["transect"],
            "Region.Label": intervals["stratum"],
            "Effort": intervals["effort_km"],
        }
    ).join(intervals.filter(["latitude", "longitude", *_COVARIATES]))
    # The beam is a strip, so every distance is 0. A school's size is the number of schools' centres
    # in the strip that it stands for, which allows for its width and for q.
    observations = pd.DataFrame(
        {
            "object": np.arange(len(schools)) + 1,
            "Sample.Label": schools["interval"],
            "size": schools["stands_for_per_km"] * schools["swath_m"] / 1e3,
            "distance": 0.0,
            "half_width": schools["swath_m"] / 2e3,
        }
    )
    tables = {"distance": _flat(survey, observations), "dsm-observations": observations}
    placed = intervals["latitude"].notna() & intervals["longitude"].notna()
    if placed.any():
        x, y, projection = project(
            intervals["latitude"].to_numpy(), intervals["longitude"].to_numpy()
        )
        segments = segments.assign(x=x, y=y)
        columns = ["transect", "stratum", "latitude", "longitude", "effort_km", *_COVARIATES]
        tables["sdmtmb"] = intervals.filter([*columns, "schools_seen", *_DENSITIES]).assign(
            X=x, Y=y, year=intervals["time"].dt.year.astype("Int64"), projection=projection.srs
        )[placed]
        if any(region.outlines for region in survey.regions) and survey.strata["raised"].any():
            tables["grid"] = _grid(survey, projection)
    return tables | {"dsm-segments": segments}


def _flat(survey: Survey, observations: pd.DataFrame) -> pd.DataFrame:
    """Distance's flat file, in which a transect with no school has one row with no distance."""
    raised = survey.strata[survey.strata["raised"] == 1].set_index("stratum")["area_km2"]
    efforts = survey.intervals.groupby(["stratum", "transect"], sort=False)["effort_km"].sum()
    samples = efforts.rename_axis(["Region.Label", "Sample.Label"]).reset_index(name="Effort")
    # With an area of 0, Distance gives densities alone.
    samples.insert(1, "Area", samples["Region.Label"].map(raised).fillna(0))
    labels = {"Region.Label": survey.schools["stratum"], "Sample.Label": survey.schools["transect"]}
    flat = samples.merge(observations.assign(**labels), how="left", on=list(labels))
    # Distance wants a label that no other stratum has.
    shared = flat.groupby("Sample.Label")["Region.Label"].transform("nunique") > 1
    flat.loc[shared, "Sample.Label"] += " in " + flat.loc[shared, "Region.Label"]
    return flat.astype({"object": "Int64"})


def _grid(survey: Survey, projection: Proj) -> pd.DataFrame:
    """Cells to predict on, whose areas add up to that of each stratum in the total."""
    parts = []
    for region, raised in zip(survey.regions, survey.strata["raised"], strict=True):
        if not raised:
            continue
        corners = np.array(projection(*np.concatenate(region.outlines).T))
        side = np.sqrt(np.ptp(corners, axis=1).prod() / _GRID_CELLS)
        axes = (np.arange(one.min() + side / 2, one.max(), side) for one in corners)
        x, y = (axis.ravel() for axis in np.meshgrid(*axes))
        longitude, latitude = projection(x, y, inverse=True)
        inside = region.contains(latitude, longitude)
        cells = {"X": x, "Y": y, "x": x, "y": y, "latitude": latitude, "longitude": longitude}
        area_km2 = region.area_km2 / max(inside.sum(), 1)
        parts.append(pd.DataFrame(cells)[inside].assign(stratum=region.name, area=area_km2))
    return pd.concat(parts, ignore_index=True)
