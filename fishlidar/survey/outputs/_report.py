"""A survey's results in words and tables: the answer, its warnings, and then the details."""

import math
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from fishlidar.survey.outputs._layout import Row, Section, as_text, short, with_se
from fishlidar.survey.track._effort import describe_left_out

if TYPE_CHECKING:
    from fishlidar.survey._result import Survey

SHOWN_WARNINGS = 3
_WARNINGS = "Warnings, the gravest first"
_MODERATED = "* Moderated: these transects say too little, so the limits and CV lean on a prior."
# A q of 1, but for rounding.
_ALL_SEEN = 1 - 1e-9
_SCREEN_LINES = 30
_LEAST_WIDTH = 80
_ESTIMATES = {
    "schools": "Schools, all depths",
    "singles": "Singles, as seen",
    "biomass_echo_t": "Tonnes from echo",
    "biomass_area_t": "Tonnes from area",
}
_SINGLES = {
    "singles_seen": "Seen",
    "depth_m": "Mean depth, m",
    "aggregations": "Aggregations",
    "aggregated_share": "Share within them",
    "length_km": "Their length, km",
    "singles_per_km2": "Density within, per km²",
    "singles": "Singles in one, if square",
}


def survey_report(survey: "Survey", width: int = 100) -> str:
    """Put all of a survey's results into words and tables, as its report.txt has them.

    Parameters
    ----------
    survey : Survey
        The results.
    width : int
        Characters to which sentences are wrapped.

    Returns
    -------
    str
    """
    warnings = {_WARNINGS: survey.warnings}
    return as_text([*answer_sections(survey), warnings, *detail_sections(survey)], width)


def survey_answer(survey: "Survey", rest: str, width: int) -> str:
    """One screen: the answer, the gravest warnings, what the side inputs did, and `rest`."""
    shown, width = survey.warnings[:SHOWN_WARNINGS], max(width, _LEAST_WIDTH)
    count = f" ({len(shown)} of {len(survey.warnings)})" * (shown != survey.warnings)
    answer, said = [*answer_sections(survey), {_WARNINGS + count: shown}], survey.accounts
    # What gives way, in turn: blank lines, the accounts' details, whole accounts, long warnings.
    heads = [re.sub("; .*", "; more in the report.", one) for one in said]
    fewer = [[*heads[:n], f"Further inputs: {len(said) - n}."] for n in range(len(said))]
    feet = [said, heads, *fewer[::-1]]
    for most_lines, foot in [*((3, foot) for foot in feet), (2, feet[-1]), (1, feet[-1])]:
        ending = as_text([*foot, rest], width).replace("\n\n", "\n")
        airy = f"{as_text(answer, width, most_lines)}\n\n{ending}"
        for screen in (airy, airy.replace("\n\n", "\n")):
            if screen.count("\n") < _SCREEN_LINES:
                return screen
    return screen


def brief(survey: "Survey") -> list[Section]:
    """What a notebook shows of a survey."""
    rest = f"Warnings: {len(survey.warnings)}. Read them, and the rest, in survey_report()."
    return [f"Survey. {_effort(survey)}", _estimates(survey), rest]


def answer_sections(survey: "Survey") -> list[Section]:
    """Without effort, the singles and the depths are all that there is to say."""
    if survey.intervals.empty:
        return [_effort(survey), _singles(survey), _depths(survey), _notes(survey)]
    return [_effort(survey), _index(survey), _estimates(survey), _notes(survey)]


def detail_sections(survey: "Survey") -> list[Section]:
    """All that follows the answer and the warnings."""
    lists = {
        "No total": [f"{_ESTIMATES[name]}: {why}" for name, why in survey.withheld.items()],
        "Take care": survey.cautions[len(survey.warnings) :],
        "Assumed": survey.assumptions,
    }
    if survey.intervals.empty:
        return [lists]
    tables = (_flights, _strata, _lines, _species, _singles, _depths)
    return [*(table(survey) for table in tables), lists]


def _table(rows: pd.DataFrame, columns: Mapping[str, str | Callable[[Row], str]]) -> Section:
    """Each heading has the key of its column, or what gives its cell."""
    body = [
        [one(row) if callable(one) else with_se(row, one) for one in columns.values()]
        for row in rows.to_dict("records")
    ]
    return [list(columns), *body] if body else ""


def _with_limits(row: Row, key: str) -> str:
    mean, low, high = (row[key + end] for end in ("", "_low", "_high"))
    bound = "at least " if key.startswith("biomass_echo") and row["lower_bound"] == 1 else ""
    mark = "*" * (row[f"{key.removesuffix('_per_km2')}_moderated"] == 1)
    limits = f" ({short(low, 2)} to {short(high, 2)}){mark}" if high > 0 else ""
    return f"{bound}{short(mean)}{limits}" if math.isfinite(mean) else "-"


def _effort(survey: "Survey") -> str:
    index = survey.index
    seen = f"Schools seen: {index['schools_seen']:,}; singles: {index['singles_seen']:,}."
    if survey.intervals.empty:
        return seen
    left_out = f"\nLeft out: {describe_left_out(survey.left_out_km)}." * bool(survey.left_out_km)
    transects = f"{index['transects']} transect{'s' * (index['transects'] != 1)}"
    return f"Effort: {index['effort_km']:,.1f} km on {transects}. {seen}{left_out}"


