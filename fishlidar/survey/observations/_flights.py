"""A survey's observations, from detections files."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.errors import InputError
from fishlidar.core.paths import Paths
from fishlidar.core.variables import Kind, Quality
from fishlidar.core.waveforms import profile_of
from fishlidar.formats import Detections, check_whole, open_flights
from fishlidar.processing import Beam
from fishlidar.review import (
    apply_review,
    overlooked_reviews,
    review_files,
    share_reviews,
)
from fishlidar.survey._doubt import Doubt
from fishlidar.survey._settings import SurveySettings
from fishlidar.survey.observations._integration import integrate_echoes
from fishlidar.survey.observations._names import name_warnings, only_named
from fishlidar.survey.observations._observations import Observations
from fishlidar.survey.observations._singles import find_singles
from fishlidar.survey.schools._mixture import Mixture
from fishlidar.survey.schools._response import read_response
from fishlidar.survey.schools._schools import (
    COARSE_SPACING_M,
    find_schools,
    of_counted_kind,
    small_schools,
    too_faint,
)
from fishlidar.survey.schools._shading import add_fish
from fishlidar.survey.schools._visibility import Sight, Visibility, lost_surface_m, water_depth
from fishlidar.survey.track._effort import (
    Effort,
    attenuation_known,
    describe_left_out,
    measure_effort,
)
from fishlidar.survey.track._lines import FlightLines
from fishlidar.survey.track._strata import strata_for
from fishlidar.survey.track._transects import find_transects, unflown_rows

Flights = Mapping[str, xr.Dataset]

_UNREVIEWED = "Every detection classed as a school is one: no review was given (--review)."
_TRIED = (
    "Real schools are found as the painted ones in {} were: half of them at {:.2f} times the stored"
    " detection limit."
)
_PROVISIONAL = Doubt(
    "The system constant is provisional. It has never been checked against a target, so tonnes from"
    " the echo may be wrong several times over.",
    5,
)
# A line counts as flown once this share of it is.
_FLOWN = 0.9


def observe_flights(
    sources: Detections | Iterable[Detections],
    reviews: Paths,
    settings: SurveySettings,
    plan: FlightLines | None = None,
) -> Observations:
    with ExitStack() as opened:
        flights, skipped = open_flights(sources, opened)
        for flight in flights.values():
            check_whole(flight, with_cells=True)
        for one, other in pairwise(flights.items()):
            _check_compatible(*other, *one)
        files, applied = review_files(reviews), []
        shared, idle = share_reviews(flights, files)
        for name, own in shared.items():
            flights[name] = apply_review(flights[name], own)
            applied.append(f"Review of {name} by {flights[name].attrs['review']}.")
        named = list(name_warnings(flights, settings))
        chosen = {name: only_named(one, settings) for name, one in flights.items()}
        found = _observe(chosen, settings, plan)
    found.inputs += [*filter(Path.is_file, map(Path, flights)), *files]
    found.accounts += applied
    found.assumptions += [] if applied else [_UNREVIEWED]
    found.cautions += skipped
    found.warnings += [*map(Doubt, (*idle, *overlooked_reviews(flights, files))), *named]
    found.warnings += _doubtful(flights, len(found.schools))
    return found


def _doubtful(flights: Flights, schools: int) -> list[Doubt]:
    count = sum(
        np.count_nonzero(
            np.where(
                one.variables.get("detection_accepted", 0),
                0,
                one.variables.get("detection_doubt", 0),
            )
        )
        for one in flights.values()
    )
    words = "Unreviewed targets that may be dense schools, or else foam, reefs or ships"
    text = f"{words}: {count}. Judge them in the editor."
    return [Doubt.of_share(text, count / max(schools, 1))] if count else []


def _of_the_plan(name: str, lines: pd.DataFrame, idle: list[str]) -> tuple[str, list[Doubt]]:
    """What was flown of it, and what was not."""
    km, flown = lines["planned_km"], lines["flown_share"]
    share, short = km @ flown / km.sum(), lines[flown < _FLOWN]
    account = (
        f"Plan {name}: {share:.0%} of its {km.sum():,.0f} km was flown, with"
        f" {len(lines) - len(short)} of {len(lines)} lines whole."
    )
    doubts = [Doubt(f"No pulse of {flight} is on effort on a line of {name}.") for flight in idle]
    if len(short):
        listed = ", ".join(f"{row.transect} ({row.flown_share:.0%})" for row in short.itertuples())
        text = (
            f"The lines that were flown stand for those that were not, or only in part: {listed}."
        )
        doubts.append(Doubt.of_share(text, 1 - share))
    return account, doubts


def _check_compatible(name: str, flight: xr.Dataset, other_name: str, other: xr.Dataset) -> None:
    for key in ("backscatter_calibration", "searched_channel"):
        if flight.attrs[key] != other.attrs[key]:
            raise InputError(
                f"{name} has {key} '{flight.attrs[key]}' and {other_name} '{other.attrs[key]}', so"
                " their echoes cannot be pooled; process them alike, or survey them apart"
            )


def _observe(flights: Flights, settings: SurveySettings, plan: FlightLines | None) -> Observations:
    has_positions = any(np.isfinite(flight["latitude"].values).any() for flight in flights.values())
    strata = strata_for(settings, has_positions, plan.regions if plan else [])
    unflown = unflown_rows(settings.transects, flights.values()) if settings.transects else []
    first = next(iter(flights.values()))
    channel = profile_of(first).channel(first.attrs["searched_channel"])
    calibrated = first.attrs["backscatter_calibration"] == "absolute"
    fish = Mixture(settings, channel.polarisation)

    response = read_response(settings.trial, flights) if settings.trial else None
    responses = [response, *(response.variants() if response else [])]

    parts: list[tuple[pd.DataFrame, ...]] = []
    seen, efforts, sources, spans = [], {}, [], []
    left_out: Counter[str] = Counter()
    start = 0
    for number, (name, flight) in enumerate(flights.items(), 1):
        transects = find_transects(flight, number, settings, plan, strata)
        spans += transects.spans
        effort = measure_effort(flight, strata, transects, settings)
        left_out.update(effort.left_out_km)
        if effort.intervals.empty:
            continue
        schools, singles = find_schools(flight, effort, settings), find_singles(flight, effort)
        slant = Beam.of(profile_of(flight)).depth_per_path
        schools = add_fish(
            schools, fish, calibrated, slant if settings.fish.correct_shadow else None
        )
        sight = Sight(flight, effort, settings)
        seen.append([sight.visibility(schools, one) for one in responses])
        cells = integrate_echoes(flight, effort, schools, settings.layer_m)
        intervals = effort.intervals.rename_axis("interval").reset_index()
        for table in (schools, singles):
            for column in ("transect", "period"):
                table[column] = intervals[column].to_numpy()[table["interval"]]
        for table in (intervals, schools, singles, cells):
            table["interval"] += start
            table.insert(0, "flight", name)
        parts.append((intervals, schools, singles, cells))
        efforts[name] = effort
        sources.append(transects.source)
        start += len(intervals)
    if not parts:
        reasons = describe_left_out(left_out) or "there are no pulses"
        reasons = ". ".join([reasons, *unflown, *strata.accounts])
        raise InputError(f"{', '.join(flights)}: no track is on effort: {reasons}")

    intervals, schools, singles, cells = (
        pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True)
    )
    provisional = any(profile_of(flight).provisional for flight in flights.values())
    error, constant = channel.system_constant_error, channel.system_constant_a_m3_sr
    visibility, *others = map(Visibility.joined, zip(*seen, strict=True))
    accounts, doubts = list(strata.accounts), [*map(Doubt, (*strata.warnings, *unflown))]
    lines = pd.DataFrame()
    if plan:
        order = plan.pieces.groupby("transect")["line_order"].first()
        intervals["line_order"] = intervals["transect"].map(order)
        lines, idle = plan.flown(spans, intervals), [one for one in flights if one not in efforts]
        account, unplanned = _of_the_plan(plan.path.name, lines, idle)
        accounts, doubts = [account, *accounts], doubts + unplanned
    if settings.transects:
        accounts += [f"Transects in {settings.transects.name}: {intervals['transect'].nunique()}."]
    if lost_m := max(lost_surface_m(flight, settings) for flight in flights.values()):
        accounts += [f"Schools within {lost_m:g} m of the surface are lost; q allows for them."]
    if response:
        accounts += [_TRIED.format(settings.trial, response.half_found()[0])]
    return Observations(
        intervals,
        schools,
        singles,
        cells,
        visibility,
        strata,
        fish,
        inputs=[],
        other_visibilities=others,
        calibrated=calibrated,
        calibration_cv=error / constant if error and constant and not fish.c else 0.0,
        left_out_km=dict(left_out),
        lines=lines,
        accounts=accounts,
        assumptions=[
            f"Transects are {'; and elsewhere '.join(dict.fromkeys(sources))}.",
            *_assumptions(flights, efforts, settings),
        ],
        cautions=list(_not_counted(flights, settings)),
        warnings=doubts + [_PROVISIONAL] * (provisional and calibrated and not fish.c),
    )


def _assumptions(
    flights: Flights, efforts: Mapping[str, Effort], settings: SurveySettings
) -> Iterator[str]:
    if count := sum(flight.attrs.get("improbable_detections", 0) for flight in flights.values()):
        yield f"The detections that a learned model rejected ({count}) were not fish."
    if count := sum(small_schools(flight).sum() for flight in flights.values()):
        yield f"With pulses over {COARSE_SPACING_M:g} m apart, singles ({count}) are small schools."
    lengths = []
    for name, effort in efforts.items():
        flight = flights[name]
        no_floor = np.isinf(
            water_depth(flight, settings.model_copy(update={"water_depth_m": None}))
        )
        murky = flight["quality"].values & Quality.ALPHA_LOWER_BOUND != 0
        lengths.append(np.array([no_floor, ~attenuation_known(flight), murky]) @ effort.metres)
        if np.isnan(flight["latitude"].values).mean() > 0.05:
            yield f"Distances in {name} come from: {flight.attrs['distance_source']}."
    shares = np.sum(lengths, axis=0) / sum(effort.metres.sum() for effort in efforts.values())
    depth = settings.water_depth_m
    taken = f"{depth:g} m deep" if depth else "deep; over a shelf, process with --bathymetry"
    sentences = (
        "Where neither lidar nor chart gave a bottom ({:.0%} of the effort), the water is "
        f"{taken}.",
        "Where α could not be measured ({:.0%} of the effort), schools are seen down to the"
        " penetration depth, and the echo is that of the rest of the track.",
        "Where α is only a lower bound ({:.0%} of the effort), it is taken as it stands, which"
        " makes echoes there too small.",
    )
    yield from (text.format(x) for text, x in zip(sentences, shares, strict=True) if x >= 0.005)


def _not_counted(flights: Flights, settings: SurveySettings) -> Iterator[str]:
    faint = others = 0
    for name, flight in flights.items():
        faint += (of_counted_kind(flight) & too_faint(flight, settings)).sum()
        others += (~np.isin(flight["detection_kind"].values, [Kind.SCHOOL, Kind.SINGLE])).sum()
        if skipped := flight.attrs.get("skipped_inputs", "").splitlines():
            yield f"Inputs skipped when {name} was processed: {len(skipped)}; see its report."
    if faint:
        yield (
            "Schools left out for reaching below the penetration depth with a score under"
            f" {settings.deep_score:g}: {faint}. q allows for them; to count one, accept it."
        )
    if others:
        yield f"Layers, clutter and other targets ({others}) count only in the excess echo."
