"""A model that `learn` has fitted to an analyst's verdicts, and its file."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from fishlidar.core.errors import SettingsError
from fishlidar.core.model import Model, validate
from fishlidar.core.text import read_text

# What a model may judge by. Beyond each one's scale, ratios matter more than differences.
FEATURE_SCALES = {
    "top": 5.0,
    "height": 0.5,
    "length": 1.0,
    "aspect": 0.5,
    "contrast": 0.05,
    "mean_snr": 0.5,
    "depolarisation": 0.5,
    "co_share": 0.5,
    "shadow": 1.0,
    "darkness": 0.02,
    "sharpness": 1.0,
    "above_flanks": 1.0,
    "column_share": 0.2,
    "surface_share": 1.0,
    "displaced": 0.1,
    "clearance": 1.0,
    "fill": 1.0,
    "balance": 1.0,
    "tilt": 0.02,
    "flicker": 0.1,
    "banding": 0.1,
}
_DEEPEST = 64

# A probability, or (feature, bound, the tree for values up to the bound, the tree for the rest).
Tree = Any


def features_of(detection: Mapping[Any, Any]) -> dict[str, Any]:
    """From one detection's variables, or a table of them, less their prefix. Unknown is NaN."""
    # As they are stored, so that a model meets the values that it was fitted to.
    found = {
        name: np.asarray(detection[name], "f4")
        for name in ("bottom", *FEATURE_SCALES)
        if name in detection
    }
    with np.errstate(invalid="ignore", divide="ignore"):
        found["height"] = found["bottom"] - found["top"]
        found["aspect"] = found["length"] / found["height"]
        found["darkness"] = found["shadow"] / (found["contrast"] * found["height"])
        return {name: found[name].astype(float) + 0 * found[name] for name in FEATURE_SCALES}


class Forest(Model):
    """The trees for one class of target. Their mean is the probability that it is fish."""

    accepted: int = Field(ge=0)
    rejected: int = Field(ge=0)
    min_probability: float = Field(ge=0, le=1)
    # What stands in for each feature where it is unknown.
    usual: dict[str, float]
    trees: tuple[Tree, ...] = Field(min_length=1)

    @field_validator("trees")
    @classmethod
    def _trees_are_whole(cls, trees: tuple[Tree, ...], info: Any) -> tuple[Tree, ...]:
        known = FEATURE_SCALES.keys() & info.data.get("usual", {}).keys()

        def checked(tree: Tree, depth: int) -> Tree:
            match tree:
                case int() | float() if 0 <= tree <= 1:
                    return tree
                case [str(name), int() | float() as bound, low, high] if depth < _DEEPEST:
                    if name in known and math.isfinite(bound):
                        return name, bound, checked(low, depth + 1), checked(high, depth + 1)
            raise ValueError(f"a tree is damaged at {str(tree)[:40]}")

        return tuple(checked(tree, 0) for tree in trees)

    def probability(self, features: Mapping[str, Any]) -> float:
        values = {
            name: usual if math.isnan(value := float(features.get(name, usual))) else value
            for name, usual in self.usual.items()
        }
        total = 0.0
        for tree in self.trees:
            while isinstance(tree, tuple):
                tree = tree[2] if values[tree[0]] <= tree[1] else tree[3]
            total += tree
        return total / len(self.trees)


class LearnedModel(Model):
    format: Literal["fishlidar-model"] = "fishlidar-model"
    format_version: Literal[1] = 1
    # The names of the flights that it was learned from.
    flights: tuple[str, ...] = ()
    # The features depend on these. The first is as `lidar_in_words` gives it.
    lidar: str
    method: str
    gate_m: float
    forests: dict[Literal["school", "single"], Forest] = Field(min_length=1)


def load_learned(path: str | Path) -> LearnedModel:
    try:
        values = json.loads(read_text(Path(path)))
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"{path}: not a model, or a damaged one ({error})") from None
    if not isinstance(values, dict) or values.get("format") != "fishlidar-model":
        raise SettingsError(f"{path}: not a model; `fishlidar learn` makes one")
    if (version := values.get("format_version")) != 1:
        raise SettingsError(
            f"{path}: model format version {version}, but this fishlidar reads version 1"
        )
    return validate(LearnedModel, values, path)


# For a setting that also takes the file's path.
NamedModel = Annotated[
    LearnedModel,
    BeforeValidator(lambda given: load_learned(given) if isinstance(given, str | Path) else given),
]
