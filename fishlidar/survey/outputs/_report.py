"""A survey's results as text: warnings first, then the index, then what rests on assumptions."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from fishlidar.survey.track._effort import describe_left_out

if TYPE_CHECKING:
    from fishlidar.survey._result import Survey

_ESTIMATES = {
    "schools": "Detectable schools",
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

Row = Mapping[Any, Any]
# A sentence, a table whose first row is its heading, or lists by their titles.
Section = str | list[Sequence[str]] | dict[str, list[str]]


def survey_report(survey: "Survey", width: int = 100) -> str:
    """Put a survey's results into words and tables, as `fishlidar survey` prints them.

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
    return as_text([{"READ FIRST": survey.warnings}, *survey_sections(survey)], width)


def brief(survey: "Survey") -> list[Section]:
    """What a notebook shows of a survey."""
    rest = f"Warnings: {len(survey.warnings)}. Read them, and the rest, in survey_report()."
    estimates = [] if survey.intervals.empty else list(_estimates(survey))[:1]
    return [f"Survey. {_effort(survey)}", *estimates, rest]


def as_text(sections: list[Section], width: int = 100) -> str:
    return "\n\n".join(filter(None, (_text(section, width) for section in sections)))


def as_html(sections: list[Section]) -> str:
    """Of sentences and tables."""

    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return "".join(
        f"<table>{row(one[0], 'th')}{''.join(row(cells, 'td') for cells in one[1:])}</table>"
        if isinstance(one, list)
        else f"<p>{'<br>'.join(map(escape, str(one).splitlines()))}</p>"
        for one in sections
    )


def survey_sections(survey: "Survey") -> list[Section]:
    """All that follows the warnings."""
    reasons: dict[str, list[str]] = {}
    for name, reason in survey.withheld.items():
        reasons.setdefault(reason, []).append(_ESTIMATES[name].lower().partition(",")[0])
    withheld = [f"{why} ({', '.join(names).capitalize()}.)" for why, names in reasons.items()]
    lists = {
        "No total": withheld,
        "Assumed": survey.assumptions,
        "Take care": survey.cautions[len(survey.warnings) :],
    }
    parts: list[Section] = [
        _effort(survey),
        *(() if survey.intervals.empty else _index(survey)),
        _singles(survey),
        _depths(survey),
        *(() if survey.intervals.empty else _estimates(survey)),
        {title: items for title, items in lists.items() if items},
    ]
    return list(filter(None, parts))


def short(value: float, digits: int = 3) -> str:
    """A number to a few significant digits, with an exponent only where it is tiny."""
    if isinstance(value, int):
        return f"{value:,}"
    return f"{float(f'{value:.{digits}g}'):,.12g}" if math.isfinite(value) else "-"


def _with_se(row: Row, key: str) -> str:
    se = row.get(f"{key}_se", math.nan)
    return short(row[key]) + (f" ± {short(se, 2)}" if se > 0 else "")


def _with_limits(row: Row, key: str) -> str:
    mean, low, high = (row[key + end] for end in ("", "_low", "_high"))
    bound = "at least " if key.startswith("biomass_echo") and row["lower_bound"] == 1 else ""
    limits = f" ({short(low, 2)} to {short(high, 2)})" if high > 0 else ""
    return f"{bound}{short(mean)}{limits}" if math.isfinite(mean) else "-"