def _rates(survey: "Survey") -> dict[str, str]:
    return {
        "Schools": "schools_per_km",
        "Singles": "singles_per_km",
        f"Echo ({'m/sr' if survey.calibrated else 'relative'})": "echo_per_km",
        "School length (m)": "chord_per_km",
        "School volume (m³ per m of width)": "volume_per_km",
    }


def _index(survey: "Survey") -> Section:
    weighted = ", with strata weighted by area" if survey.strata["raised"].sum() > 1 else ""
    rates = [(name, key) for name, key in _rates(survey).items() if survey.index[key] >= 0]
    rows = [(name, with_se(survey.index, key)) for name, key in rates]
    return [("Index of abundance", f"per km ± standard error{weighted}"), *rows]


def _printed(survey: "Survey") -> list[str]:
    """Misund's own regression can be wrong a hundredfold, so its biomass is only in the tables."""
    wanted = {"biomass_area_t": survey.settings.catches, "singles": survey.total["singles_seen"]}
    return [name for name in _ESTIMATES if wanted.get(name, True)]


def _estimates(survey: "Survey") -> Section:
    total, has_total = survey.total, math.isfinite(survey.total["area_km2"])
    header = [
        f"With {survey.settings.confidence * 100:g}% limits",
        "per km²" if has_total else "per km² along the track",
        "CV",
        f"in {short(total['area_km2'], 4)} km²",
    ]
    rows = [
        [
            _ESTIMATES[name],
            _with_limits(total, f"{name}_per_km2"),
            short(total[f"{name}_limits_cv"], 2),
            _with_limits(total, name),
        ]
        for name in _printed(survey)
        if math.isfinite(total[f"{name}_per_km2"])
    ]
    return [row[: 3 + has_total] for row in (header, *rows)] if rows else ""


def _notes(survey: "Survey") -> str:
    """The kind of limits, q, and the first sentence of each reason why a figure is missing."""
    total, notes = survey.total, []
    if any(total.get(f"{name}_moderated") for name in _printed(survey)):
        notes.append(_MODERATED)
    if total["schools_seen"] and total["q"] < _ALL_SEEN:
        cv = f" (CV {short(total['q_cv'], 2)})" if total["q_cv"] > 0.005 else ""
        notes.append(
            f"The lidar saw a share q = {short(total['q'], 2)}{cv} of these schools; the rest are"
            " allowed for. Schools too small or faint to see at any depth are not."
        )
    elif total["schools_seen"] and total["q"] >= _ALL_SEEN:
        notes.append("The lidar is taken to have seen every school (q = 1).")
    reasons = (survey.withheld[name] for name in _printed(survey) if name in survey.withheld)
    return "\n".join([*notes, *dict.fromkeys(re.split(r"(?<=\.) ", why)[0] for why in reasons)])


def _flights(survey: "Survey") -> Section:
    rates = {name: key for name, key in _rates(survey).items() if key != "chord_per_km"}
    columns = {"Flight": "flight", "Period": "period", "km": "effort_km"} | rates
    return _table(survey.indices, columns) if len(survey.indices) > 1 else ""


def _strata(survey: "Survey") -> Section:
    if len(survey.strata) < 2 or not math.isfinite(survey.total["area_km2"]):
        return ""
    name = survey.headline or "schools"
    columns: dict[str, str | Callable[[Row], str]] = {
        "Stratum": "stratum",
        "km²": lambda row: short(row["area_km2"], 4),
        "km": "effort_km",
        "Transects": "transects",
        "Schools seen": "schools_seen",
        _ESTIMATES[name]: lambda row: _with_limits(row, name),
        "CV": lambda row: short(row[f"{name}_limits_cv"], 2),
    }
    return _table(survey.strata, columns)


def _lines(survey: "Survey") -> Section:
    columns: dict[str, str | Callable[[Row], str]] = {
        "Line": "transect",
        "Stratum": "stratum",
        "Planned km": "planned_km",
        "Flown": lambda row: f"{row['flown_share']:.0%}",
        "km on effort": "effort_km",
    }
    return _table(survey.lines, columns)


def _species(survey: "Survey") -> Section:
    columns = {"Species": "species", "Mean cm": "length_cm", "Share by number": "number_share"}
    columns |= {"Share of echo": "echo_share", "t per km²": "biomass_echo_t_per_km2"}
    return _table(survey.species, columns | {"Tonnes": "biomass_echo_t"})


def _singles(survey: "Survey") -> Section:
    periods = survey.singles_summary.to_dict("records")
    if not periods:
        return ""
    shown = list(_SINGLES)[: None if len(survey.aggregations) else 3]
    rows = [[_SINGLES[key], *(with_se(row, key) for row in periods)] for key in shown]
    return [["Singles", *(row["period"].replace("unknown", "undated") for row in periods)], *rows]


def _depths(survey: "Survey") -> Section:
    def mean(fit: Row) -> str:
        low, high = (short(fit[f"mean_depth_m_{end}"], 2) for end in ("low", "high"))
        return f"{short(fit['mean_depth_m'])} ({low} to {high.replace('-', 'no limit')})"

    fits = survey.depth_fits
    fitted = fits[(fits["depths"] == "fitted") | (fits["prior_share"] <= 1 / 2)]
    return _table(
        fitted, {"Depths of schools' tops": "period", "fitted to": "schools_seen", "mean, m": mean}
    )
