"""Lo's index of abundance: what was seen for each km of track, with no q and no fish constants."""

import numpy as np
import pandas as pd

from fishlidar.survey._settings import SurveySettings
from fishlidar.survey.estimates._variance import Units, stratified

# Each rate, and the column of the track on which it can be measured.
RATES = {
    "schools_per_km": "effort_km",
    "singles_per_km": "effort_km",
    "echo_per_km": "echo_effort_km",
    "chord_per_km": "effort_km",
    "volume_per_km": "effort_km",
}
ALL = "all"


def per_km(intervals: pd.DataFrame, where: pd.Series, amounts: pd.Series, effort: str) -> pd.Series:
    """Each interval's sum over its effort. It is unknown if no target's amount is known."""
    sums = np.bincount(where, amounts.fillna(0), len(intervals))
    unknown = len(amounts) > 0 and amounts.isna().all()
    return (np.nan if unknown else sums) / intervals[effort].replace(0, np.nan)


def add_rates(
    intervals: pd.DataFrame, schools: pd.DataFrame, singles: pd.DataFrame
) -> pd.DataFrame:
    measures = {"echo": "section_echo", "chord": "chord_m", "volume": "section_m2"}
    amounts = {"schools": schools["on_effort"]}
    amounts |= {name: schools["on_effort"] * schools[key] for name, key in measures.items()}
    seen = {
        f"{name}_seen": np.bincount(table["interval"], minlength=len(intervals))
        for name, table in (("schools", schools), ("singles", singles))
    }
    rates = {
        f"{name}_per_km": per_km(intervals, schools["interval"], amount, RATES[f"{name}_per_km"])
        for name, amount in amounts.items()
    }
    return intervals.assign(
        **seen, **rates, singles_per_km=seen["singles_seen"] / intervals["effort_km"]
    )


def widths_of(strata: pd.DataFrame) -> pd.Series:
    """By the name of each stratum in the total: the km² that one km of its track stands for."""
    raised = strata[strata["raised"] == 1].set_index("stratum")
    return raised["area_km2"] / raised["effort_km"]


def index_of(
    intervals: pd.DataFrame, widths: pd.Series, settings: SurveySettings
) -> dict[str, float]:
    """Each stratum weighs as the area that this track stands for. With no area, each km does."""
    strata = {name: part for name, part in intervals.groupby("stratum") if name in widths.index}
    weights = [widths[name] * part["effort_km"].sum() for name, part in strata.items()] or [1]
    parts = list(strata.values()) or [intervals]
    units = [Units(part, settings.segments, settings.design) for part in parts]
    index = {"effort_km": float(intervals["effort_km"].sum())}
    index["transects"] = intervals["transect"].nunique()
    index |= {name: int(intervals[name].sum()) for name in ("schools_seen", "singles_seen")}
    for name, effort in RATES.items():
        rate = stratified([unit.mean(name, effort) for unit in units], np.array(weights))
        index |= {name: rate.value, f"{name}_se": rate.se}
    return index


def indices_of(
    intervals: pd.DataFrame, widths: pd.Series, settings: SurveySettings
) -> pd.DataFrame:
    """The index of each flight by day and by night, then of whatever several of those make up."""
    groups = dict(iter(intervals.groupby(["flight", "period"], sort=False)))
    for flight, part in intervals.groupby("flight", sort=False):
        if part["period"].nunique() > 1:
            groups[flight, ALL] = part
    for period, part in intervals.groupby("period"):
        if part["flight"].nunique() > 1:
            groups[ALL, period] = part
    return pd.DataFrame(
        {"flight": flight, "period": period, **index_of(part, widths, settings)}
        for (flight, period), part in groups.items()
    )


def transects_of(intervals: pd.DataFrame) -> pd.DataFrame:
    """A row for each transect, with the means of its rates and densities."""
    means = RATES | {name: "effort_km" for name in intervals if name.endswith("_per_km2")}
    means |= dict.fromkeys(["biomass_echo_t_per_km2", "echo"], "echo_effort_km")
    keys = intervals["transect"]
    sums = ["effort_km", "echo_effort_km", "schools_seen", "singles_seen"]
    table = intervals[sums].groupby(keys, sort=False).sum()
    for name, effort in means.items():
        amount = (intervals[name] * intervals[effort]).groupby(keys, sort=False).sum(min_count=1)
        table[name] = amount / table[effort].replace(0, np.nan)
    strata = intervals["stratum"].groupby(keys, sort=False).unique().map(", ".join)
    table.insert(0, "stratum", strata)
    return table.reset_index()