def _text(section: Section, width: int) -> str:
    if isinstance(section, str):
        return section
    if isinstance(section, dict):
        return "\n\n".join(_list(title, items, width) for title, items in section.items())
    widths = [max(map(len, column)) for column in zip(*section, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in section)


def _list(title: str, items: list[str], width: int) -> str:
    wrapped = (
        textwrap.fill(f"- {item}", width, subsequent_indent="  ", break_on_hyphens=False)
        for item in items
    )
    return "\n".join([f"{title}:", *wrapped]) if items else ""


def _effort(survey: "Survey") -> str:
    index = survey.index
    seen = f"Schools seen: {index['schools_seen']}; singles: {index['singles_seen']}"
    if survey.intervals.empty:
        return seen
    left_out = describe_left_out(survey.left_out_km) or "none"
    return (
        f"Effort: {index['effort_km']:.1f} km; transects: {index['transects']}; left out:"
        f" {left_out}\n{seen}"
    )


def _index(survey: "Survey") -> Iterator[Section]:
    rates = {
        "schools_per_km": "Schools",
        "singles_per_km": "Singles",
        "echo_per_km": f"Echo ({'m/sr' if survey.calibrated else 'relative'})",
        "chord_per_km": "School length (m)",
        "volume_per_km": "School volume (m³ per m of width)",
    }
    rows = [(label, _with_se(survey.index, key)) for key, label in rates.items()]
    yield [("Index of abundance", "per km ± standard error"), *rows]
    if len(survey.indices) > 1:
        keys = [key for key in rates if key != "chord_per_km"]
        groups = [
            [
                row["flight"],
                row["period"],
                short(row["effort_km"]),
                *(_with_se(row, k) for k in keys),
            ]
            for row in survey.indices.to_dict("records")
        ]
        yield [("Flight", "Period", "km", "Schools", "Singles", "Echo", "Volume"), *groups]


def _singles(survey: "Survey") -> Section:
    periods = survey.singles_summary.to_dict("records")
    if not periods:
        return ""
    shown = list(_SINGLES)[: None if len(survey.aggregations) else 3]
    rows = [[_SINGLES[key], *(_with_se(row, key) for row in periods)] for key in shown]
    return [["Singles", *(row["period"].replace("unknown", "undated") for row in periods)], *rows]


def _depths(survey: "Survey") -> Section:
    rows = [
        (
            fit["period"],
            f"{fit['schools_seen']:.0f}",
            f"{short(fit['mean_depth_m'])} ({short(fit['mean_depth_m_low'], 2)} to"
            f" {short(fit['mean_depth_m_high'], 2).replace('-', 'no limit')})",
        )
        for fit in survey.depth_fits.to_dict("records")
        if fit["depths"] == "fitted" or fit["prior_share"] <= 1 / 2
    ]
    return [("Depths of schools", "fitted to", "mean, m"), *rows] if rows else ""


def _estimates(survey: "Survey") -> Iterator[Section]:
    total, has_total = survey.total, math.isfinite(survey.total["area_km2"])
    names = [name for name in _ESTIMATES if math.isfinite(total[f"{name}_per_km2"])]
    names = [name for name in names if name != "biomass_area_t" or survey.settings.catches]
    names = [name for name in names if name != "singles" or total["singles_seen"]]
    if not names:
        return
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
            short(total[f"{name}_cv"], 2),
            _with_limits(total, name),
        ]
        for name in names
    ]
    yield [row[: 3 + has_total] for row in (header, *rows)]
    if total["schools_seen"] and math.isfinite(total["q"]):
        cv = f" (CV {short(total['q_cv'], 2)})" if total["q_cv"] > 0.005 else ""
        yield f"Fraction of schools detected, q: {short(total['q'], 2)}{cv}"
    name = survey.headline or names[0]
    if len(survey.strata) > 1 and has_total:
        header = ["Stratum", "km²", "km", "Transects", "Schools seen", _ESTIMATES[name], "CV"]
        rows = [
            [
                row["stratum"],
                short(row["area_km2"], 4),
                short(row["effort_km"]),
                *(short(row[key], 6) for key in ("transects", "schools_seen")),
                _with_limits(row, name),
                short(row[f"{name}_cv"], 2),
            ]
            for row in survey.strata.to_dict("records")
        ]
        yield [header, *rows]
    if len(survey.species):
        keys = ["length_cm", "number_share", "echo_share", "biomass_echo_t_per_km2"]
        header = ["Species", "Mean cm", "Share by number", "Share of echo", "t per km²", "Tonnes"]
        rows = [
            [row["species"], *(short(row[key]) for key in (*keys, "biomass_echo_t"))]
            for row in survey.species.to_dict("records")
        ]
        yield [header, *rows]
