"""From detections files or tables to indices, density and biomass."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fishlidar.calibration import AreaRegression, read_catches
from fishlidar.core.errors import SettingsError
from fishlidar.core.paths import Paths, as_paths
from fishlidar.formats import Detections
from fishlidar.survey._result import Survey
from fishlidar.survey._settings import SurveySettings
from fishlidar.survey.estimates._index import (
    RATES,
    add_rates,
    index_of,
    indices_of,
    transects_of,
    widths_of,
)
from fishlidar.survey.estimates._raising import (
    OF_SCHOOLS,
    QUANTITIES,
    Raised,
    Raising,
    add_densities,
)
from fishlidar.survey.estimates._variance import Error
from fishlidar.survey.observations._flights import observe_flights
from fishlidar.survey.observations._observations import Observations
from fishlidar.survey.observations._singles import find_aggregations, summarise_singles
from fishlidar.survey.observations._tables import observe_tables
from fishlidar.survey.outputs import _cautions, _statements
from fishlidar.survey.schools._depth_fit import add_q
from fishlidar.survey.schools._schools import add_biomass
from fishlidar.survey.schools._shading import with_dense_schools
from fishlidar.survey.track._lines import FlightLines
from fishlidar.survey.track._strata import Squares

_WORKING_COLUMNS = [
    "threshold",
    "score",
    "pulse",
    "apparent_fish_per_m",
    "dimming",
    "measured_factor",
    "unreviewed",
]
_WORKING_COLUMNS += ["over_water", *(f"{name}_per_km" for name in OF_SCHOOLS if name != "schools")]


def estimate_survey(
    detections: Detections | Iterable[Detections],
    settings: SurveySettings | None = None,
    *,
    reviews: Paths = (),
) -> Survey:
    """Estimate indices of abundance, density and biomass from one flight or several.

    Parameters
    ----------
    detections : path or xarray.Dataset, or several
        Detections files, or folders of them.
    settings : SurveySettings, optional
        The region, the fish and their depths.
    reviews : path, or several
        Reviews, as `apply_review` takes them. Each applies to the flight that it is about.

    Returns
    -------
    Survey
        By the line-transect estimator of Lo, Hunter and Churnside (1999), with the variance of
        Jolly and Hampton (1990).
    """
    settings = settings or SurveySettings()
    plan = FlightLines(settings.plan) if settings.plan else None
    if plan and plan.design in ("parallel", "zigzag") and "design" not in settings.model_fields_set:
        settings = settings.model_copy(update={"design": "systematic"})
    return _estimate(observe_flights(detections, reviews, settings, plan), settings)


def estimate_survey_from_tables(
    targets: Paths,
    effort: str | Path | None = None,
    settings: SurveySettings | None = None,
) -> Survey:
    """Estimate a survey from tables of targets and of effort.

    Parameters
    ----------
    targets : path, or several
        CSV files with `transect` and `kind`, NOAA's tables as they were saved, or folders of them.
    effort : path, optional
        A CSV file with `transect` and `length_km`. Without it there are no rates or densities,
        only counts, depths and aggregations.
    settings : SurveySettings, optional
        The region, the fish and their depths.

    Returns
    -------
    Survey
    """
    settings = settings or SurveySettings()
    if settings.trial:
        raise SettingsError("a trial corrects the detection limit of flights, which tables lack")
    found = observe_tables(as_paths(targets), Path(effort) if effort else None, settings)
    return _estimate(found, settings)


def _estimate(found: Observations, settings: SurveySettings) -> Survey:
    regression = read_catches(settings.catches)[2] if settings.catches else AreaRegression()
    detectability = add_q(found.schools, found.visibility, settings, found.other_visibilities)
    schools, shading = with_dense_schools(detectability.schools)
    schools = add_biomass(schools, found.fish.tonnes, regression)
    if schools["chord_m"].isna().all() and not settings.swath_m:
        # Schools are met across their own width, so the beam's alone would multiply them.
        schools["schools_per_km"] = np.nan
    aggregations = find_aggregations(found.singles)
    counts = {"schools_seen": len(schools), "singles_seen": len(found.singles)}
    unknown = ["area_km2", "effort_km", "echo_effort_km", "alpha_per_m", "q"] + [
        key + end
        for name, (column, _) in QUANTITIES.items()
        for key in (name, column)
        for end in ("", "_low", "_high", "_se")
    ]
    # This much needs no effort.
    survey = Survey(
        total=counts | dict.fromkeys(unknown, math.nan),
        strata=pd.DataFrame(),
        intervals=found.intervals,
        cells=found.cells,
        schools=schools,
        left_out_km=found.left_out_km,
        assumptions=[],
        cautions=[],
        settings=settings,
        calibrated=found.calibrated,
        regions=found.strata.regions,
        inputs=found.inputs + settings.files,
        index=counts | {name + end: math.nan for name in RATES for end in ("", "_se")},
        singles=found.singles,
        aggregations=aggregations,
        singles_summary=summarise_singles(found.singles, aggregations),
        depth_fits=detectability.fits,
        lines=found.lines,
    )
    raised = None
    if len(found.intervals):
        intervals = add_rates(found.intervals, schools, found.singles)
        intervals = add_densities(intervals, schools, found.singles)
        if not found.gives_fish:
            intervals["biomass_echo_t_per_km2"] = np.nan
        errors = [Error(settings.fish.calibration_cv), Error(found.calibration_cv)]
        errors += [found.fish.error, shading]
        raising = Raising(intervals, schools, detectability.q_draws, errors, regression, settings)
        raised = raising.to(found.strata.regions, isinstance(found.strata, Squares))
        survey = _with_effort(survey, intervals, raised.strata, raised.total, found)
    warnings = _cautions.warnings(survey, found, raised, regression)
    lesser = list(_cautions.lesser(survey, raised, regression))
    if raised and _area_is_baseless(survey, raised, regression):
        for table in (survey.total, survey.strata, survey.transects):
            for key in [key for key in table if key.startswith("biomass_area_t")]:
                table[key] = math.nan
    return replace(
        survey,
        schools=schools.drop(columns=_WORKING_COLUMNS, errors="ignore").rename(
            columns={"schools_per_km": "stands_for_per_km"}
        ),
        assumptions=_statements.assumptions(survey, found, regression),
        accounts=_statements.accounts(survey, found, regression),
        warnings=warnings,
        cautions=[*warnings, *lesser, *found.cautions],
        withheld=_statements.withheld(survey, found),
    )


def _area_is_baseless(survey: Survey, raised: Raised, regression: AreaRegression) -> bool:
    """Whether, unasked, Misund's regression would be stretched to one school that then rules it."""
    if regression.fit or math.isfinite(survey.total["area_km2"]):
        return False
    beyond = survey.schools["area_m2"] > regression.largest_area_m2
    return bool((raised.shares["biomass_area_t"][beyond] > 1 / 2).any())


def _with_effort(
    survey: Survey,
    intervals: pd.DataFrame,
    strata: pd.DataFrame,
    total: dict[str, float],
    found: Observations,
) -> Survey:
    names = strata["stratum"].to_numpy()[intervals["stratum"]]
    for table in (survey.schools, survey.singles):
        table.insert(1, "stratum", names[table["interval"]])
    echoes = survey.cells.groupby("interval")[["school_echo", "excess_echo"]].sum(min_count=1)
    intervals = intervals.assign(stratum=names).join(echoes)
    species = found.fish.by_species(total["biomass_echo_t_per_km2"], total["area_km2"])
    return replace(
        survey,
        total=total,
        strata=strata,
        intervals=intervals,
        index=index_of(intervals, widths_of(strata), survey.settings),
        indices=indices_of(intervals, widths_of(strata), survey.settings),
        transects=transects_of(intervals),
        species=species if survey.settings.hauls else survey.species,
    )
