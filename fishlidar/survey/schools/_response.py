"""The chance of finding a school, by its brightness over the stored limit, from a trial."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import approx_fprime, minimize
from scipy.special import expit, ndtr

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError
from fishlidar.core.model import validate
from fishlidar.core.settings import Settings
from fishlidar.core.text import read_text
from fishlidar.core.waveforms import lidar_of
from fishlidar.formats import read_table

PAINTED_FILE = "painted.csv"
TRIAL_FILE = "trial.json"
USUAL_THRESHOLD = 5.0
# Of schools found, and of schools missed.
_FEWEST = 15
# What the stored limit says, and how far a water may differ, for: the logarithm of the brightness
# at which half are found; its change over 10 m of depth; the logarithm of its spread; and the log
# odds that a bright school is found, at the surface and below it.
_STORED = np.array([0, 0, np.log(1 / USUAL_THRESHOLD), 4, 4])
_SPREADS = np.array([1, 0.3, 1, 2, 2])
_SURFACE_M = 1.5


def stored_chance(over_limit: Floats, threshold: float = USUAL_THRESHOLD) -> Floats:
    return ndtr(threshold * (over_limit - 1))


@dataclass(frozen=True)
class Response:
    values: Floats
    covariance: Floats
    # The least, the mean and the greatest depth of the tops that it rests on.
    depths_m: Floats

    @classmethod
    def fit(cls, schools: pd.DataFrame) -> "Response | None":
        """By maximum likelihood, from `over_limit`, `top_m` and `found`; None from too few."""
        over, top_m, found = schools[["over_limit", "top_m", "found"]].to_numpy(float).T
        if min(found.sum(), (1 - found).sum()) < _FEWEST:
            return None
        # Those near the limit say where it is.
        telling = top_m[np.argsort(np.abs(np.log(over)))[: max(len(over) // 3, _FEWEST)]]
        depths_m = np.array([telling.min(), telling.mean(), telling.max()])
        start = cls(_STORED, np.diag(_SPREADS**2), depths_m)

        def chance(values: Floats) -> Floats:
            return replace(start, values=values).chance(over, top_m).clip(1e-3, 1 - 1e-9)

        def misfit(values: Floats) -> float:
            likelihood = np.where(found, each := chance(values), 1 - each)
            return float(
                (((values - _STORED) / _SPREADS) ** 2).sum() / 2 - np.log(likelihood).sum()
            )

        values = minimize(misfit, _STORED + np.array([0, 0, 1, -1, -1])).x
        slopes, each = approx_fprime(values, chance, 1e-6), chance(values)
        information = slopes.T @ (slopes / (each * (1 - each))[:, None]) + np.diag(_SPREADS**-2.0)
        return cls(values, np.linalg.inv(information), depths_m)

    def _middle(self, top_m: Floats | float) -> Floats:
        least, mean, greatest = self.depths_m
        return self.values[0] + self.values[1] * (np.clip(top_m, least, greatest) - mean) / 10

    def chance(self, over_limit: Floats, top_m: Floats) -> Floats:
        most = expit(np.where(top_m < _SURFACE_M, *self.values[3:]))
        with np.errstate(divide="ignore"):
            return most * ndtr((np.log(over_limit) - self._middle(top_m)) / np.exp(self.values[2]))

    def half_found_at(self, top_m: float) -> float:
        """Over the limit: the brightness of a school at this depth that scores 1."""
        return float(np.exp(self._middle(top_m)))

    def half_found(self) -> tuple[float, float]:
        """Over the limit: the brightness at which half are found, and its logarithm's error."""
        return float(np.exp(self.values[0])), float(np.sqrt(self.covariance[0, 0]))

    def variants(self) -> list["Response"]:
        """Each lies one independent error away. Painted schools are not real ones, so half of the
        correction is in doubt too."""
        steps = [*np.linalg.cholesky(self.covariance).T, (_STORED - self.values) / 2]
        return [replace(self, values=self.values + step) for step in steps]


def read_response(folder: Path, flights: Mapping[str, xr.Dataset]) -> Response:
    """From a folder that `trial` wrote, which must have searched as these flights were searched."""
    if not (path := folder / TRIAL_FILE).is_file():
        raise InputError(
            f"{folder}: holds no {TRIAL_FILE}; give a folder that `fishlidar trial` wrote"
        )
    try:
        about = json.loads(read_text(path))
        version, tried = about["format_version"], _search(about["settings"], path)
        lidar = about["lidar"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: damaged; run the trial again") from None
    if version != 1:
        raise InputError(
            f"{path}: trial format version {version}, but this fishlidar reads version 1"
        )
    for name, flight in flights.items():
        if lidar != lidar_of(flight):
            raise InputError(f"{folder} is a trial of {lidar}, but {name} is of {lidar_of(flight)}")
        own = _search(json.loads(flight.attrs["settings"]), name)
        if differing := [key for key in own if own[key] != tried[key]]:
            raise InputError(
                f"{folder} and {name} differ in the setting {differing[0]}, so the trial says"
                " nothing of that flight; run both with the same settings"
            )
    table = read_table(folder / PAINTED_FILE, ["kind", "top_m", "found", "over_limit"])
    schools = pd.DataFrame(
        {
            "top_m": table.numbers("top_m", minimum=0),
            "found": table.numbers("found", minimum=0, maximum=1),
            "over_limit": table.numbers("over_limit", optional=True, above=0),
        }
    )
    if (response := Response.fit(schools.dropna())) is None:
        raise InputError(
            f"{folder}: the trial must both find and miss {_FEWEST} schools to correct q; run it"
            " with more --pulses"
        )
    return response


def _search(stored: dict[str, Any], origin: object) -> dict[str, Any]:
    """The settings that decide what is found."""
    tables = {name: stored[name] for name in ("gating", "detection")}
    settings = validate(Settings, tables, origin)
    return {
        f"{name}.{key}": value
        for name in tables
        for key, value in getattr(settings, name)
        if key != "keep_rejected"
    }
