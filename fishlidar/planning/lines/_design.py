"""From strata and a wanted precision to lines, sorties and what they should give."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import shapely

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError, SettingsError
from fishlidar.formats import Region, read_regions
from fishlidar.planning._encounter import any_swath_probability
from fishlidar.planning.lines._geometry import MOST_LINES, Ground, Map, corners, line_through
from fishlidar.planning.lines._land import over_land
from fishlidar.planning.lines._light import advise
from fishlidar.planning.lines._path import Airspace
from fishlidar.planning.lines._precision import Expectation, expect
from fishlidar.planning.lines._settings import LineSettings
from fishlidar.planning.lines._sorties import Line, Pilot, Sortie, in_order, skipping
from fishlidar.survey import EARTH, ENDS

_FEW_LINES = 10
_FEW_SCHOOLS = 30
_HALVINGS = 12
_DETOUR_KM = 200.0
_FARTHEST_AIRFIELD_KM = 3000.0
_BARRED_SHARE = 0.005
_MISSED = 0.1


@dataclass(frozen=True)
class LinePlan:
    settings: LineSettings
    regions: list[Region]
    no_fly: list[Region]
    lines: pd.DataFrame
    """A row for each piece, in the order and the direction of flying."""
    waypoints: pd.DataFrame
    paths: list[Floats]
    """Each sortie's, turns and all, on (point, longitude and latitude)."""
    strata: pd.DataFrame
    sorties: pd.DataFrame
    values: dict[str, Any]
    accounts: list[str]
    warnings: list[str]


class _Layout:
    """Lays and flies lines of any spacings, always from the same random numbers."""

    def __init__(self, settings: LineSettings, regions: list[Region], no_fly: list[Region]) -> None:
        self._settings, self.map = settings, Map([region.shape for region in regions])
        self._home = (
            complex(self.map.place(*settings.airfield[::-1])) if settings.airfield else None
        )
        if self._home is not None and not abs(self._home) < _FARTHEST_AIRFIELD_KM:
            raise SettingsError(
                f"--airfield is over {_FARTHEST_AIRFIELD_KM:,.0f} km from the strata; check its"
                " signs"
            )
        # A file may hold a whole country's zones, of which few can be in the way.
        outlines = corners(shapely.envelope([one.shape for one in regions]))
        reach_km = max(
            abs(self.map.place(outlines.real, outlines.imag)).max(), abs(self._home or 0)
        )
        drawn = (
            (one, self.map.shape(one)) for zone in no_fly for one in shapely.get_parts(zone.shape)
        )
        near = [
            pair for pair in drawn if pair[1].distance(shapely.Point(0, 0)) < reach_km + _DETOUR_KM
        ]
        self.airspace = Airspace([shape for _, shape in near], settings.turn_radius_km)
        # There must be room to run in to a line, and to turn away from its end.
        clearance_km = settings.run_in_km + 2 * settings.turn_radius_km + 0.2
        zones = [zone for zone, _ in near]
        self.grounds = [Ground(one, settings.bearing, zones, clearance_km) for one in regions]
        if self._home is not None and self.airspace.is_barred(self._home):
            raise InputError(f"{settings.no_fly}: the airfield is in a no-fly zone, or beside one")

    def spacings(self, track_km: Floats) -> list[float]:
        pairs = zip(self.grounds, track_km, strict=True)
        return [ground.spacing_for(km, self._settings.design) for ground, km in pairs]

    def fly(self, spacings: list[float]) -> tuple[list[Sortie], pd.DataFrame]:
        """The sorties, and a row for each line."""
        settings, strata, rows = self._settings, [], list[dict[str, Any]]()
        for number, (ground, wanted) in enumerate(zip(self.grounds, spacings, strict=True)):
            rng = np.random.default_rng([settings.seed, number])
            laid, spacing = ground.lay(settings.design, wanted, rng)
            lines = [
                Line(str(name), self.map.place(line[..., 0], line[..., 1]))
                for name, line in enumerate(laid, len(rows) + 1)
            ]
            about = {"stratum": ground.region.name, "spacing_km": spacing}
            rows += [about | {"transect": line.name} for line in lines]
            step = 1 if settings.design == "zigzag" else 2 * settings.turn_radius_km / spacing
            strata.append([lines[one] for one in skipping(len(lines), math.ceil(step))])
        if len(rows) > MOST_LINES:
            raise SettingsError(f"that needs {len(rows):,} lines, and a plan may have {MOST_LINES}")
        sorties = Pilot(settings, self.airspace, self._home).sorties(in_order(strata, self._home))
        return sorties, pd.DataFrame(rows).set_index("transect")

    def track_within(self, hours: float, shares: Floats) -> float:
        """The most track that these hours allow, with its turns and transits."""
        range_km = hours * self._settings.km_per_hour

        def flown_km(track_km: float) -> float:
            return sum(sortie.km for sortie in self.fly(self.spacings(track_km * shares))[0])

        if (least := flown_km(0)) > range_km:
            raise SettingsError(
                f"two lines in each stratum take {least / self._settings.km_per_hour:.2f} hours,"
                f" and --hours is {hours:g}"
            )
        low, high = 0.0, range_km
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if flown_km(middle) <= range_km else (low, middle)
        return low


