"""A survey's observations, from a table of targets and a table of effort."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fishlidar.core.errors import InputError
from fishlidar.formats import Region, Table, read_table
from fishlidar.survey._settings import SurveySettings
from fishlidar.survey.observations._integration import CELL_COLUMNS
from fishlidar.survey.observations._observations import Observations
from fishlidar.survey.observations._targets import read_targets
from fishlidar.survey.schools._depths import periods
from fishlidar.survey.schools._mixture import Mixture
from fishlidar.survey.schools._shading import add_fish
from fishlidar.survey.schools._visibility import STEP_M, Visibility, within
from fishlidar.survey.track._strata import Polygons, Strata

_NOAA_SWATH_M = 5.0
_SHARED = ["flight", "detection", "time", "latitude", "longitude"]
_SHARED += ["transect", "period", "interval", "swath_m"]


def observe_tables(
    paths: Sequence[Path], effort: Path | None, settings: SurveySettings
) -> Observations:
    targets, files = read_targets(paths)
    swath_m = settings.swath_m or _NOAA_SWATH_M
    targets = targets.assign(
        detection=targets.index,
        depth_m=targets["depth_m"].abs(),
        period=periods(targets),
        interval=-1,
        swath_m=swath_m,
    )
    cautions = list(_cautions(targets))
    targets = targets[targets["kind"].isin(["school", "single"])]
    intervals, strata = pd.DataFrame(), Strata()
    if effort:
        intervals, strata = _read_effort(effort, settings)
        targets = _on_transects(targets, intervals, effort)
    listed = targets[targets["kind"] == "school"].reset_index(drop=True)
    schools = listed[[*_SHARED, "chord_m", "section_echo"]].assign(
        top_m=listed["depth_m"],
        bottom_m=listed["depth_m"] + listed["height_m"],
        section_m2=listed["chord_m"] * listed["height_m"],
        contrast=np.nan,
        echo_error=np.nan,
        transmission_error=np.nan,
        on_effort=1.0,
        cut=np.int8(0),
        saturated=np.int8(0),
    )
    fish = Mixture(settings, "cross")
    singles = targets.loc[targets["kind"] == "single", [*_SHARED, "depth_m"]]
    return Observations(
        intervals,
        add_fish(schools, fish, False, None),
        singles.assign(distance_km=np.nan).reset_index(drop=True),
        pd.DataFrame(columns=["flight", *CELL_COLUMNS], dtype=float),
        _visibility(listed, settings),
        strata,
        fish,
        inputs=[*files, *([effort] if effort else [])],
        assumptions=[f"The swath is {swath_m:g} m wide (swath_m)."],
        cautions=cautions,
    )


def _visibility(schools: pd.DataFrame, settings: SurveySettings) -> Visibility:
    """Every school is seen down to its penetration depth, or to the usual one of the others."""
    known = schools["penetration_m"].dropna()
    reach = schools["penetration_m"].fillna(known.median() if len(known) else 0).to_numpy()
    top = schools["depth_m"].to_numpy()
    deepest = np.fmax(settings.water_depth_m or np.inf, top + STEP_M)
    # A school listed below its penetration depth cannot be fitted.
    top = np.where(top > reach, np.nan, top)
    return Visibility(within(settings.surface_m, np.minimum(reach, deepest)), top, deepest)


def _read_effort(path: Path, settings: SurveySettings) -> tuple[pd.DataFrame, Strata]:
    table = read_table(path, ["transect", "length_km"])
    period = [name.casefold() or "unknown" for name in table.names("period", optional=True)]
    for row, name in enumerate(period):
        if name not in ("day", "night", "unknown"):
            raise table.error(row, f"period is '{name}', but must be day or night")
    strata, stratum = _strata(table, settings)
    km = table.numbers("length_km", above=0)
    intervals = pd.DataFrame(
        {
            "flight": [name or "table" for name in table.names("flight", optional=True)],
            "interval": np.arange(len(table)),
            "stratum": stratum,
            "transect": table.names("transect"),
            "period": period,
            "time": table.times("time", optional=True),
            "latitude": table.numbers("latitude", optional=True, minimum=-90, maximum=90),
            "longitude": table.numbers("longitude", optional=True, minimum=-180, maximum=360),
            "effort_km": km,
            "echo_effort_km": km,
            "alpha_per_m": np.nan,
        }
    )
    intervals["period"] = intervals["period"].where(
        intervals["period"] != "unknown", periods(intervals)
    )
    for row in np.flatnonzero(pd.Index(_keys(intervals)).duplicated()).tolist():
        raise table.error(row, f"transect '{intervals['transect'][row]}' is listed twice")
    return intervals, strata


def _strata(table: Table, settings: SurveySettings) -> tuple[Strata, list[int]]:
    """The regions, with areas from polygons, the table or the settings; and each row's region."""
    labels = table.names("stratum", optional=True)
    if any(labels) and not all(labels):
        raise table.error(labels.index(""), "stratum is empty")
    strata = Polygons(settings.strata) if settings.strata else Strata()
    if not settings.strata:
        areas = pd.Series(table.numbers("area_km2", optional=True, above=0))
        strata.regions = []
        for label, stated in areas.groupby(
            np.array([name.casefold() for name in labels]), sort=False
        ):
            row = int(stated.index[0])
            if stated.nunique() > 1:
                raise table.error(row, f"'{label or 'the region'}' has more than one area_km2")
            area_km2 = settings.area_km2 or float(stated.max())
            strata.regions.append(Region(labels[row] or "region", [], area_km2=area_km2))
        if settings.area_km2 and len(strata.regions) > 1:
            raise InputError(
                f"{table.path}: several strata cannot share one area; give each an area_km2 in this"
                " table, or a polygon in --strata"
            )
    names = [region.name.casefold() for region in strata.regions]
    if not any(labels) and len(names) == 1:
        return strata, [0] * len(labels)
    for row, label in enumerate(labels):
        if label.casefold() not in names:
            raise table.error(row, f"stratum '{label}' is not among those of {settings.strata}")
    return strata, [names.index(label.casefold()) for label in labels]


