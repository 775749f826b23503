"""Densities and totals, with their errors, for each stratum and for the whole survey."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishlidar.calibration import AreaRegression
from fishlidar.core.arrays import Floats, Mask
from fishlidar.formats import Region
from fishlidar.survey._settings import SurveySettings
from fishlidar.survey.estimates._index import per_km
from fishlidar.survey.estimates._variance import (
    Error,
    Units,
    moderated,
    stratified,
    with_empty_strata,
)

# What is estimated: the column of its density, and that of the track on which it can be measured.
# The echo is a mean, so it has no total.
OF_SCHOOLS = {
    "schools": ("schools_per_km2", "effort_km"),
    "biomass_area_t": ("biomass_area_t_per_km2", "effort_km"),
    "biomass_echo_t": ("biomass_echo_t_per_km2", "echo_effort_km"),
    "echo": ("echo", "echo_effort_km"),
}
QUANTITIES = OF_SCHOOLS | {"singles": ("singles_per_km2", "effort_km")}
# Where opaque schools hold this share of the biomass from the echo, it is a lower bound.
_OPAQUE_SHARE = 0.1


def add_densities(
    intervals: pd.DataFrame, schools: pd.DataFrame, singles: pd.DataFrame
) -> pd.DataFrame:
    """Lo's estimator on each interval alone."""
    densities = {
        column: per_km(intervals, schools["interval"], schools[f"{name}_per_km"], effort)
        for name, (column, effort) in OF_SCHOOLS.items()
    }
    in_swath = per_km(intervals, singles["interval"], 1e3 / singles["swath_m"], "effort_km")
    return intervals.assign(**densities, singles_per_km2=in_swath)


@dataclass(frozen=True)
class Raised:
    strata: pd.DataFrame
    total: dict[str, float]
    shares: pd.DataFrame
    """Each school's share of each of the whole survey's estimates."""
    few_lines: list[str]
    """The strata behind the whole survey's estimates whose errors do not come from transects."""


