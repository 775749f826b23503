"""What a survey's reader must know: the warnings that could move the answer, and lesser doubts."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fishlidar.calibration import AreaRegression
from fishlidar.survey._doubt import Doubt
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
# The defaults make a mackerel this many times too bright.
_OTHER_FISH = 4.0
# Simulated schools that are too dense to see through give half their biomass.
_OPAQUE = 2.0
_WAYS = {"echo": "echo", "biomass_area_t": "biomass from area", "schools": "number of schools"}


def warnings(
    survey: Survey, found: Observations, raised: Raised | None, regression: AreaRegression
) -> list[str]:
    """In order of how far each could move a figure that is printed."""
    doubts = list(found.warnings)
    if raised:
        doubts += _design(survey, raised)
    if raised and survey.schools.empty:
        doubts += [Doubt("No school was seen, so their estimates have no upper limit.")]
    elif raised:
        shares = raised.shares
        # Biomass from area is printed only with the user's own catches.
        ways = [name for name in _WAYS if name != "biomass_area_t" or regression.fit]
        doubts += [*_one_school(survey.schools, shares[ways]), *_unreviewed(survey.schools, shares)]
        doubts += [*_fish(survey, found, shares), *_depths(survey, shares)]
        doubts += _of_area(survey, shares, regression) if regression.fit else []
    return [doubt.text for doubt in sorted(doubts, key=lambda doubt: -doubt.factor)]


def _of_the_answer(shares: pd.DataFrame) -> pd.Series:
    return shares["echo"] if shares["echo"].any() else shares["schools"]


def _one_school(schools: pd.DataFrame, shares: pd.DataFrame) -> Iterator[Doubt]:
    if len(schools) == 1:
        yield Doubt.of_share("Every figure for schools rests on one school.", 1)
        return
    # Among a few schools, one must hold a large share.
    ruling = shares.where(shares > max(_DOMINANT_SHARE, 1.2 / len(schools))).dropna(how="all")
    for row, own in zip(ruling.index, ruling.to_dict("records"), strict=True):
        parts = {_WAYS[str(name)]: share for name, share in own.items() if share > 0}
        listed = " and ".join(f"{share:.0%} of the {words}" for words, share in parts.items())
        top = schools.iloc[row]
        yield Doubt.of_share(
            f"One school, detection {top['detection']} of {top['flight']}, is {listed}. Look at it"
            " before quoting the answer.",
            max(parts.values()),
        )


def _unreviewed(schools: pd.DataFrame, shares: pd.DataFrame) -> Iterator[Doubt]:
    if count := schools["unreviewed"].sum():
        share = _of_the_answer(shares) @ schools["unreviewed"]
        yield Doubt.of_share(
            f"Unreviewed schools, {count} of {len(schools)}, make {share:.0%} of the estimate, and"
            " some may not be fish. Judge them in the editor, and give --review.",
            share,
        )


def _of_area(survey: Survey, shares: pd.DataFrame, regression: AreaRegression) -> Iterator[Doubt]:
    area, echo = (survey.total[f"biomass_{way}_t_per_km2"] for way in ("area", "echo"))
    bound = _OWN_DISAGREEMENT if regression.fit else _DISAGREEMENT
    if area > 0 and echo > 0 and (ratio := max(area / echo, echo / area)) > bound:
        yield Doubt(
            f"The two methods disagree: school area gives {float(f'{ratio:.2g}'):,g} times"
            f" {'more' if area > echo else 'less'} biomass than the echo. At least one is wrong"
            " for these targets.",
            ratio,
        )
    beyond = shares["biomass_area_t"][survey.schools["area_m2"] > regression.largest_area_m2].sum()
    if beyond > _DOMINANT_SHARE:
        yield Doubt.of_share(
            f"Schools larger than any behind the regression ({regression.largest_area_m2:.0f} m²)"
            f" are {beyond:.0%} of the biomass from area. Review them first.",
            beyond,
        )


def _fish(survey: Survey, found: Observations, shares: pd.DataFrame) -> Iterator[Doubt]:
    settings, schools, share = survey.settings, survey.schools, shares["biomass_echo_t"]
    if survey.total["lower_bound"]:
        opaque = share @ schools["lower_bound"]
        yield Doubt(
            "The biomass from the echo is a lower bound, and so are its limits: schools too dense"
            f" to see through ({schools['lower_bound'].sum()}) hold {opaque:.0%} of it, and may"
            " hold far more.",
            1 + _OPAQUE * opaque,
        )
    measured = share @ (schools["measured_factor"] / schools["shadow_factor"]).fillna(0)
    if 0 < measured < 1 - _EXTRAPOLATED_SHARE:
        yield Doubt(
            "Some schools are too dense to measure. The echoes alone give a lower bound that is"
            f" {measured:.0%} of the biomass from the echo; the rest assumes that the densest"
            " schools follow the same law of packing as the others.",
            1 / measured,
        )
    if share[schools["dimming"] > _IMPOSSIBLE_DIMMING].sum() > _DOMINANT_SHARE:
        yield Doubt(
            "Schools return more light than a solid sheet of these fish could. The reflectivity,"
            " the system constant or α is wrong, and so is the biomass from the echo."
        )
    described = settings.fish.model_fields_set & {"length_cm", "weight_g", "reflectivity", "c"}
    if found.gives_fish and not described and not settings.hauls:
        text = "Tonnes are those of an assumed 13 cm sardine. Give --fish, --length-cm or --hauls."
        yield Doubt(text, _OTHER_FISH)
    elif settings.hauls and not found.gives_fish:
        yield Doubt(f"{settings.hauls.name} is not used: the echo is not calibrated.")


def _depths(survey: Survey, shares: pd.DataFrame) -> Iterator[Doubt]:
    seen, q_cv = _of_the_answer(shares) @ survey.schools["q"], survey.total["q_cv"]
    if 0 < seen < 1 / 2:
        yield Doubt(
            f"Only {seen:.0%} of the estimate was within the lidar's reach. The rest follows from"
            " the depths assumed for the schools and the water.",
            1 / seen,
        )
    unknown = [
        fit["period"]
        for fit in survey.depth_fits.to_dict("records")
        if fit["prior_share"] > 1 / 2
        or (fit["depths"].startswith("fitted") and math.isnan(fit["mean_depth_m_high"]))
    ]
    if unknown and q_cv > 0.1:
        yield Doubt(
            f"The lidar alone cannot tell how deep the schools go by {' or '.join(unknown)}, so q"
            " is largely assumed. Give an echo sounder's depths with --sounder-table.",
            1 + 2 * q_cv,
        )
    # If q is right, the ranks are spread evenly from 0 to 1.
    ranks = survey.schools["depth_rank"].dropna()
    misfit = ranks.mean() - 0.5
    if abs(misfit) > _MIN_MISFIT and abs(misfit) * np.sqrt(12 * len(ranks)) > _MISFIT_DEVIATIONS:
        yield Doubt.of_share(
            f"The schools found lie {'deeper' if misfit > 0 else 'shallower'} than q expects, so"
            " the densities are biased: the depths, or the detection limit, do not hold here.",
            2 * abs(misfit),
        )


def _design(survey: Survey, raised: Raised) -> Iterator[Doubt]:
    strata, is_raised = survey.strata, survey.strata["raised"] == 1
    if is_raised.any() and len(left := strata[~is_raised]):
        # A stratum with no area may be any size.
        share = left["area_km2"].sum(skipna=False) / strata["area_km2"].sum()
        size = "some" if math.isnan(share) else f"{share:.0%}"
        yield Doubt(
            f"The answer leaves out {size} of the area, for want of track or an area:"
            f" {', '.join(left['stratum'])}.",
            math.inf if math.isnan(share) else 1 / (1 - share),
        )
    if raised.few_lines:
        is_one = survey.index["transects"] == 1
        lines = "is only one transect" if is_one else "are too few transects"
        known = math.isfinite(survey.total["singles_per_km2_se"])
        outcome = "errors come from pieces of the track, and are probably too small"
        if not known:
            is_assumed = survey.total["schools_moderated"]
            outcome = "the error " + ("is partly assumed" if is_assumed else "cannot be estimated")
        yield Doubt(
            f"There {lines} in {', '.join(raised.few_lines)}, so {outcome}.",
            1 + np.nan_to_num(survey.total["schools_limits_cv"], nan=1),
        )
    needed = survey.settings.min_coverage
    if len(thin := strata[is_raised & (strata["coverage"] < needed)]):
        listed = ", ".join(f"{row.stratum} {row.coverage:.2g}" for row in thin.itertuples())
        # Aglen's rule gives the CV to expect.
        cv = thin["area_km2"] @ (0.5 / np.sqrt(thin["coverage"])) / survey.total["area_km2"]
        yield Doubt(
            f"There is too little track for the area: coverage (track over √area) is under"
            f" {needed:g} ({listed}). The total is an extrapolation.",
            1 + 2 * cv,
        )


def lesser(survey: Survey, raised: Raised | None, regression: AreaRegression) -> Iterator[str]:
    if raised is None:
        return
    schools, settings = survey.schools, survey.settings
    if 1 < len(schools) < _FEW_SCHOOLS:
        yield f"With so few schools ({len(schools)}), the upper limits may be too low."
    if not regression.fit:
        yield from (doubt.text for doubt in _of_area(survey, raised.shares, regression))
    for doubtful, words in (
        (schools["section_echo"].isna(), "whose echo is unknown, and adds nothing"),
        (schools["cut"], "cut by an edge of the data, so their sizes are too small"),
        (schools["saturated"], "with clipped samples, so their echoes may be too small"),
        (schools["lower_bound"], "too dense to see through, whose own biomass is a lower bound"),
        (schools["q"] <= settings.min_q, f"whose q was held at {settings.min_q:g}"),
    ):
        if doubtful.any():
            yield f"Schools {words}: {doubtful.sum()} of {len(schools)}."