def _keys(table: pd.DataFrame) -> list[tuple[str, str]]:
    return [
        (name.casefold(), when)
        for name, when in zip(table["transect"], table["period"], strict=True)
    ]


def _on_transects(targets: pd.DataFrame, intervals: pd.DataFrame, path: Path) -> pd.DataFrame:
    """A transect may have a row for day and one for night."""
    rows: dict[str, dict[str, int]] = {}
    for row, (name, period) in enumerate(_keys(intervals)):
        rows.setdefault(name, {})[period] = row
    found = []
    for (name, period), origin in zip(_keys(targets), targets["origin"], strict=True):
        choices = rows.get(name, {})
        if len(choices) != 1 and period not in choices:
            when = f" for the period '{period}'" if choices else ""
            raise InputError(f"{origin}: transect '{name}' has no row{when} in {path}")
        found.append(choices.get(period, min(choices.values())))
    own = intervals.iloc[found].set_index(targets.index)
    return targets.assign(
        interval=own["interval"],
        transect=own["transect"],
        flight=own["flight"].where(own["flight"] != "table", targets["flight"]),
        period=own["period"].where(own["period"] != "unknown", targets["period"]),
    )


def _cautions(targets: pd.DataFrame) -> Iterator[str]:
    schools = targets[targets["kind"] == "school"]
    if count := schools["impossible_length"].sum():
        yield f"Lengths of schools set aside as impossible for so few pulses: {count}."
    if 0 < (count := schools["chord_m"].isna().sum()) < len(schools):
        yield f"Schools without a length, which are given the median of the rest: {count}."
    for kind, count in targets["kind"].value_counts().items():
        if kind not in ("school", "single"):
            yield f"Targets of the kind '{kind}' are not counted: {count}."
