"""What a survey's reader must know: the warnings that rule the answer, and the lesser doubts."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fishlidar.calibration import AreaRegression
from fishlidar.survey._result import Survey
from fishlidar.survey.estimates._raising import Raised
from fishlidar.survey.observations._observations import Observations

_FEW_SCHOOLS = 30
_DOMINANT_SHARE = 1 / 3
_EXTRAPOLATED_SHARE = 0.05
_MIN_MISFIT = 0.08
_MISFIT_DEVIATIONS = 3
# Misund's regression runs about five times above echo integration.
_DISAGREEMENT = 10.0
_OWN_DISAGREEMENT = 3.0
# No school can dim the light by more than all of it; this much allows for errors in α.
_IMPOSSIBLE_DIMMING = 2.0
_WAYS = {"echo": "echo", "biomass_area_t": "biomass from area", "schools": "number of schools"}


def warnings(
    survey: Survey, found: Observations, raised: Raised | None, regression: AreaRegression
) -> list[str]:
    if raised is None:
        return found.warnings
    if survey.schools.empty:
        return [
            "No school was seen, so their estimates have no upper limit.",
            *found.warnings,
            *_design(survey, raised),
        ]
    return [
        *_one_school(survey.schools, raised.shares),
        *_methods(survey, raised.shares, regression),
        *found.warnings,
        *_fish(survey, found, raised.shares),
        *_depths(survey, raised.shares),
        *_design(survey, raised),
    ]


def _one_school(schools: pd.DataFrame, shares: pd.DataFrame) -> Iterator[str]:
    if len(schools) == 1:
        yield "Every figure for schools rests on one school."
        return
    ruled: dict[int, list[str]] = {}
    for name, words in _WAYS.items():
        # Among a few schools, one must hold a large share.
        if shares[name].max() > max(_DOMINANT_SHARE, 1.2 / len(schools)):
            share = f"{shares[name].max():.0%} of the {words}"
            ruled.setdefault(int(shares[name].argmax()), []).append(share)
    for row, parts in ruled.items():
        top = schools.iloc[row]
        yield (
            f"One school, detection {top['detection']} of {top['flight']}, is"
            f" {' and '.join(parts)}. Look at it before quoting any of them."
        )


def _methods(survey: Survey, shares: pd.DataFrame, regression: AreaRegression) -> Iterator[str]:
    area, echo = (survey.total[f"biomass_{way}_t_per_km2"] for way in ("area", "echo"))
    bound = _OWN_DISAGREEMENT if regression.fit else _DISAGREEMENT
    if area > 0 and echo > 0 and (ratio := max(area / echo, echo / area)) > bound:
        yield (
            f"The two methods disagree: school area gives {float(f'{ratio:.2g}'):,g} times"
            f" {'more' if area > echo else 'less'} biomass than the echo. At least one is wrong"
            " for these targets."
        )
    if regression.fit:
        yield from _beyond_regression(survey.schools, shares, regression)


def _beyond_regression(
    schools: pd.DataFrame, shares: pd.DataFrame, regression: AreaRegression
) -> Iterator[str]:
    beyond = shares["biomass_area_t"][schools["area_m2"] > regression.largest_area_m2].sum()
    if beyond > _DOMINANT_SHARE:
        yield (
            f"Schools larger than any behind the regression ({regression.largest_area_m2:.0f} m²)"
            f" are {beyond:.0%} of the biomass from area. Review them first."
        )


def _fish(survey: Survey, found: Observations, shares: pd.DataFrame) -> Iterator[str]:
    settings, schools, share = survey.settings, survey.schools, shares["biomass_echo_t"]
    if survey.total["lower_bound"]:
        yield (
            "The biomass from the echo is a lower bound, and so are its limits: schools too dense"
            f" to see through ({schools['lower_bound'].sum()}) hold"
            f" {share @ schools['lower_bound']:.0%} of it, and may hold far more."
        )
    measured = share @ (schools["measured_factor"] / schools["shadow_factor"]).fillna(0)
    if 0 < measured < 1 - _EXTRAPOLATED_SHARE:
        yield (
            "Some schools are too dense to measure. The echoes alone give a lower bound that is"
            f" {measured:.0%} of the biomass from the echo; the rest assumes that the densest"
            " schools follow the same law of packing as the others."
        )
    if share[schools["dimming"] > _IMPOSSIBLE_DIMMING].sum() > _DOMINANT_SHARE:
        yield (
            "Schools return more light than a solid sheet of these fish could. The reflectivity,"
            " the system constant or α is wrong, and so is the biomass from the echo."
        )
    described = settings.fish.model_fields_set & {"length_cm", "weight_g", "reflectivity", "c"}
    if found.gives_fish and not described and not settings.hauls:
        yield "Tonnes are those of an assumed 13 cm sardine. Give --fish, --length-cm or --hauls."


def _depths(survey: Survey, shares: pd.DataFrame) -> Iterator[str]:
    share = shares["echo"] if shares["echo"].any() else shares["schools"]
    seen = share @ survey.schools["q"]
    if 0 < seen < 1 / 2:
        yield (
            f"Only {seen:.0%} of the estimate was within the lidar's reach. The rest follows from"
            " the depths assumed for the schools and the water."
        )
    for fit in survey.depth_fits.to_dict("records"):
        unbounded = fit["depths"].startswith("fitted") and math.isnan(fit["mean_depth_m_high"])
        if (unbounded or fit["prior_share"] > 1 / 2) and survey.total["q_cv"] > 0.1:
            yield (
                f"The lidar alone cannot tell how deep the schools go by {fit['period']}, so q is"
                " largely assumed. Give an echo sounder's depths with --sounder-table."
            )
    # If q is right, the ranks are spread evenly from 0 to 1.
    ranks = survey.schools["depth_rank"].dropna()
    misfit = ranks.mean() - 0.5
    if abs(misfit) > _MIN_MISFIT and abs(misfit) * np.sqrt(12 * len(ranks)) > _MISFIT_DEVIATIONS:
        yield (
            f"The schools found lie {'deeper' if misfit > 0 else 'shallower'} than q expects, so"
            " the densities are biased: the depths, or the detection limit, do not hold here."
        )


def _design(survey: Survey, raised: Raised) -> Iterator[str]:
    if raised.one_line:
        known = math.isfinite(survey.total["singles_per_km2_se"])
        yield f"There is only one transect in {', '.join(raised.one_line)}, so " + (
            "errors are taken from pieces of that line, and are probably too small."
            if known
            else "its error cannot be estimated."
        )
    strata = survey.strata[survey.strata["raised"] == 1]
    thin = strata[strata["coverage"] < survey.settings.min_coverage]
    if len(thin):
        listed = ", ".join(f"{row.stratum} {row.coverage:.2g}" for row in thin.itertuples())
        yield (
            f"There is too little track for the area: coverage (track over √area) is under"
            f" {survey.settings.min_coverage:g} ({listed}). The total is an extrapolation."
        )


def lesser(survey: Survey, raised: Raised | None, regression: AreaRegression) -> Iterator[str]:
    if raised is None:
        return
    schools, settings = survey.schools, survey.settings
    if 1 < len(schools) < _FEW_SCHOOLS:
        yield f"With so few schools ({len(schools)}), the upper limits may be too low."
    if not regression.fit:
        yield from _beyond_regression(schools, raised.shares, regression)
    for doubtful, words in (
        (schools["section_echo"].isna(), "whose echo is unknown, and adds nothing"),
        (schools["cut"], "cut by an edge of the data, so their sizes are too small"),
        (schools["saturated"], "with clipped samples, so their echoes may be too small"),
        (schools["lower_bound"], "too dense to see through, whose own biomass is a lower bound"),
        (schools["q"] <= settings.min_q, f"whose q was held at {settings.min_q:g}"),
    ):
        if doubtful.any():
            yield f"Schools {words}: {doubtful.sum()} of {len(schools)}."
    left = survey.strata[survey.strata["raised"] == 0]
    if 0 < len(left) < len(survey.strata):
        yield f"Not in the total, for want of track or an area: {', '.join(left['stratum'])}."