@dataclass(frozen=True)
class Raising:
    intervals: pd.DataFrame
    schools: pd.DataFrame
    q_draws: Floats
    errors: Sequence[Error]
    """Of tonnes per echo."""
    regression: AreaRegression
    settings: SurveySettings

    def to(self, regions: Sequence[Region], in_squares: bool) -> Raised:
        """If no stratum can be raised, the whole survey has densities along the track alone."""
        stratum = self.intervals["stratum"].to_numpy()
        effort = np.bincount(stratum, self.intervals["effort_km"], len(regions))
        areas = np.array([region.area_km2 for region in regions])
        raised = (effort > 0) & np.isfinite(areas)
        if in_squares:
            raised &= effort >= self.settings.min_square_effort_km
            raised &= effort >= self.settings.min_coverage * np.sqrt(areas)
        rows = []
        parts: dict[str, tuple[Mask, float]] = {}
        for number, region in enumerate(regions):
            part = {region.name: (stratum == number, region.area_km2 if raised[number] else np.nan)}
            row = {"stratum": region.name, "effort_km": 0.0, "schools_seen": 0, "singles_seen": 0}
            row |= self._estimate(part).total if effort[number] else {}
            row |= {"area_km2": region.area_km2, "coverage": effort[number] / areas[number] ** 0.5}
            rows.append(row | {"raised": np.int8(raised[number])})
            parts |= part if raised[number] else {}
        whole = self._estimate(parts or {"the survey": (stratum >= 0, np.nan)})
        return Raised(pd.DataFrame(rows), whole.total, whole.shares, whole.few_lines)

    def _estimate(self, parts: Mapping[str, tuple[Mask, float]]) -> Raised:
        """`parts` has each stratum's intervals and its area."""
        settings, where = self.settings, self.schools["interval"].to_numpy()
        chosen, areas = (np.array(column) for column in zip(*parts.values(), strict=True))
        weights, area_km2 = np.nan_to_num(areas, nan=1), float(areas.sum())
        units = [Units(self.intervals[one], settings.segments, settings.design) for one in chosen]
        found = self._describe(chosen.sum(axis=0) > 0, area_km2)
        shares = {}
        for name, (column, effort) in QUANTITIES.items():
            means, errors = [unit.mean(column, effort) for unit in units], []
            km = chosen @ self.intervals[effort].to_numpy()
            width = weights / np.where(km > 0, km, np.inf)
            if name in OF_SCHOOLS:
                own = self.schools[f"{name}_per_km"].to_numpy()
                share = np.nan_to_num(own * (width @ chosen)[where])
                shares[name] = share / (share.sum() or 1)
                errors = self._errors(name, shares[name])
                amounts = [share[one[where]] for one in chosen]
            else:
                amounts = [np.ones(n) for n in chosen @ self.intervals["singles_seen"].to_numpy()]
            steadier = moderated(means, weights, list(map(Units.prior_cvs, units, amounts)))
            density = stratified(means, weights)
            for_limits = steadier or density
            for error in errors:
                density, for_limits = density.times(1, *error), for_limits.times(1, *error)
            low, usual_high = for_limits.limits(settings.confidence)
            seen = np.array([len(one) for one in amounts])
            # The density that one usual target would add in the most thinly searched empty stratum.
            one_more = density.value * (width * (seen == 0)).max() / (seen @ width or 1)
            high = with_empty_strata(usual_high, density.value, one_more, settings.confidence)
            ends = {"": density.value, "_low": low, "_high": high, "_se": density.se}
            found |= {column + end: value for end, value in ends.items()}
            found |= {name + end: value * area_km2 for end, value in ends.items() if name != column}
            found |= {f"{name}_cv": density.cv, f"{name}_df": density.df}
            found[f"{name}_moderated"] = int(bool(steadier) or high > usual_high)
            found[f"{name}_limits_cv"] = for_limits.cv
        counts, q = shares["schools"], self.schools["q"].to_numpy()
        # Schools seen over schools estimated, which is what Lo's one q stands for.
        found["q"] = float(counts @ q) if counts.any() else math.nan
        found["q_cv"] = math.hypot(self._q_error(counts).cv, settings.q_cv)
        opaque = shares["biomass_echo_t"] @ self.schools["lower_bound"].to_numpy()
        found["lower_bound"] = int(opaque >= _OPAQUE_SHARE)
        named = zip(parts, units, strict=True)
        few_lines = [name for name, unit in named if unit.in_pieces or unit.transects == 1]
        return Raised(pd.DataFrame(), found, pd.DataFrame(shares), few_lines)

    def _q_error(self, shares: Floats) -> Error:
        if not shares.any():
            return Error(0)
        totals = (shares * self.schools["q"].to_numpy()) @ (1 / self.q_draws)
        # About the estimate itself, which lies to one side of the draws where depths are ill known.
        return Error.from_log(math.sqrt(np.mean(np.log(totals) ** 2)))

    def _errors(self, name: str, shares: Floats) -> list[Error]:
        errors = [self._q_error(shares), Error(self.settings.q_cv, self.settings.q_df or math.inf)]
        if name == "biomass_area_t":
            area_m2 = self.schools["area_m2"].to_numpy()
            errors.append(Error.from_log(self.regression.log_error(area_m2, shares)))
        if OF_SCHOOLS[name][1] == "echo_effort_km":
            whole, water = self.schools[["echo_error", "transmission_error"]].fillna(0).to_numpy().T
            # Schools share their water, and so its error. The rest is each one's own.
            own = shares**2 @ np.maximum(whole**2 - water**2, 0)
            errors.append(Error.from_log(math.sqrt((shares @ water) ** 2 + own)))
        return [*errors, *(self.errors if name == "biomass_echo_t" else [])]

    def _describe(self, chosen: Mask, area_km2: float) -> dict[str, float]:
        intervals = self.intervals[chosen]
        effort_km = float(intervals["effort_km"].sum())
        measured_km = float(intervals["echo_effort_km"].sum())
        with_alpha = intervals["echo_effort_km"].where(intervals["alpha_per_m"].notna(), 0)
        alpha_km = float((intervals["alpha_per_m"] * with_alpha).sum())
        return {
            "area_km2": area_km2,
            "effort_km": effort_km,
            "echo_effort_km": measured_km,
            "transects": intervals["transect"].nunique(),
            "coverage": effort_km / math.sqrt(area_km2),
            "schools_seen": int(intervals["schools_seen"].sum()),
            "singles_seen": int(intervals["singles_seen"].sum()),
            "alpha_per_m": alpha_km / with_alpha.sum() if alpha_km else math.nan,
        }
