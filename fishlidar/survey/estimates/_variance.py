"""The variance of a rate among transects, and log-normal confidence limits."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from fishlidar.core.arrays import Floats
from fishlidar.core.checks import checked
from fishlidar.core.errors import SettingsError

Design = Literal["random", "systematic"]
# (Σl)²/Σl² of the transects, which is their number if they are equally long. The differences
# among three or fewer say almost nothing: with two, Student's t is 12.7.
_FEWEST_TRANSECTS = 3.5
# Degrees of freedom that round to 1 or 2 give limits that are too wide to use.
_LEAST_DF = 2.5
# Transects that differ by less than this share of the variance of counting are alike by luck.
_LEAST_OF_CHANCE = 0.15
# The prior of `moderated`: the CV of the true density among transects, and its weight in degrees
# of freedom. `benchmarks.few_transects` shows how well they do.
_PRIOR_PATCHINESS = 0.7
_PRIOR_DF = 2


class Error(NamedTuple):
    """An independent factor's coefficient of variation, and its degrees of freedom."""

    cv: float
    df: float = math.inf

    @classmethod
    def from_log(cls, deviation: float) -> "Error":
        return cls(math.sqrt(math.expm1(deviation**2)))


@dataclass(frozen=True)
class Estimate:
    """An estimate with its variance.

    Attributes
    ----------
    value : float
        The estimate.
    variance : float
        Its variance; NaN if that cannot be estimated.
    df : float
        Degrees of freedom of the variance.
    """

    value: float = math.nan
    variance: float = math.nan
    df: float = math.nan

    @property
    def se(self) -> float:
        """The standard error."""
        return math.sqrt(self.variance)

    @property
    def cv(self) -> float:
        """The coefficient of variation: the standard error over the value."""
        return self.se / self.value if self.value else math.nan

    def times(self, factor: float, cv: float = 0.0, df: float = math.inf) -> "Estimate":
        """Multiply by an independent factor, adding the squared CVs.

        Parameters
        ----------
        factor : float
            Such as an area, or 1/q.
        cv, df : float
            The factor's coefficient of variation, and the degrees of freedom of that.

        Returns
        -------
        Estimate
        """
        value = self.value * factor
        scaled = Estimate(value, self.variance * factor**2, self.df)
        return add([scaled, Estimate(0, (value * cv) ** 2, df)])

    def limits(self, confidence: float = 0.95) -> tuple[float, float]:
        """Give log-normal confidence limits, with Student's t.

        Parameters
        ----------
        confidence : float
            The share of such intervals that should hold the truth.

        Returns
        -------
        tuple of float
            Lower and upper limit. If nothing was found, they are 0 and NaN.
        """
        if self.value == 0:
            return 0.0, math.nan
        spread = stdtrit(self.df, (1 + confidence) / 2) * math.sqrt(math.log1p(self.cv**2))
        return self.value * math.exp(-spread), self.value * math.exp(spread)


def add(parts: Iterable[Estimate]) -> Estimate:
    """The sum of independent estimates, with Satterthwaite's degrees of freedom."""
    value, variance, df = np.array([(one.value, one.variance, one.df) for one in parts]).T
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = 1 / ((variance / variance.sum()) ** 2 / df).sum() if variance.any() else df.min()
    return Estimate(float(value.sum()), float(variance.sum()), float(freedom))


def transect_rate(amount: ArrayLike, length: ArrayLike, design: Design = "random") -> Estimate:
    """Estimate an amount for each unit of track, with transects as the sampling units.

    Parameters
    ----------
    amount : array_like
        What each transect held: a count, or a density times its length.
    length : array_like
        Each transect's length, in any unit.
    design : {"random", "systematic"}
        "random" gives the variance of Jolly and Hampton (1990), which is R2 of Fewster et al.
        (2009). "systematic" gives their O2, for evenly spaced lines listed in spatial order.

    Returns
    -------
    Estimate
        Σ amount / Σ length. With one transect the variance is NaN.
    """
    amount = np.atleast_1d(checked("the amount", amount))
    length = np.atleast_1d(checked("the transect's length", length, above=0))
    if amount.shape != length.shape or not length.size:
        raise SettingsError("give one amount and one length for every transect")
    count, rate = len(length), float(amount.sum() / length.sum())
    if count == 1:
        return Estimate(rate)
    if design == "systematic":
        pairs = length[1:] * length[:-1] / (length[1:] + length[:-1])
        squares = 2 * ((pairs * np.diff(amount / length)) ** 2).sum()
    else:
        squares = ((amount - rate * length) ** 2).sum()
    return Estimate(rate, float(count / (count - 1) * squares / length.sum() ** 2), count - 1)


