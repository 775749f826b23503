"""The chance that a transect meets schools (Lo, Hunter and Churnside, equations 1 to 4)."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlog1py

from fishlidar.core.arrays import Floats
from fishlidar.core.checks import checked
from fishlidar.core.constants import NAUTICAL_MILE_M
from fishlidar.core.errors import SettingsError

COAST_M = 333_000.0
OFFSHORE_M = 138_750.0
MAX_SIMULATED_SCHOOLS = 5_000_000

# Lo's Table 1: 22,834 anchovy schools.
ANCHOVY_DIAMETERS_M = np.arange(10.0, 400.0, 20.0)
ANCHOVY_COUNTS = np.array(
    [9906, 9002, 1822, 706, 824, 178, 217, 50, 40, 51, 19, 7, 3, 1, 2, 1, 3, 0, 0, 2]
)


def encounter_probability(
    diameter_m: ArrayLike, schools: ArrayLike, swath_m: ArrayLike, coast_m: float = COAST_M
) -> Floats:
    """Chance that one swath meets at least one of many randomly placed schools (eq. 1).

    `diameter_m` and `schools` are one size and its count, or a list of sizes and theirs. The result
    has the shape of `swath_m`.

    Parameters
    ----------
    diameter_m : array_like
        Diameter of the schools, in m.
    schools : array_like
        Number of schools of each diameter.
    swath_m : array_like
        Full width of the swath, in m.
    coast_m : float, optional
        Length of the region across the transects, in m.

    Returns
    -------
    numpy.ndarray
    """
    diameter = checked("the school diameter", diameter_m, above=0)
    count = checked("the number of schools", schools, above=0)
    swath = checked("the swath", swath_m, minimum=0)[..., None]
    hit = np.minimum((diameter + swath) / checked("the coast's length", coast_m, above=0), 1)
    with np.errstate(divide="ignore"):
        return -np.expm1((count * np.log1p(-hit)).sum(axis=-1))


def any_swath_probability(one_swath: ArrayLike, swaths: ArrayLike) -> Floats:
    """Chance that at least one of several independent swaths meets a school (eq. 3).

    Parameters
    ----------
    one_swath : array_like
        The chance that one swath meets a school.
    swaths : array_like
        Number of swaths.

    Returns
    -------
    numpy.ndarray
    """
    probability = checked("the encounter probability", one_swath, minimum=0, maximum=1)
    return -np.expm1(xlog1py(checked("the number of swaths", swaths, minimum=0), -probability))


def swaths_needed(one_swath: ArrayLike, target: ArrayLike, *, whole: bool = True) -> Floats:
    """Swaths that meet a school with probability `target` (eq. 4); rounded up if `whole`.

    Parameters
    ----------
    one_swath : array_like
        The chance that one swath meets a school.
    target : array_like
        The wanted chance of meeting a school.
    whole : bool, optional
        Whether to round up.

    Returns
    -------
    numpy.ndarray
    """
    probability = checked("the encounter probability", one_swath, minimum=1e-9, maximum=1)
    wanted = checked("the target probability", target, above=0, below=1)
    with np.errstate(divide="ignore"):
        swaths = np.log1p(-wanted) / np.log1p(-probability)
    # Rounding error must not add a swath to an exact answer.
    return np.maximum(np.ceil(swaths - 1e-9), 1) if whole else swaths


@dataclass(frozen=True)
class SchoolGroups:
    """Lo's anchovy school groups: discs of lognormal diameter and lognormal school density.

    Each multiplier scales both the mean and the standard deviation of the logarithm.

    Attributes
    ----------
    diameter_multiplier : float
        For the logarithm of a group's diameter.
    density_multiplier : float
        For the logarithm of its schools per square nautical mile.
    """

    diameter_multiplier: float = 1.0
    density_multiplier: float = 1.0

    def __post_init__(self) -> None:
        checked("the diameter multiplier", self.diameter_multiplier, minimum=0.25, maximum=3)
        checked("the density multiplier", self.density_multiplier, minimum=0.25, maximum=3)

    @property
    def _log_diameter(self) -> tuple[float, float]:
        return 2.319 * self.diameter_multiplier, math.sqrt(0.676) * self.diameter_multiplier

    @property
    def _log_density(self) -> tuple[float, float]:
        return 3.91 * self.density_multiplier, math.sqrt(0.51) * self.density_multiplier

    @property
    def mean_diameter_nmi(self) -> float:
        """The mean diameter of a group, in nautical miles."""
        return _lognormal_mean(*self._log_diameter)

    @property
    def mean_schools_per_nmi2(self) -> float:
        """The mean number of schools in a square nautical mile of a group."""
        return _lognormal_mean(*self._log_density)

    @property
    def schools_per_group(self) -> float:
        """Schools in a group of the mean diameter (Table 2). The mean group holds more."""
        return math.pi / 4 * self.mean_diameter_nmi**2 * self.mean_schools_per_nmi2

    def draw(
        self,
        schools: int,
        rng: np.random.Generator,
        coast_m: float = COAST_M,
        last_group: Literal["truncate", "shrink"] = "truncate",
    ) -> tuple[Floats, Floats, Floats]:
        """One population: each school's place along the coast and offshore, and its diameter, in m.

        The last group has only as many schools as are still wanted. It keeps its diameter
        (`truncate`) or its density (`shrink`). Schools beyond the coast's ends are dropped.

        Parameters
        ----------
        schools : int
            Number of schools in the region.
        rng : numpy.random.Generator
            The source of random numbers.
        coast_m : float, optional
            Length of the region across the transects, in m.
        last_group : {"truncate", "shrink"}, optional
            Whether the part-filled last group keeps its diameter or its density.

        Returns
        -------
        tuple[numpy.ndarray, numpy.ndarray, numpy.ndarray]
        """
        checked("the number of schools", schools, minimum=1, maximum=MAX_SIMULATED_SCHOOLS)
        checked("the coast's length", coast_m, above=0)
        if last_group not in ("truncate", "shrink"):
            raise SettingsError(f"last_group is '{last_group}', but must be truncate or shrink")
        diameter_nmi, sizes = np.empty(0), np.empty(0)
        while sizes.sum() < schools:
            batch = 64 + len(sizes)
            drawn = rng.lognormal(*self._log_diameter, batch)
            members = rng.lognormal(*self._log_density, batch) * np.pi / 4 * drawn**2
            diameter_nmi = np.append(diameter_nmi, drawn)
            sizes = np.append(sizes, np.maximum(np.rint(members), 1))
        counts = np.diff(np.minimum(np.cumsum(sizes), schools), prepend=0).astype(int)
        if last_group == "shrink":
            diameter_nmi *= np.sqrt(counts / sizes)
        radius = np.repeat(diameter_nmi * NAUTICAL_MILE_M / 2, counts) * np.sqrt(
            rng.random(schools)
        )
        angle = rng.uniform(0, 2 * np.pi, schools)
        along = np.repeat(rng.uniform(0, coast_m, len(counts)), counts) + radius * np.cos(angle)
        offshore = np.repeat(rng.uniform(0, OFFSHORE_M, len(counts)), counts)
        offshore += radius * np.sin(angle)
        diameter = rng.choice(np.repeat(ANCHOVY_DIAMETERS_M, ANCHOVY_COUNTS), schools)
        inside = (along >= 0) & (along <= coast_m)
        return along[inside], offshore[inside], diameter[inside]


def covered_fraction(
    along_m: ArrayLike, diameter_m: ArrayLike, swath_m: ArrayLike, coast_m: float = COAST_M
) -> Floats:
    """Chance that one swath meets a school of a known population (eq. 2).

    Parameters
    ----------
    along_m : array_like
        Each school's place along the coast, in m.
    diameter_m : array_like
        Diameter of the schools, in m.
    swath_m : array_like
        Full width of the swath, in m.
    coast_m : float, optional
        Length of the region across the transects, in m.

    Returns
    -------
    numpy.ndarray
    """
    along, radius = np.asarray(along_m, float), np.asarray(diameter_m, float) / 2
    swath = checked("the swath", swath_m, minimum=0)
    if not along.size:
        return np.zeros_like(swath)
    # With both ends sorted apart, a gap lies wherever a start follows the end before it.
    starts, ends = np.sort(along - radius), np.sort(along + radius)
    gaps = starts[1:] - ends[:-1]
    missed = np.maximum(gaps[gaps > 0] - swath[..., None], 0).sum(axis=-1)
    return 1 - (missed + max(starts[0], 0) + max(coast_m - ends[-1], 0)) / coast_m


def simulate_group_encounters(
    groups: SchoolGroups,
    schools: int,
    swath_m: ArrayLike,
    *,
    runs: int = 500,
    seed: int = 0,
    coast_m: float = COAST_M,
    last_group: Literal["truncate", "shrink"] = "truncate",
) -> Floats:
    """Equation 2 for each of `runs` simulated populations, as (run, swath).

    Parameters
    ----------
    groups : SchoolGroups
        How the schools gather.
    schools : int
        Number of schools in the region.
    swath_m : array_like
        Full width of the swath, in m.
    runs : int, optional
        Number of populations to simulate.
    seed : int, optional
        Of the random numbers.
    coast_m : float, optional
        Length of the region across the transects, in m.
    last_group : {"truncate", "shrink"}, optional
        Whether the part-filled last group keeps its diameter or its density.

    Returns
    -------
    numpy.ndarray
    """
    checked("the number of runs", runs, minimum=2, maximum=1e6)
    checked("the seed", seed, minimum=0)
    rng = np.random.default_rng(seed)
    populations = (groups.draw(schools, rng, coast_m, last_group) for _ in range(runs))
    covered = [covered_fraction(along, size, swath_m, coast_m) for along, _, size in populations]
    return np.clip(covered, 0, 1)


def _lognormal_mean(log_mean: float, log_sd: float) -> float:
    return math.exp(log_mean + log_sd**2 / 2)
