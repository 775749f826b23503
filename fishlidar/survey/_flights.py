"""A survey's observations, from detections files."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.errors import InputError
from fishlidar.core.variables import Kind, Quality
from fishlidar.core.waveforms import profile_of
from fishlidar.formats import open_detections
from fishlidar.processing import Beam
from fishlidar.review import apply_review
from fishlidar.survey._effort import Effort, describe_left_out, measure_effort
from fishlidar.survey._integration import integrate_echoes
from fishlidar.survey._mixture import Mixture
from fishlidar.survey._observations import Observations
from fishlidar.survey._schools import (
    COARSE_SPACING_M,
    find_schools,
    of_counted_kind,
    small_schools,
    too_faint,
)
from fishlidar.survey._settings import SurveySettings
from fishlidar.survey._shading import add_fish
from fishlidar.survey._singles import find_singles
from fishlidar.survey._strata import strata_for
from fishlidar.survey._transects import find_transects
from fishlidar.survey._visibility import Sight, Visibility, water_depth

Detections = xr.Dataset | str | Path
Flights = Mapping[str, xr.Dataset]

_UNREVIEWED = "Every detection classed as a school is one: no review was given (--review)."
_PROVISIONAL = (
    "The system constant is provisional. It comes from an unused number in NOAA's program, and has"
    " never been checked against a target, so tonnes from the echo may be wrong several times over."
)


def observe_flights(
    sources: Sequence[Detections], reviews: Sequence[Path], settings: SurveySettings
) -> Observations:
    with ExitStack() as opened:
        flights, skipped = _open(sources, opened)
        applied = []
        for name, path in product(flights, reviews):
            flights[name] = _reviewed(flights[name], path)
            applied.append(f"Review of {name} by {flights[name].attrs['review']}.")
        found = _observe(flights, settings)
    found.inputs += [*filter(Path.is_file, map(Path, flights)), *reviews]
    found.assumptions += applied or [_UNREVIEWED]
    found.cautions += skipped
    return found


def _reviewed(flight: xr.Dataset, verdicts: Path) -> xr.Dataset:
    """The flight after a review, still with the numbers that its detections have in the file."""
    reviewed = apply_review(flight, verdicts)
    if "detection_number" in flight:
        # A target that the review drew has no number.
        before, index = flight["detection_number"].values, reviewed["detection_number"].values
        numbers = np.append(before, -1)[np.where(index < len(before), index, -1)]
        reviewed["detection_number"] = "detection", numbers
    return reviewed


def _open(
    sources: Sequence[Detections], opened: ExitStack
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """Flights by name, each recording once, and what had to be skipped."""
    flights: dict[str, xr.Dataset] = {}
    skipped: list[str] = []
    for number, source in enumerate(_without_folders(sources, skipped), 1):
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


def _without_folders(sources: Sequence[Detections], skipped: list[str]) -> Iterator[Detections]:
    """Each folder gives the detections files in it. Its other NetCDF files go into `skipped`."""
    for source in sources:
        if isinstance(source, xr.Dataset) or not Path(source).is_dir():
            yield source
            continue
        found = []
        for path in sorted(Path(source).iterdir()):
            try:
                if path.suffix.lower() == ".nc":
                    open_detections(path).close()
                    found.append(path)
            except InputError as error:
                skipped.append(f"Passed over: {error}")
        if not found:
            raise InputError(
                f"{source}: this folder holds no detections file; make one with `fishlidar process`"
            )
        yield from found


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


def _observe(flights: Flights, settings: SurveySettings) -> Observations:
    has_positions = any(np.isfinite(flight["latitude"].values).any() for flight in flights.values())
    strata = strata_for(settings, has_positions)
    first = next(iter(flights.values()))
    channel = profile_of(first).channel(first.attrs["searched_channel"])
    calibrated = first.attrs["backscatter_calibration"] == "absolute"
    fish = Mixture(settings, channel.polarisation)

    parts: list[tuple[pd.DataFrame, ...]] = []
    seen, efforts, sources = [], {}, []
    left_out: Counter[str] = Counter()
    start = 0
    for number, (name, flight) in enumerate(flights.items(), 1):
        transects = find_transects(flight, number, settings)
        effort = measure_effort(flight, strata, transects, settings)
        left_out.update(effort.left_out_km)
        if effort.intervals.empty:
            continue
        schools, singles = find_schools(flight, effort, settings), find_singles(flight, effort)
        slant = Beam.of(profile_of(flight)).depth_per_path
        schools = add_fish(
            schools, fish, calibrated, slant if settings.fish.correct_shadow else None
        )
        seen.append(Sight(flight, effort, settings).visibility(schools))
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
        raise InputError(f"{', '.join(flights)}: no track is on effort: {reasons}")

    intervals, schools, singles, cells = (
        pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True)
    )
    provisional = any("provisional" in profile_of(flight).name for flight in flights.values())
    error, constant = channel.system_constant_error, channel.system_constant_a_m3_sr
    return Observations(
        intervals,
        schools,
        singles,
        cells,
        Visibility.joined(seen),
        strata,
        fish,
        inputs=[],
        calibrated=calibrated,
        calibration_cv=error / constant if error and constant and not fish.c else 0.0,
        left_out_km=dict(left_out),
        assumptions=[
            f"Transects are {' and '.join(dict.fromkeys(sources))}.",
            *_assumptions(flights, efforts, settings),
        ],
        cautions=list(_not_counted(flights, settings)),
        warnings=[_PROVISIONAL] if provisional and calibrated and not fish.c else [],
    )


def _assumptions(
    flights: Flights, efforts: Mapping[str, Effort], settings: SurveySettings
) -> Iterator[str]:
    if count := sum(small_schools(flight).sum() for flight in flights.values()):
        yield f"With pulses over {COARSE_SPACING_M:g} m apart, singles ({count}) are small schools."
    if settings.surface_m and any(f.attrs["method"] == "matched" for f in flights.values()):
        yield (
            f"Schools within {settings.surface_m:g} m of the surface are taken for clutter, and"
            " allowed for by the same depths."
        )
    lengths = []
    for name, effort in efforts.items():
        flight = flights[name]
        no_floor = np.isinf(
            water_depth(flight, settings.model_copy(update={"water_depth_m": None}))
        )
        murky = flight["quality"].values & Quality.ALPHA_LOWER_BOUND != 0
        lengths.append(
            np.array([no_floor, np.isnan(flight["alpha"].values), murky]) @ effort.metres
        )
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
        yield f"Layers and clutter ({others}) count only in the excess echo."
