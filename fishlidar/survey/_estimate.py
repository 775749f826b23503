"""From detections files to density and biomass."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.calibration import AreaRegression, read_catches
from fishlidar.core.errors import InputError
from fishlidar.formats import Region, open_detections
from fishlidar.review import apply_review
from fishlidar.survey import _statements as statements
from fishlidar.survey._effort import measure_effort
from fishlidar.survey._integration import integrate_echoes
from fishlidar.survey._raising import QUANTITIES, add_densities, raise_to_strata
from fishlidar.survey._schools import add_biomass, add_q, depth_choices, find_schools, gives_fish
from fishlidar.survey._settings import SurveySettings
from fishlidar.survey._strata import Squares, strata_for
from fishlidar.survey._visibility import Visibility

Detections = xr.Dataset | str | Path

_WORKING_COLUMNS = ["threshold", "pulse", "swath_m", *(f"{name}_per_km" for name in QUANTITIES)]


@dataclass(frozen=True)
class Survey:
    """The results of a survey. Read `assumptions` and `cautions` before quoting any of them."""

    total: dict[str, float]
    strata: pd.DataFrame
    intervals: pd.DataFrame
    cells: pd.DataFrame
    schools: pd.DataFrame
    left_out_km: dict[str, float]
    assumptions: list[str]
    cautions: list[str]
    settings: SurveySettings
    calibrated: bool
    """Whether backscatter is in m⁻¹ sr⁻¹ rather than relative."""
    regions: list[Region] = field(repr=False)
    inputs: list[Path] = field(repr=False)


def estimate_survey(
    detections: Detections | Iterable[Detections],
    settings: SurveySettings | None = None,
    *,
    reviews: Iterable[str | Path] = (),
) -> Survey:
    """Estimate the density and total of schools and biomass from one flight or several.

    Each of `reviews` is a file of verdicts, which apply to whichever flight they are about.
    """
    settings, verdicts = settings or SurveySettings(), [Path(path) for path in reviews]
    sources = [detections] if isinstance(detections, Detections) else list(detections)
    with ExitStack() as opened:
        flights, cautions = _open(sources, opened)
        applied = []
        for name, path in product(flights, verdicts):
            flights[name] = _reviewed(flights[name], path)
            applied.append(f"Review of {name} by {flights[name].attrs['review']}.")
        paths = [Path(source) for source in sources if not isinstance(source, xr.Dataset)]
        survey = _estimate(flights, settings, paths + verdicts + settings.files)
    survey.assumptions.extend(applied or [statements.UNREVIEWED])
    survey.cautions.extend(cautions)
    return survey


def _reviewed(flight: xr.Dataset, verdicts: Path) -> xr.Dataset:
    """The flight after a review, still with the numbers that its detections have in the file."""
    reviewed = apply_review(flight, verdicts)
    if "detection_number" in flight:
        numbers = flight["detection_number"].values[reviewed["detection_number"].values]
        reviewed["detection_number"] = "detection", numbers
    return reviewed


def _open(
    sources: Sequence[Detections], opened: ExitStack
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """Flights by name, each recording once, and what had to be skipped."""
    flights: dict[str, xr.Dataset] = {}
    skipped = []
    for number, source in enumerate(sources, 1):
        if isinstance(source, xr.Dataset):
            name, flight = f"flight {number}", source
        else:
            name, flight = str(source), opened.enter_context(open_detections(source))
        if name in flights or any(
            flight.identical(other) for other in _overlapping(flight, flights)
        ):
            skipped.append(f"{name} was given twice, and counts once.")
            continue
        for other_name, other in flights.items():
            _check_compatible(name, flight, other_name, other)
        flights[name] = flight
    if not flights:
        raise InputError("no detections were given")
    return flights, skipped


def _recordings(flight: xr.Dataset) -> set[str]:
    return {str(checksum) for checksum in np.asarray(flight.get("file_sha256", []))} - {""}


def _overlapping(flight: xr.Dataset, flights: dict[str, xr.Dataset]) -> Iterator[xr.Dataset]:
    return (other for other in flights.values() if _recordings(flight) & _recordings(other))


def _check_compatible(name: str, flight: xr.Dataset, other_name: str, other: xr.Dataset) -> None:
    if _recordings(flight) & _recordings(other):
        raise InputError(f"{name} and {other_name} hold the same recording; give one of them")
    for key in ("backscatter_calibration", "searched_channel"):
        if flight.attrs[key] != other.attrs[key]:
            raise InputError(
                f"{name} has {key} '{flight.attrs[key]}' and {other_name} '{other.attrs[key]}', so"
                " their echoes cannot be pooled; process them alike, or survey them apart"
            )


def _estimate(
    flights: dict[str, xr.Dataset], settings: SurveySettings, inputs: list[Path]
) -> Survey:
    has_positions = any(np.isfinite(flight["latitude"].values).any() for flight in flights.values())
    strata = strata_for(settings, has_positions)
    regression = read_catches(settings.catches)[2] if settings.catches else AreaRegression()
    depths = depth_choices(settings)

    parts: list[tuple[pd.DataFrame, ...]] = []
    left_out: Counter[str] = Counter()
    start = 0
    for name, flight in flights.items():
        effort = measure_effort(flight, strata, settings)
        left_out.update(effort.left_out_km)
        if effort.intervals.empty:
            continue
        schools = find_schools(flight, effort, settings)
        visibility = Visibility(flight, effort, settings)
        schools = add_q(schools, visibility, depths, settings.min_q)
        schools = add_biomass(schools, flight, settings.fish, regression)
        cells = integrate_echoes(flight, effort, schools, settings.layer_m)
        intervals = add_densities(effort.intervals, schools)
        intervals.insert(0, "interval", intervals.index)
        if not gives_fish(flight, settings.fish):
            intervals["biomass_echo_t_per_km2"] = np.nan
        for table in (intervals, cells, schools):
            table["interval"] += start
            table.insert(0, "flight", name)
        parts.append((intervals, cells, schools))
        start += len(intervals)
    if not parts:
        reasons = statements.describe_left_out(left_out) or "there are no pulses"
        raise InputError(f"{', '.join(flights)}: no track is on effort: {reasons}")

    intervals, cells, schools = (
        pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True)
    )
    in_squares = isinstance(strata, Squares)
    min_effort_km = settings.min_square_effort_km if in_squares else 0
    by_stratum, total = raise_to_strata(
        intervals, schools, strata.regions, min_effort_km, settings, regression
    )
    intervals["stratum"] = by_stratum["stratum"].to_numpy()[intervals["stratum"]]
    schools.insert(1, "stratum", intervals["stratum"].to_numpy()[schools["interval"]])
    columns = cells.groupby("interval")[["school_echo", "excess_echo"]].sum(min_count=1)
    first = next(iter(flights.values()))
    return Survey(
        total=total,
        strata=by_stratum,
        intervals=intervals.join(columns),
        cells=cells,
        schools=schools.drop(columns=_WORKING_COLUMNS),
        left_out_km=dict(left_out),
        assumptions=statements.assumptions(
            flights, schools, intervals, settings, regression, in_squares
        ),
        cautions=statements.cautions(flights, schools, by_stratum, settings, regression),
        settings=settings,
        calibrated=first.attrs["backscatter_calibration"] == "absolute",
        regions=strata.regions,
        inputs=inputs,
    )