def plan_lines(settings: LineSettings) -> LinePlan:
    regions, _, account, warnings = read_regions(settings.strata, settings.strata_name)
    no_fly = read_regions(settings.no_fly).regions if settings.no_fly else []
    layout, expected = _Layout(settings, regions, no_fly), expect(settings, regions)
    areas = np.array([region.area_km2 for region in regions])
    shares = expected.shares if expected else areas / areas.sum()
    track_km = settings.km or 0.0
    if settings.cv and expected:
        track_km = expected.track_km(settings.cv)
    elif settings.hours:
        track_km = layout.track_within(settings.hours, shares)
    given = [settings.spacing_km] * len(regions) if settings.spacing_km else None
    flown, about = layout.fly(given or layout.spacings(track_km * shares))

    lines = _lines(flown, about, layout.map, settings)
    strata = pd.DataFrame(
        {"area_km2": areas, "bearing_deg": [ground.bearing for ground in layout.grounds]},
        pd.Index([region.name for region in regions], name="stratum"),
    ).assign(
        spacing_km=about.groupby("stratum")["spacing_km"].first(),
        lines=about["stratum"].value_counts(),
        effort_km=lines.groupby("stratum")["length_km"].sum(),
    )
    sorties = lines.groupby("sortie").agg(
        lines=("transect", "nunique"), effort_km=("length_km", "sum")
    )
    sorties["off_effort_km"] = np.maximum([one.km for one in flown] - sorties["effort_km"], 0)
    sorties["hours"] = [one.km / settings.km_per_hour for one in flown]
    values: dict[str, Any] = {"design": settings.design, "seed": settings.seed, "lines": len(about)}
    values |= {"needed_km": track_km} if settings.cv else {}
    values |= {key: float(sorties[key].sum()) for key in ("effort_km", "off_effort_km", "hours")}
    values |= {"turn_radius_m": settings.turn_radius_km * 1e3}
    values |= _expected(expected, strata["effort_km"].to_numpy(), len(about)) if expected else {}
    missed = list(_missed(settings, track_km, values["effort_km"], strata["spacing_km"].min()))
    charted, light = advise(lines, settings.date, settings.bathymetry)
    barred, unsafe = _of_no_fly(settings, layout, flown)
    waypoints = [
        (number, name, *layout.map.degrees(place), purpose)
        for number, sortie in enumerate(flown, 1)
        for name, place, purpose in sortie.waypoints
    ]
    return LinePlan(
        settings,
        regions,
        no_fly,
        lines,
        pd.DataFrame(waypoints, columns=["sortie", "name", "longitude", "latitude", "purpose"]),
        [layout.map.degrees(sortie.path) for sortie in flown],
        strata.reset_index(),
        sorties.reset_index(),
        values,
        [account, *barred, *([expected.account] if expected else []), *charted],
        [
            *unsafe,
            *warnings,
            *missed,
            *over_land(lines),
            *_cautions(settings, values, expected),
            *light,
        ],
    )


