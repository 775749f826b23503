"""The distribution of schools' depths, fitted to those that were found, and the q that it gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import chdtri

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError
from fishlidar.survey._settings import SurveySettings
from fishlidar.survey.schools._depths import (
    LO_MEAN_DEPTH_M,
    Depths,
    ExponentialDepths,
    TabulatedDepths,
    read_depths,
)
from fishlidar.survey.schools._visibility import EDGES_M, Visibility, within

# The mean depths that are tried.
MEANS_M = np.geomspace(0.5, 200, 300)
# Standard deviation of ln(mean depth) about Lo's: other stocks lie within a factor of 7.
PRIOR_LOG_SD = 1.0
# The surface's own echo blurs depths above this, so they are left out of the fit.
_BLURRED_M = 1.0
FEWEST_SCHOOLS = 10
_ROUNDS = 2000
_SETTLED = 1e-7
_COLUMNS = ["period", "depths", "schools_seen", "mean_depth_m"]
_COLUMNS += ["mean_depth_m_low", "mean_depth_m_high", "prior_share"]


@dataclass(frozen=True)
class Detectability:
    schools: pd.DataFrame
    """With `q`, `depths` and `depth_rank`."""
    q_draws: Floats
    """On (school, draw): other values of q that the errors of the depths and of a trial allow."""
    fits: pd.DataFrame


def add_q(
    schools: pd.DataFrame,
    seen: Visibility,
    settings: SurveySettings,
    others: Sequence[Visibility] = (),
) -> Detectability:
    """Give each school its q, by the distribution of depths that the settings ask for.

    Each of `others` lies one independent error from `seen`.
    """
    rng = np.random.default_rng(settings.seed)
    q = np.ones((len(schools), 1 + settings.replicates))
    rank, names = np.full(len(schools), np.nan), np.full(len(schools), "none", object)
    period = np.where(schools["period"] == "night", "night", "day")
    if settings.depth_table or settings.sounder_table or settings.mean_depth_m:
        period = np.full(len(schools), "all")
    elif settings.depths in LO_MEAN_DEPTH_M:
        period = np.full(len(schools), settings.depths)
    fits = []
    if settings.q:
        q[:], names[:] = settings.q, "q given"
    for name in [] if settings.q else np.unique(period[seen.chance.any(axis=1)]).tolist():
        chosen = period == name
        part = seen.of(chosen)
        depths, fit = _choose(part, name, settings, rng)
        q[chosen], rank[chosen], names[chosen] = part.q(depths), part.rank(depths), fit["depths"]
        for other in others:
            ratio = np.maximum(other.of(chosen).q(depths)[:, 0], settings.min_q) / q[
                chosen, 0
            ].clip(settings.min_q)
            q[chosen, 1:] *= ratio[:, None] ** rng.standard_normal(settings.replicates)
        fits.append({"period": name, **fit})
    q = np.clip(q, min(settings.min_q, settings.q or 1), 1)
    return Detectability(
        schools.assign(depths=names, q=q[:, 0], depth_rank=rank),
        q[:, 1:],
        pd.DataFrame(fits, columns=_COLUMNS),
    )


def _choose(
    seen: Visibility, period: str, settings: SurveySettings, rng: np.random.Generator
) -> tuple[Depths, dict[str, Any]]:
    if settings.sounder_table:
        fit = {"depths": "sounder", "schools_seen": len(seen.top_m)}
        return _with_sounder(seen, settings, rng), fit
    if settings.depth_table:
        return read_depths(settings.depth_table), {"depths": "table"}
    mean_m = settings.mean_depth_m or LO_MEAN_DEPTH_M[period]
    if settings.mean_depth_m or settings.depths not in ("auto", "fit"):
        name = "given" if settings.mean_depth_m else period
        return ExponentialDepths(np.array([mean_m])), {"depths": name, "mean_depth_m": mean_m}
    # A school listed below the depth that could be seen has no likelihood.
    reach_m = np.where(seen.chance > 0, EDGES_M[1:], 0).max(axis=1)
    clear = (seen.top_m >= _BLURRED_M) & (seen.top_m < reach_m)
    with_prior = settings.depths == "auto" or clear.sum() < FEWEST_SCHOOLS
    return _exponential(seen.of(clear), mean_m if with_prior else None, settings, rng)


def _exponential(
    seen: Visibility, prior_m: float | None, settings: SurveySettings, rng: np.random.Generator
) -> tuple[Depths, dict[str, Any]]:
    """Maximum likelihood, given the depths at which each school could have been found."""
    chance = seen.chance * within(_BLURRED_M, np.inf)

    def misfit(log_mean: Floats) -> Floats:
        mean = np.exp(np.atleast_1d(log_mean))
        shares = -np.diff(np.exp(-EDGES_M[:, None] / mean), axis=0)
        each = np.log(mean) + seen.top_m[:, None] / mean + np.log(chance @ shares + 1e-300)
        prior = (np.log(mean / prior_m) / PRIOR_LOG_SD) ** 2 / 2 if prior_m else 0
        return each.sum(axis=0) + prior

    grid = np.log(MEANS_M)
    values = misfit(grid)
    around = grid[np.clip(values.argmin() + np.array([-1, 1]), 0, len(grid) - 1)]
    best = minimize_scalar(lambda at: misfit(at)[0], bounds=around, method="bounded")
    fine = np.linspace(grid[0], grid[-1], 6000)
    excess = np.interp(fine, grid, values) - values.min()
    allowed = np.exp(fine[2 * excess <= chdtri(1, 1 - settings.confidence)])
    likelihood = np.cumsum(np.exp(-excess))
    quantiles = (rng.permutation(settings.replicates) + 0.5) / settings.replicates
    draws = np.interp(quantiles * likelihood[-1], likelihood, fine)
    return ExponentialDepths(np.exp(np.append(best.x, draws))), {
        "depths": "fitted with prior" if prior_m else "fitted",
        "schools_seen": len(seen.top_m),
        "mean_depth_m": math.exp(best.x),
        "mean_depth_m_low": allowed[0],
        "mean_depth_m_high": allowed[-1] if allowed[-1] < 0.99 * MEANS_M[-1] else math.nan,
        "prior_share": min(draws.var() / PRIOR_LOG_SD**2, 1) if prior_m else 0.0,
    }


def _with_sounder(seen: Visibility, settings: SurveySettings, rng: np.random.Generator) -> Depths:
    """The echo sounder's histogram, with its blind zone filled in from the lidar's schools."""
    assert settings.sounder_table
    table = read_depths(settings.sounder_table)
    edges = np.unique([0, *table.top_m, *table.bottom_m])
    counts = np.diff(table.above(edges)[:, 0]) * table.weight.sum()
    # It is taken to be blind above the first class in which it counted a school.
    heard = (np.cumsum(counts) > 0).astype(float)
    classes = within(edges[:-1], edges[1:])
    chance = seen.chance @ classes.T / (np.diff(edges) / EDGES_M[1])
    found = (seen.top_m[:, None] >= edges[:-1]) & (seen.top_m[:, None] < edges[1:]) & (chance > 0)
    if not heard.all() and not (found @ heard).any():
        raise InputError(
            f"{settings.sounder_table}: the lidar found no school at the depths that the echo"
            " sounder covers, so the two cannot be joined; give the table as depth_table instead"
        )
    # Rubin's Bayesian bootstrap of both sets of counts. The first variant is the counts themselves.
    shape = settings.replicates, len(found)
    weights = np.vstack([np.ones(len(found)), rng.standard_exponential(shape)])
    drawn = np.vstack([counts, rng.gamma(counts, size=(settings.replicates, len(counts)))])
    shares = _shared_distribution(
        weights @ found + drawn,
        np.column_stack([weights * found.any(axis=1), drawn.sum(axis=1)]),
        np.vstack([chance, heard]),
    )
    return TabulatedDepths(edges[:-1], edges[1:], shares.T)


def _shared_distribution(by_class: Floats, by_observer: Floats, chance: Floats) -> Floats:
    """Shares f of the classes, where each observer's counts are Poisson about effort · chance · f.

    Each of the lidar's schools is an observer of its own, as each has its own chances.
    """
    shares = np.full(by_class.shape, 1 / by_class.shape[1])
    for _ in range(_ROUNDS):
        effort = by_observer / np.maximum(shares @ chance.T, 1e-300)
        before, shares = shares, by_class / np.maximum(effort @ chance, 1e-300)
        shares /= shares.sum(axis=1, keepdims=True)
        if abs(shares - before).max() < _SETTLED:
            break
    return shares
