"""How much track a wanted CV needs, and what some track is expected to give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError, SettingsError
from fishlidar.formats import Region, read_table
from fishlidar.planning.lines._settings import LineSettings
from fishlidar.survey import SurveySettings, Units


@dataclass(frozen=True)
class Expectation:
    """Each array has a value for each stratum."""

    area_km2: Floats
    schools_per_km: Floats
    mean: Floats
    """Of what the CV is wanted for."""
    deviation: Floats
    """The standard error of that mean from one km of track."""
    other_cvs: dict[str, float]
    """The errors that no track removes."""
    account: str
    schools_seen: int
    """That all this rests on."""

    def cv(self, track_km: Floats) -> float:
        variance = ((self.area_km2 * self.deviation) ** 2 / track_km).sum()
        sampling = math.sqrt(variance) / (self.area_km2 @ self.mean)
        return math.hypot(sampling, *self.other_cvs.values())

    @property
    def shares(self) -> Floats:
        """Of the track, by Neyman's rule, which gives the least variance."""
        return self.area_km2 * self.deviation / (self.area_km2 @ self.deviation)

    def track_km(self, cv: float) -> float:
        left = cv**2 - sum(other**2 for other in self.other_cvs.values())
        if left <= 0:
            name = max(self.other_cvs, key=self.other_cvs.__getitem__)
            raise SettingsError(
                f"no amount of track gives a CV of {cv:g}: the error of {name} rules, with a CV of"
                f" {self.other_cvs[name]:.3g}; ask for more than"
                f" {math.hypot(*self.other_cvs.values()):.3g}, or reduce that error"
            )
        return float((self.area_km2 @ self.deviation / (self.area_km2 @ self.mean)) ** 2 / left)


def expect(settings: LineSettings, regions: Sequence[Region]) -> Expectation | None:
    """None if nothing is known of the fish."""
    areas, q_cv = np.array([region.area_km2 for region in regions]), settings.q_cv or 0.0
    if settings.earlier:
        rows, earlier_q_cv, account, seen = _from_earlier(settings, regions)
        q_cv = earlier_q_cv if settings.q_cv is None else q_cv
    elif settings.pilot_km and settings.pilot_schools:
        seen, rate = settings.pilot_schools, settings.pilot_schools / settings.pilot_km
        rows = np.tile([rate, rate, math.sqrt(settings.dispersion * rate)], (len(regions), 1))
        account = (
            f"Pilot: {rate:.3g} schools per km, whose counts vary {settings.dispersion:g} times as"
            " much as random ones."
        )
    else:
        return None
    others = {"q": q_cv, "the calibration": settings.calibration_cv}
    return Expectation(areas, rows[:, 0], rows[:, 1], rows[:, 2], others, account, seen)


def _from_earlier(
    settings: LineSettings, regions: Sequence[Region]
) -> tuple[Floats, float, str, int]:
    """Schools per km, mean and deviation on (stratum, those); q's CV; an account; a count."""
    assert settings.earlier
    if not (path := settings.earlier / "intervals.csv").is_file():
        raise InputError(
            f"{settings.earlier}: holds no intervals.csv; give a folder that `fishlidar survey`"
            " wrote, of a survey with effort"
        )
    column, effort = ("schools_per_km", "effort_km")
    if settings.cv_of == "echo":
        column, effort = ("echo", "echo_effort_km")
    numbers = list(dict.fromkeys(["effort_km", "schools_per_km", column, effort]))
    table = read_table(path, ["stratum", "transect", *numbers])
    intervals = pd.DataFrame(
        {name: table.names(name) for name in ("stratum", "transect")}
        | {name: table.numbers(name, optional=True) for name in numbers}
    )

    def measure(part: pd.DataFrame) -> list[float]:
        units = Units(part, SurveySettings().segments, "random")
        mean = units.mean(column, effort)
        schools = units.mean("schools_per_km", "effort_km").value
        return [schools, mean.value, mean.se * math.sqrt(part[effort].sum())]

    pooled = measure(intervals)
    own = {str(name).casefold(): measure(part) for name, part in intervals.groupby("stratum")}
    own = {name: row for name, row in own.items() if math.isfinite(row[2])}
    rows = np.array([own.get(region.name.casefold(), pooled) for region in regions])
    if not (rows[:, 1:].sum(axis=0) > 0).all():
        raise InputError(
            f"{path}: too little was seen in these strata to show how the {settings.cv_of} vary;"
            " give --pilot-km and --pilot-schools"
        )
    total = read_table(settings.earlier / "total.csv", ["q_cv", "schools_seen"])
    q_cv = float(np.nan_to_num(total.numbers("q_cv", optional=True)[0]))
    account = f"Earlier survey {settings.earlier}: {intervals['effort_km'].sum():,.0f} km."
    if others := [region.name for region in regions if region.name.casefold() not in own]:
        account += f" It has no figures for {', '.join(others)}, so its whole track stands in."
    return rows, q_cv, account, int(total.numbers("schools_seen")[0])