class Units:
    """The sampling units of some intervals: their transects, or else pieces of a few long ones.

    `unit` numbers each interval's, in the order across the stratum if a plan gives one.
    """

    def __init__(self, intervals: pd.DataFrame, segments: int, design: Design) -> None:
        self._intervals, self._design = intervals, design
        effort, is_planned = intervals["effort_km"].to_numpy(), "line_order" in intervals
        key = intervals["line_order" if is_planned else "transect"]
        self.unit = pd.factorize(key, sort=is_planned)[0]
        lengths = np.bincount(self.unit, effort)
        self.transects = len(lengths)
        few = lengths.sum() ** 2 < _FEWEST_TRANSECTS * (lengths**2).sum()
        self.in_pieces = bool(few and len(effort) > len(lengths))
        if self.in_pieces:
            order = np.argsort(self.unit, kind="stable")
            middle = np.cumsum(effort[order]) - effort[order] / 2
            self.unit[order] = middle / effort.sum() * segments

    def prior_cvs(self, amounts: Floats) -> tuple[float, float]:
        """Of a mean of targets that add these `amounts`: by chance, and with usual patches."""
        km = np.bincount(self.unit, self._intervals["effort_km"])
        chance = (amounts**2).sum() / amounts.sum() ** 2 if amounts.sum() else 0
        patches = _PRIOR_PATCHINESS**2 * (km**2).sum() / km.sum() ** 2
        return math.sqrt(chance), math.sqrt(chance + patches)

    def mean(self, column: str, effort: str) -> Estimate:
        """The mean along the track of a column, over the intervals in which it is known."""
        values, km = self._intervals[column].to_numpy(float), self._intervals[effort].to_numpy()
        known = np.isfinite(values) & (km > 0)
        if not known.any():
            return Estimate()
        amounts, lengths = (np.bincount(self.unit[known], one[known]) for one in (values * km, km))
        return transect_rate(amounts[lengths > 0], lengths[lengths > 0], self._design)


def stratified(means: Sequence[Estimate], weights: Floats) -> Estimate:
    """The weighted mean of strata. One where it was not measured takes the mean of the others."""
    known = [n for n, mean in enumerate(means) if not math.isnan(mean.value)]
    if not known:
        return Estimate()
    return add(means[n].times(weights[n] / weights[known].sum()) for n in known)


def moderated(
    means: Sequence[Estimate], weights: Floats, prior_cvs: Sequence[tuple[float, float]]
) -> Estimate | None:
    """The `stratified` mean with a steadier variance; None if its own can be believed.

    Each stratum's variance is taken to be one multiple of its prior's. That multiple is pooled
    over the strata and drawn towards 1, as a scaled inverse chi-squared prior would draw it.
    """
    own = stratified(means, weights)
    by_chance, priors = (
        [replace(m, variance=(m.value * cv) ** 2) for m, cv in zip(means, cvs, strict=True)]
        for cvs in zip(*prior_cvs, strict=True)
    )
    is_too_even = own.variance < _LEAST_OF_CHANCE * stratified(by_chance, weights).variance
    # A stratum of one transect has no variance, and is no more even than the prior.
    seen = [(m, one) for m, one in zip(means, priors, strict=True) if one.variance > 0 and m.df > 0]
    if not seen or (own.df >= _LEAST_DF and not is_too_even):
        return None
    df = _PRIOR_DF + sum(m.df for m, _ in seen)
    multiple = (_PRIOR_DF + sum(m.df * m.variance / prior.variance for m, prior in seen)) / df
    pooled, lone = (
        stratified(
            [replace(p, variance=p.variance * ((p.df > 0) == is_pooled), df=1) for p in priors],
            weights,
        )
        for is_pooled in (True, False)
    )
    return add(
        [
            Estimate(own.value, multiple * pooled.variance, df),
            Estimate(0, max(multiple, 1) * lone.variance, _PRIOR_DF),
        ]
    )


def with_empty_strata(high: float, value: float, one_more: float, confidence: float) -> float:
    """The upper limit, where one target in an empty stratum would have added `one_more`.

    Such a stratum has no variance, but a Poisson count of 0 has an upper limit. Where that hardly
    matters, the usual limit stands.
    """
    above, unseen = high - value, -math.log((1 - confidence) / 2) * one_more
    return value + math.hypot(above, unseen) if unseen > above / 2 else high
