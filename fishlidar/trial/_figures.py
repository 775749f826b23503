"""What a trial shows, as tables and in words."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fishlidar.survey import Response, stored_chance
from fishlidar.trial._targets import CONTRASTS
from fishlidar.trial._trial import Trial

_CONTRAST_EDGES = (CONTRASTS[0], 0.3, 1, 4, CONTRASTS[1])
_DEPTH_EDGES_M = (0, 1, 3, 6, 10, 15, 20, 30, 50, 200)
_FEWEST = 5
_ENOUGH = 400
# The stored limit holds if it is right within this factor.
_HOLDS = 1.25


def tally(painted: pd.DataFrame, classes: Any) -> pd.DataFrame:
    """For each class: the `count`, the `share` found and its standard `error`."""
    table = painted["found"].groupby(classes, observed=False).agg(count="size", share="mean")
    # Agresti and Coull's, which is not 0 where all or none are found.
    middle = (table["share"] * table["count"] + 2) / (table["count"] + 4)
    return table.assign(error=np.sqrt(middle * (1 - middle) / (table["count"] + 4)))


def shares_found(painted: pd.DataFrame) -> pd.DataFrame:
    """The tally by depth of the top and contrast."""
    classes = [
        pd.cut(
            painted[name], edges, right=False, labels=[f"{a:g}–{b:g}" for a, b in pairwise(edges)]
        )
        for name, edges in (("top_m", _DEPTH_EDGES_M), ("contrast", _CONTRAST_EDGES))
    ]
    table = tally(painted, classes)
    table.loc[table["count"] < _FEWEST, ["share", "error"]] = np.nan
    return table[table["share"].notna().groupby("top_m", observed=False).transform("any")]


def trial_report(trial: Trial) -> str:
    schools, singles = (trial.painted[trial.painted["kind"] == one] for one in ("school", "single"))
    part = "" if trial.share == 1 else f", {trial.share:.0%} of the flight"
    there = [
        f"{name}s {trial.unpainted.get(name, 0) / trial.km:.2f}" for name in ("school", "single")
    ]
    lines = [
        f"Painted {len(schools):,} schools and {len(singles):,} singles into {trial.km:.1f} km of"
        f" water{part}.",
        f"Found: {_share(schools)} of the schools, and {_share(singles)} of the singles"
        f"{', with the learned model' * bool(trial.settings.detection.model)}.",
        f"Unpainted, it gives these a km, true or false: {', '.join(there)}.",
        *_table("Schools", schools),
        *_table("Singles", singles),
        "",
        *_biases(schools[schools["found"] == 1]),
        "",
        *_limit(schools),
    ]
    few = ["For fuller tables and smaller errors, give more --pulses."] * (len(schools) < _ENOUGH)
    return "\n".join(lines + few)


def _share(painted: pd.DataFrame) -> str:
    return f"{painted['found'].mean():.0%}" if len(painted) else "none"


def _table(title: str, painted: pd.DataFrame) -> Iterator[str]:
    if (table := shares_found(painted)).empty:
        return
    text = table.apply(
        lambda one: (
            "-"
            if np.isnan(one["share"])
            else f"{100 * one['share']:.0f} ± {100 * one['error']:.0f}"
        ),
        axis=1,
    ).unstack()
    yield f"\n{title} found, in per cent, by the depth of the top and by contrast:"
    for name, cells in [("Top (m)", text.columns), *text.iterrows()]:
        yield f"  {name:<8}" + "".join(f"{cell:>11}" for cell in cells)


def _biases(found: pd.DataFrame) -> Iterator[str]:
    if len(found) < _FEWEST:
        yield "Too few schools were found to say how truly they are measured."
        return
    yield "The schools that were found, against the truth (median, and the middle 80%):"
    for label, name, style in (
        ("Length", "length_ratio", "×{:.2f}"),
        ("Top", "top_error_m", "{:+.1f} m"),
        ("Echo", "echo_ratio", "×{:.2f}"),
    ):
        middle, low, high = map(style.format, found[name].quantile([0.5, 0.1, 0.9]))
        yield (
            f"  {label:<8} {middle} ({low} to {high})"
            if found[name].notna().any()
            else f"  {label:<8} unknown"
        )
    if len(weighed := found.dropna(subset=["echo_ratio", "echo_error"])):
        within = np.abs(np.log(weighed["echo_ratio"])) < 2 * weighed["echo_error"]
        yield f"  {within.mean():.0%} of the echoes are within two errors, less the water's part."


def _limit(schools: pd.DataFrame) -> Iterator[str]:
    known = schools.dropna(subset="over_limit")
    if (response := Response.fit(known)) is None:
        yield "Too few schools were found, or missed, to check the stored detection limit."
        return
    expected, found = stored_chance(known["over_limit"].to_numpy()).sum(), known["found"].sum()
    factor, error = response.half_found()
    holds = abs(np.log(factor)) < max(np.log(_HOLDS), 2 * error) and found > expected / _HOLDS
    verdict = "holds" if holds else "is too hopeful" if found < expected else "is too cautious"
    yield f"The stored detection limit {verdict} in this water."
    yield f"  Half of the schools are found at {factor:.2f} ± {factor * error:.2f} times the limit."
    yield f"  Of {len(known):,} schools it foretells {expected:,.0f}, and {found:,} were found."
    yield "  `fishlidar survey --trial FOLDER` corrects q by this."
