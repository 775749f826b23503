"""A survey as the tables that R's Distance, dsm and sdmTMB read. Lengths are in km."""

from pathlib import Path
from string import Template

import numpy as np
import pandas as pd
from pyproj import Proj

from fishlidar.survey._result import Survey
from fishlidar.survey.estimates._variance import Units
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
            "size": schools["stands_for_per_km"] * schools["swath_m"].max() / 1e3,
            "distance": 0.0,
            "half_width": schools["swath_m"].max() / 2e3,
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
        # A leading + would be guarded as a spreadsheet's formula, and R's sf would refuse that.
        srs = f"type=crs {projection.srs}"
        tables["sdmtmb"] = intervals.filter([*columns, "schools_seen", *_DENSITIES]).assign(
            X=x, Y=y, year=intervals["time"].dt.year.astype("Int64"), projection=srs
        )[placed]
        if any(region.outlines for region in survey.regions) and survey.strata["raised"].any():
            tables["grid"] = _grid(survey, projection)
    return tables | {"dsm-segments": segments}


def r_script(survey: Survey) -> str:
    """What gives the survey's density of schools again, from the flat file."""
    total = survey.total
    return Template(Path(__file__).with_name("estimate.R").read_text("utf-8")).safe_substitute(
        variance="O2" if survey.settings.design == "systematic" else "R2",
        density=f"{total['schools_per_km2']:.7g}",
        cv=f"{total['schools_cv']:.7g}",
        q_cv=f"{total['q_cv']:.7g}",
    )


def _flat(survey: Survey, observations: pd.DataFrame) -> pd.DataFrame:
    """Distance's flat file, with the strata and sampling units that the survey itself used.

    A unit with no school has one row with no distance.
    """
    intervals, settings = survey.intervals, survey.settings
    areas = survey.strata[survey.strata["raised"] == 1].set_index("stratum")["area_km2"]
    parts = []
    for name, part in intervals.groupby("stratum") if len(areas) else [("survey", intervals)]:
        units = Units(part, settings.segments, settings.design)
        labels = [f"piece {n + 1}" for n in units.unit] if units.in_pieces else part["transect"]
        # With an area of 0, Distance gives densities alone.
        names = {"Region.Label": name, "Area": areas.get(name, 0), "Sample.Label": labels}
        parts.append(part.assign(**names).iloc[np.argsort(units.unit, kind="stable")])
    rows = pd.concat(parts)
    # Distance wants a label that no other stratum has.
    shared = rows.groupby("Sample.Label")["Region.Label"].transform("nunique") > 1
    rows.loc[shared, "Sample.Label"] += " in " + rows.loc[shared, "Region.Label"]
    keys = ["Region.Label", "Area", "Sample.Label"]
    samples = rows.groupby(keys, sort=False)["effort_km"].sum().reset_index(name="Effort")
    label = observations["Sample.Label"].map(rows.set_index("interval")["Sample.Label"])
    seen = observations.assign(**{"Sample.Label": label.astype(samples["Sample.Label"].dtype)})
    return samples.merge(seen, how="left", on="Sample.Label").astype({"object": "Int64"})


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
