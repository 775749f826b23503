"""A forest of extremely randomised trees (Geurts et al. 2006), fitted to an analyst's verdicts."""

import json
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import mannwhitneyu

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.errors import InputError
from fishlidar.core.learned import FEATURE_SCALES, Forest, LearnedModel, Tree, features_of
from fishlidar.core.outlines import detection_variables
from fishlidar.core.paths import Paths
from fishlidar.core.variables import Kind
from fishlidar.core.waveforms import lidar_of
from fishlidar.formats import Detections, kind_name, open_flights
from fishlidar.review._apply import review_files, review_outcome, share_reviews

# Of acceptances, and of rejections, for one class.
FEWEST_VERDICTS = 10
STRETCHES = 10
_TREES = 100
_MOST_LEAVES = 32
# A target is rejected below this probability, or below a lower one that loses only this share.
_MIN_PROBABILITY = 0.3
_MOST_LOST = 0.04
# A gain counts if chance would give it less often than this, and it removes this share.
_CHANCE = 0.001
_LEAST_REMOVED = 0.2
_FISH = (Kind.SCHOOL, Kind.SINGLE)


@dataclass(frozen=True)
class Lesson:
    """What the verdicts on one class of target have taught."""

    kind: str
    accepted: int
    rejected: int
    # Of each, those that fall below the threshold when their stretch of track is left out.
    lost: int = 0
    removed: int = 0
    # How often an accepted target then ranks above a rejected one.
    ranking: float = np.nan
    # None if nothing was learned.
    forest: Forest | None = None
    # Each feature's share of the forest's decisions, the greatest first.
    importance: dict[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        start = f"{self.kind.capitalize()}s: {self.accepted} accepted and {self.rejected} rejected."
        if np.isnan(self.ranking):
            return f"{start} That is too few: {FEWEST_VERDICTS} of each are needed."
        if self.forest is None:
            return (
                f"{start} No gain: on track that was left out, the features do not tell them apart."
            )
        used = [f"{name} {share:.0%}" for name, share in self.importance.items() if share >= 0.05]
        return (
            f"{start}\n  On track that was left out, the model removes {self.removed} of the"
            f" rejected ({self.removed / self.rejected:.0%}) and {self.lost} of the accepted"
            f" ({self.lost / self.accepted:.0%}).\n  It ranks {self.ranking:.0%} of the pairs"
            f" rightly, and rejects below a probability of {self.forest.min_probability:.2f}."
            f"\n  It judges mostly by {', '.join(used)}."
        )


@dataclass(frozen=True)
class Learning:
    # None if no class has taught anything.
    model: LearnedModel | None
    lessons: list[Lesson]
    # What each review did, and which files were passed over.
    remarks: list[str]
    inputs: list[Path]


def learn(detections: Detections | Iterable[Detections], reviews: Paths) -> Learning:
    files, tables = review_files(reviews), []
    with ExitStack() as opened:
        flights, remarks = open_flights(detections, opened)
        lidar, method, gate_m = _common_settings(flights)
        shared, idle = share_reviews(flights, files)
        remarks += idle
        for name, flight in flights.items():
            outcome, said = review_outcome(flight, shared.get(name, []))
            remarks.append(f"Review of {name} by {said}.")
            tables.append(_judged(flight, outcome.judged, outcome.rejected))
    # A feature that one flight lacks would only tell the flights apart.
    tables = [one for one in tables if len(one)] or tables
    table = pd.concat([one.dropna(axis=1, how="all") for one in tables], join="inner")
    table = table.reindex(columns=tables[0].columns)
    lessons = [_lesson(kind_name(kind), table[table["kind"] == kind]) for kind in _FISH]
    forests: Any = {one.kind: one.forest for one in lessons if one.forest}
    names = tuple(Path(name).name for name in flights)
    about = {
        "flights": names,
        "lidar": lidar,
        "method": method,
        "gate_m": gate_m,
        "forests": forests,
    }
    model = LearnedModel(**about) if forests else None
    return Learning(model, lessons, remarks, [*map(Path, flights), *files])


def _common_settings(flights: dict[str, xr.Dataset]) -> tuple[str, str, float]:
    found = {
        (
            lidar_of(one),
            one.attrs["method"],
            json.loads(one.attrs["settings"])["gating"]["gate_m"],
        ): name
        for name, one in flights.items()
    }
    if len(found) > 1:
        listed = ["{} ({}, {}, gates of {:g} m)".format(name, *key) for key, name in found.items()]
        raise InputError(f"{' and '.join(listed)} are not alike, so their features differ")
    return next(iter(found))


def _judged(flight: xr.Dataset, judged: xr.Dataset, rejected: Mask) -> pd.DataFrame:
    """In order along the track: the features, the class as detected, and whether it is fish."""
    own = slice(flight.sizes["detection"])
    variables = detection_variables(flight)
    kind = judged["detection_kind"].values[own]
    is_false = rejected[own] | ~np.isin(kind, _FISH)
    is_judged = is_false | judged["detection_accepted"].values[own] | (kind != variables["kind"])
    table = pd.DataFrame(features_of(variables) | {"kind": variables["kind"], "is_fish": ~is_false})
    return table[is_judged & np.isin(variables["kind"], _FISH)]


def _lesson(kind: str, table: pd.DataFrame) -> Lesson:
    is_fish = table["is_fish"].to_numpy(bool)
    counts = int(is_fish.sum()), int((~is_fish).sum())
    if min(counts) < FEWEST_VERDICTS:
        return Lesson(kind, *counts)
    features = table[list(FEATURE_SCALES)].dropna(axis=1, how="all")
    usual, scales = features.median(), np.array([FEATURE_SCALES[name] for name in features])
    values = np.arcsinh(features.fillna(usual).to_numpy() / scales)
    left_out = _cross_validated(values, is_fish)
    fish, false = left_out[is_fish], left_out[~is_fish]
    least = round(min(_MIN_PROBABILITY, float(np.quantile(fish, _MOST_LOST))), 3)
    pairs, chance = mannwhitneyu(fish, false, alternative="greater")
    figures = int((fish < least).sum()), int((false < least).sum()), pairs / np.prod(counts)
    if chance > _CHANCE or (false < least).mean() < _LEAST_REMOVED:
        return Lesson(kind, *counts, *figures)
    fitted = _fit(values, is_fish)
    forest = Forest(
        accepted=counts[0],
        rejected=counts[1],
        min_probability=least,
        usual=usual.to_dict(),
        trees=tuple(_plain(one.tree_, 0, list(features)) for one in fitted.estimators_),
    )
    importance = pd.Series(fitted.feature_importances_, features.columns).nlargest(len(usual))
    return Lesson(kind, *counts, *figures, forest, importance.to_dict())


def _fit(values: Floats, is_fish: Mask) -> Any:
    from sklearn.ensemble import ExtraTreesClassifier

    trees = ExtraTreesClassifier(
        _TREES, max_features=None, max_leaf_nodes=_MOST_LEAVES, random_state=0
    )
    return trees.fit(values, is_fish)


def _cross_validated(values: Floats, is_fish: Mask) -> Floats:
    """Each one's probability by a forest that has not seen its stretch. Neighbours are alike."""
    found, rows = np.empty(len(values)), np.arange(len(values))
    for stretch in np.array_split(rows, STRETCHES):
        others = np.setdiff1d(rows, stretch)
        fitted = _fit(values[others], is_fish[others])
        found[stretch] = fitted.predict_proba(values[stretch]) @ fitted.classes_
    return found


def _plain(tree: Any, node: int, names: list[str]) -> Tree:
    """With its bounds in the features' own units."""
    if tree.children_left[node] < 0:
        return round(float(tree.value[node, 0, 1] / tree.value[node, 0].sum()), 3)
    name = names[tree.feature[node]]
    bound = float(f"{np.sinh(tree.threshold[node]) * FEATURE_SCALES[name]:.5g}")
    sides = tree.children_left[node], tree.children_right[node]
    return name, bound, *(_plain(tree, side, names) for side in sides)