def _lines(
    flown: list[Sortie], about: pd.DataFrame, on: Map, settings: LineSettings
) -> pd.DataFrame:
    rows = [
        (line.name, about["stratum"][line.name], number, km, *ends.ravel())
        for number, sortie in enumerate(flown, 1)
        for line, km in zip(sortie.lines, sortie.reached_km, strict=True)
        for ends in on.degrees(line.pieces).round(7)
    ]
    lines = pd.DataFrame(rows, columns=["transect", "stratum", "sortie", "km", *ENDS])
    lines["length_km"] = EARTH.inv(*lines[ENDS].to_numpy().T)[2] / 1e3
    hours = lines.pop("km") / settings.km_per_hour
    if isinstance(settings.date, datetime):
        # One sortie a day, each from the same hour.
        later = pd.to_timedelta(24 * (lines["sortie"] - 1) + hours, "h").dt.round("s")
        lines["time"] = pd.to_datetime(settings.date, utc=True).tz_localize(None) + later
    return lines


def _expected(expected: Expectation, track_km: Floats, lines: int) -> dict[str, float]:
    schools = float(expected.schools_per_km @ track_km)
    return {
        "expected_schools": schools,
        "expected_cv": expected.cv(track_km),
        "q_cv": expected.other_cvs["q"],
        # Lo's equation 3, where a line meets schools that are placed at random.
        "p_any_school": float(any_swath_probability(-math.expm1(-schools / lines), lines)),
    }


def _of_no_fly(
    settings: LineSettings, layout: _Layout, flown: list[Sortie]
) -> tuple[list[str], list[str]]:
    """What the zones did, and the warnings that they give."""
    if not settings.no_fly:
        return [], []
    name, zones = settings.no_fly.name, layout.airspace.zones
    warnings = [
        f"A turn of sortie {number} enters a zone of {name}. Turn the other way there; see the map."
        for number, sortie in enumerate(flown, 1)
        if shapely.intersects(zones, line_through(sortie.path))
    ]
    warnings += [
        f"No line can reach {ground.barred_share:.0%} of '{ground.region.name}', in or beside the"
        f" zones of {name}. The rest will stand for it."
        for ground in layout.grounds
        if ground.barred_share > _BARRED_SHARE
    ]
    detours = sum("no-fly" in one[2] for sortie in flown for one in sortie.waypoints)
    if not (detours or warnings):
        return [], [f"No route has to go round a zone of {name}. Check that it is the right file."]
    return [f"Waypoints that lead round the zones of {name}: {detours}."], warnings


def _missed(settings: LineSettings, asked_km: float, km: float, spacing_km: float) -> Iterator[str]:
    """How far the lines are from what was asked, where that is far."""
    why = "Each stratum needs two lines, and whole ones."
    if settings.spacing_km and spacing_km < (1 - _MISSED) * settings.spacing_km:
        yield f"Some lines are {spacing_km:.3g} km apart, not {settings.spacing_km:g}. {why}"
    elif (settings.km or settings.cv) and abs(km - asked_km) > _MISSED * asked_km:
        yield f"The lines give {km:,.0f} km on effort, where {asked_km:,.0f} were wanted. {why}"


def _cautions(
    settings: LineSettings, values: dict[str, Any], expected: Expectation | None
) -> Iterator[str]:
    if values["lines"] < _FEW_LINES:
        yield (
            f"With only {values['lines']} lines, the survey will know its own error poorly. Ask for"
            f" more track, or a bearing that makes them shorter, to get {_FEW_LINES}."
        )
    if expected and expected.schools_seen < _FEW_SCHOOLS:
        spread = math.sqrt(settings.dispersion / max(expected.schools_seen, 1))
        yield (
            f"The plan rests on only {expected.schools_seen} schools. They give their rate, and so"
            f" the track that is needed, to about ±{spread:.0%}."
        )
    if settings.endurance_h and not settings.airfield:
        yield "With no --airfield, the sorties leave no time to fly out and back."
