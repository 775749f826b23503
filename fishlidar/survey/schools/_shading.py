"""From a school's echo to its fish, which shade one another.

The echo of a school of two-way optical thickness τ goes as 1 − exp(−τ), so that of a dense school
says only that it is dense. Such schools are few, yet hold much of the biomass. Where enough schools
were seen, their τ is taken from the law that the rest follow: lognormal, as Lo has it, or gamma.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import exprel, gammainc, ndtr, softmax

from fishlidar.core.arrays import Floats
from fishlidar.survey.estimates._variance import Error
from fishlidar.survey.schools._mixture import Mixture

# No echo is inverted beyond OPAQUE. Beyond DENSE, an echo a quarter stronger could be any number.
OPAQUE = 4.0
DENSE = 1.6
_TRIALS = np.linspace(0, OPAQUE, 801)
# The law is fitted to no fewer schools than this, of which no more than this share are dense.
_FEWEST = 30
_MOST_DENSE = 1 / 3
# If it would supply more than this share of the biomass, the schools seen do not pin it down.
_MOST_EXTRAPOLATED = 1 / 3
# Fish that touch one another, a few metres deep, are about as thick as the last of these.
_THICKNESS = np.geomspace(0.002, 20, 120)
_SPREADS = np.geomspace(0.1, 3, 16)
# A patchy school with thin edges returns a little less than an even slab of as many fish would.
_EVENNESS, _EVENNESS_MEAN, _EVENNESS_SD = np.linspace(0.8, 1, 5), 0.9, 0.05
# Scatter of a shadow, and relative scatter of a long school's dimming.
_SCATTER = 0.05
# The pulse's tail fills in this much of the shadow for each unit of contrast, so that the shadow
# under a brighter school than this is only a lower limit.
_TAIL = 0.015
_BRIGHTEST = 8.0
# A fainter shadow than this is known less well than the echo.
_FAINTEST = 0.25
# An echo whose logarithm is in more doubt than this is that much weaker a sign of a dense school.
_SURE_ECHO = 0.5


def add_fish(
    schools: pd.DataFrame, fish: Mixture, calibrated: bool, depth_per_path: float | None
) -> pd.DataFrame:
    """Add the fish that seem to be in a slice 1 m wide, and the factor that shading calls for.

    Shading needs `depth_per_path`."""
    echo = np.maximum(schools["section_echo"].to_numpy(), 0)
    unknown = np.full(len(echo), np.nan)
    factor, dimming, thickness = np.where(np.isnan(echo), np.nan, 1), unknown, unknown
    if fish.c:
        apparent = echo * fish.c / 1e6
    else:
        apparent = echo / fish.backscatter_m2_sr if calibrated else unknown
    if calibrated and depth_per_path and not fish.c:
        fish_per_m2 = apparent / np.maximum(schools["chord_m"], schools["swath_m"]).to_numpy()
        dimming = 2 * fish_per_m2 * fish.area_m2 / depth_per_path
        dimming /= np.exp(np.fmax(schools["transmission_error"].to_numpy() - _SURE_ECHO, 0))
        contrast, shadow, over_water = schools[["contrast", "shadow", "over_water"]].to_numpy().T
        thickness = optical_thickness(dimming, contrast, shadow, over_water)
        factor = shadow_factor(thickness, over_water)
    return schools.assign(
        apparent_fish_per_m=apparent,
        shadow_factor=factor,
        measured_factor=factor,
        dimming=dimming,
        optical_thickness=thickness,
        lower_bound=(thickness >= DENSE).astype("i1"),
    )


def shadow_factor(thickness: Floats, contrast: Floats) -> Floats:
    """True over apparent number of fish, by Beer's law, at a two-way optical `thickness`.

    `contrast` is NaN unless the echo is of an earlier release, which left out the water's dimming.
    """
    with np.errstate(divide="ignore"):
        water = np.where(contrast > 0, 1 / contrast, 0)
    return (1 + water) / exprel(-thickness) - water


def _sound_shadow(dimming: Floats, contrast: Floats, shadow: Floats) -> Floats:
    """The true share of light missing below a school, or NaN where its measurement failed."""
    missing = shadow + _TAIL * contrast
    least = np.maximum(-np.expm1(-dimming), _FAINTEST)
    return np.where((contrast < _BRIGHTEST) & (missing >= least), missing, np.nan)


def optical_thickness(
    dimming: Floats, contrast: Floats, shadow: Floats, over_water: Floats
) -> Floats:
    """A school's two-way optical thickness, up to OPAQUE.

    `dimming` is the thickness that the apparent number of fish would have. A sound `shadow` is the
    better measure, since neither α nor the fish's reflectivity touches it.
    """
    enough = dimming[:, None] * shadow_factor(_TRIALS, over_water[:, None]) <= _TRIALS
    from_echo = np.where(enough.any(axis=1), _TRIALS[enough.argmax(axis=1)], OPAQUE)
    sound, least = (
        -np.log1p(-np.clip(missing, 0, -np.expm1(-OPAQUE)))
        for missing in (_sound_shadow(dimming, contrast, shadow), shadow)
    )
    thickness = np.where(np.isnan(sound), np.fmax(from_echo, least), sound)
    return np.where(np.isnan(dimming), np.nan, thickness)


def with_dense_schools(schools: pd.DataFrame) -> tuple[pd.DataFrame, Error]:
    """Raise each `shadow_factor` to its expectation among schools like these, with the error.

    A school so treated is no longer a lower bound. Packing differs by day and by night.
    """
    schools, variance = schools.copy(), 0.0
    weight = schools["apparent_fish_per_m"] * schools["on_effort"] / schools["q"]
    for _, part in schools[schools["dimming"] > 0].groupby("period"):
        if len(part) < _FEWEST or part["lower_bound"].mean() > _MOST_DENSE:
            continue
        own, measured = weight[part.index].to_numpy(), part["measured_factor"].to_numpy()
        factor, its_variance = _expected_factors(part, own)
        if own @ measured < (1 - _MOST_EXTRAPOLATED) * (own @ factor):
            # The denser half may then hold any number of fish.
            thickness = part["optical_thickness"]
            schools.loc[part.index[thickness >= min(thickness.median(), DENSE)], "lower_bound"] = 1
            continue
        schools.loc[part.index, "shadow_factor"] = factor
        schools.loc[part.index, "lower_bound"] = 0
        variance += its_variance
    total = (weight * schools["shadow_factor"]).sum()
    return schools, Error(float(np.sqrt(variance) / total) if variance else 0)


@cache
def _laws() -> Floats:
    """The chance of each τ, on (τ, law): lognormal and gamma laws of every mean and spread."""
    mean, cv = (grid.ravel() for grid in np.meshgrid(np.geomspace(0.007, 8, 60), _SPREADS))
    edges, variance = np.sqrt(_THICKNESS[1:] * _THICKNESS[:-1])[:, None], np.log1p(cv**2)
    lognormal = ndtr((np.log(edges / mean) + variance / 2) / np.sqrt(variance))
    gamma = gammainc(cv**-2, edges / (mean * cv**2))
    laws = np.diff(np.hstack([lognormal, gamma]), axis=0, prepend=0, append=1)
    # A few thin targets, such as false schools, may follow no law.
    return 0.98 * laws + 0.02 * (_THICKNESS < 1)[:, None] / (_THICKNESS < 1).sum()


def _expected_factors(schools: pd.DataFrame, weight: Floats) -> tuple[Floats, float]:
    """Posterior means over the laws of τ, and the variance of their weighted sum."""
    dimming, contrast, shadow, over_water, error, shared = (
        schools[name].to_numpy()[:, None]
        for name in (
            "dimming",
            "contrast",
            "shadow",
            "over_water",
            "echo_error",
            "transmission_error",
        )
    )
    factors = shadow_factor(_THICKNESS, over_water)
    misfit = np.log(dimming * factors / _THICKNESS)
    # The water's part moves all the schools together, and enters the limits by itself.
    scatter = np.sqrt(_SCATTER**2 + np.nan_to_num(np.maximum(error**2 - shared**2, 0)))
    by_shadow = (_sound_shadow(dimming, contrast, shadow) + np.expm1(-_THICKNESS)) / _SCATTER
    laws = _laws()
    fits, means, within = [], [], []
    for evenness in _EVENNESS:
        deviations = np.where(np.isnan(by_shadow), (misfit - np.log(evenness)) / scatter, by_shadow)
        # Student's t with four degrees of freedom, since some outlines are badly wrong.
        likelihood = (1 + deviations**2 / 4) ** -2.5
        evidence = likelihood @ laws
        mean, square = ((likelihood * factors**power) @ laws / evidence for power in (1, 2))
        prior = ((evenness - _EVENNESS_MEAN) / _EVENNESS_SD) ** 2 / 2
        fits.append(np.log(evidence).sum(axis=0) - prior)
        means.append(mean.astype("f4"))
        within.append(weight**2 @ (square - mean**2))
    posterior, mean = softmax(np.concatenate(fits)), np.hstack(means)
    totals = weight @ mean
    return mean @ posterior, posterior @ (
        np.concatenate(within) + (totals - posterior @ totals) ** 2
    )
