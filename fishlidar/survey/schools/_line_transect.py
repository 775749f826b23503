"""Line-transect density, and what a chord says about a round school."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, roots_jacobi

from fishlidar.core.arrays import Floats
from fishlidar.core.checks import checked
from fishlidar.core.errors import SettingsError

_NODES = 48


def line_transect_density(
    amount: ArrayLike, track_m: ArrayLike, swath_m: ArrayLike, q: ArrayLike
) -> float:
    """Lo's estimator, per m², pooled over transects: Σ(n/q) / Σ(track · swath).

    `amount` is each transect's count or biomass of the schools whose *centre* lies in the swath.
    `swath_m` is the full width, which is twice the w of Lo's n/(2·L·w·q).

    Parameters
    ----------
    amount : array_like
        Each transect's count or biomass.
    track_m : array_like
        Length of track, in m.
    swath_m : array_like
        Full width of the swath, in m.
    q : array_like
        The fraction of schools that is detected.

    Returns
    -------
    float
        The amount per m².
    """
    columns = (
        checked("the amount", amount, minimum=0),
        checked("the track's length", track_m, above=0),
        checked("the swath", swath_m, above=0),
        checked("q", q, above=0, maximum=1),
    )
    if len({column.size for column in columns} - {1}) > 1:
        raise SettingsError("give each quantity once, or once for every transect")
    found, track, swath, fraction = np.broadcast_arrays(*columns)
    return float((found / fraction).sum() / (track * swath).sum())


def touched_school_density(
    diameter_m: ArrayLike, track_m: float, swath_m: float, q: float
) -> float:
    """Schools per m² when every school that the swath touches is counted.

    Each is met within a strip as wide as the swath plus its own diameter.

    Parameters
    ----------
    diameter_m : array_like
        Diameter of the schools, in m.
    track_m : float
        Length of track, in m.
    swath_m : float
        Full width of the swath, in m.
    q : float
        The fraction of schools that is detected.

    Returns
    -------
    float
        Schools per m².
    """
    width = checked("the school diameter", diameter_m, above=0) + swath_m
    return line_transect_density((swath_m / width).sum(), track_m, swath_m, q)


def chord_moment(power: float) -> float:
    """The mean of (chord / diameter) ** power, for a line that crosses a circle anywhere."""
    return math.sqrt(math.pi) / 2 * math.gamma(power / 2 + 1) / math.gamma(power / 2 + 1.5)


def diameter_power(chord_m: Floats, power: float) -> Floats:
    """An unbiased estimate of diameter ** power from one chord of the school."""
    return chord_m**power / chord_moment(power)


def diameter_power_per_width(chord_m: Floats, power: float, swath_m: Floats | float) -> Floats:
    """A school's share of Σ diameter ** power for each metre of width across the track.

    Summed over the schools met and divided by the track's length, it estimates that sum per m².
    Large schools are met more often, in proportion to diameter plus swath; this undoes both that
    and the chord's shortfall, taking the chord as the longest within the swath.
    """
    # The share g must sum to D ** power over every track that touches a school of diameter D:
    # swath·g(D) + ∫ g(chord) d(offset) = D ** power. That is Abel's equation in D². Its solution
    # for power 0 is `count`, and that for other powers is a fractional integral of `count`.
    swath = np.asarray(swath_m)[..., None]

    def count(fractions: Floats) -> Floats:
        return erfcx(math.sqrt(math.pi) / 2 * chord_m[..., None] * fractions / swath) / swath

    if power == 0:
        return count(np.ones(1))[..., 0]
    nodes, weights = roots_jacobi(_NODES, power / 2 - 1, 0)
    fractions = (nodes + 1) / 2
    weights = weights * fractions * (1 + fractions) ** (power / 2 - 1)
    return chord_m**power * np.average(count(fractions), axis=-1, weights=weights)
