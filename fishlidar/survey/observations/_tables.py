"""A survey's observations, from a table of targets and a table of effort."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fishlidar.core.errors import InputError
from fishlidar.formats import Region, Table, read_table
from fishlidar.survey._doubt import Doubt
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
        intervals = intervals.assign(transect=_told_apart(intervals)).drop(columns="label")
    listed = targets[targets["kind"] == "school"].reset_index(drop=True)
    schools = listed[[*_SHARED, "chord_m", "section_echo"]].assign(
        top_m=listed["depth_m"],
        bottom_m=listed["depth_m"] + listed["height_m"],
        section_m2=listed["chord_m"] * listed["height_m"],
        contrast=np.nan,
        echo_error=np.nan,
        transmission_error=np.nan,
        on_effort=1.0,
        unreviewed=False,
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
        accounts=list(strata.accounts),
        assumptions=[f"The swath is {swath_m:g} m wide (swath_m)."],
        cautions=cautions,
        warnings=[*map(Doubt, (*strata.warnings, *_unused(effort, settings)))],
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
            "label": table.names("stratum", optional=True),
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
    for row in np.flatnonzero(intervals.duplicated(["stratum", "transect", "period"])).tolist():
        raise table.error(row, f"transect '{intervals['transect'][row]}' is listed twice")
    return intervals, strata


def _strata(table: Table, settings: SurveySettings) -> tuple[Strata, list[int]]:
    """The regions, with areas from polygons, the table or the settings; and each row's region."""
    labels = table.names("stratum", optional=True)
    if any(labels) and not all(labels):
        raise table.error(labels.index(""), "stratum is empty")
    strata = Polygons(settings.strata, settings.strata_name) if settings.strata else Strata()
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
            strata.regions.append(Region(labels[row] or "region", area_km2=area_km2))
        if settings.area_km2 and len(strata.regions) > 1:
            raise InputError(
                f"{table.path}: several strata cannot share one area; give each an area_km2 in this"
                " table, or a polygon in --strata"
            )
    if len(strata.regions) == 1 and not any(labels):
        return strata, [0] * len(labels)
    if isinstance(strata, Polygons) and not strata.are_named:
        if len(strata.regions) == len(set(labels)) == 1:
            return strata, [0] * len(labels)
        advice = " ".join(strata.warnings) or f"{settings.strata} has one polygon, with no name."
        raise InputError(f"{table.path}: its strata cannot be matched to polygons. {advice}")
    names = [region.name for region in strata.regions]
    found = {label: _named(label, names) for label in set(labels)}
    for row, label in enumerate(labels):
        if len(found[label]) != 1:
            among = f"{settings.strata}, which are {', '.join(names)}"
            raise table.error(row, f"stratum '{label}' is not among those of {among}")
    return strata, [found[label][0] for label in labels]


def _named(label: str, names: Sequence[str]) -> list[int]:
    """The places of the names that are this one, or else the same number, as 07 and 7.0 are."""

    def as_number(name: str) -> str:
        return re.sub(r"^0*(\d+)(?:[.,]0+)?$", r"\1", name)

    same = [n for n, name in enumerate(names) if name.casefold() == label.casefold()]
    return same or [n for n, name in enumerate(names) if as_number(name) == as_number(label)]


def _on_transects(targets: pd.DataFrame, intervals: pd.DataFrame, path: Path) -> pd.DataFrame:
    """A name may have a row in each stratum, and one for day and one for night."""
    rows = intervals.groupby(intervals["transect"].str.casefold()).indices
    labels, period_of = intervals["label"].to_numpy(), intervals["period"].to_numpy()

    def row_of(name: str, stratum: str, period: str, origin: str) -> int:
        found, lacking = rows.get(name.casefold(), []), ""
        if len(found) and stratum and labels[0]:
            found, lacking = found[_named(stratum, labels[found])], f" in the stratum '{stratum}'"
        if len(set(labels[found])) > 1:
            raise InputError(
                f"{origin}: transect '{name}' is in several strata of {path}; say which in a"
                " column named stratum"
            )
        if len(found) > 1:
            found, lacking = found[period_of[found] == period], f" for the period '{period}'"
        if not len(found):
            raise InputError(f"{origin}: transect '{name}' has no row{lacking} in {path}")
        return int(found[0])

    keys = ["transect", "stratum", "period"]
    firsts = targets.drop_duplicates(keys)[[*keys, "origin"]].to_numpy()
    found = np.array([row_of(*first) for first in firsts], int)
    own = intervals.iloc[found[targets.groupby(keys, sort=False).ngroup()]].set_index(targets.index)
    return targets.assign(
        interval=own["interval"],
        transect=_told_apart(intervals).to_numpy()[own["interval"]],
        flight=own["flight"].where(own["flight"] != "table", targets["flight"]),
        period=own["period"].where(own["period"] != "unknown", targets["period"]),
    )


def _told_apart(intervals: pd.DataFrame) -> pd.Series:
    """The transects' names, with the stratum's added to one that several strata use."""
    names = intervals["transect"]
    is_shared = intervals["stratum"].groupby(names).transform("nunique") > 1
    return names.where(~is_shared, names + " in " + intervals["label"])


def _unused(effort: Path | None, settings: SurveySettings) -> Iterator[str]:
    if settings.strata and not effort:
        yield f"{settings.strata.name} is not used: strata need a table of effort (--effort)."
    if given := settings.transects or settings.plan:
        yield f"{given.name} is not used: tables name their own transects."


def _cautions(targets: pd.DataFrame) -> Iterator[str]:
    schools = targets[targets["kind"] == "school"]
    if count := schools["impossible_length"].sum():
        yield f"Lengths of schools set aside as impossible for so few pulses: {count}."
    if 0 < (count := schools["chord_m"].isna().sum()) < len(schools):
        yield f"Schools without a length, which are given the median of the rest: {count}."
    for kind, count in targets["kind"].value_counts().items():
        if kind not in ("school", "single"):
            yield f"Targets of the kind '{kind}' are not counted: {count}."
