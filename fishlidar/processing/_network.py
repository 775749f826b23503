"""Small neural networks that turn named features into odds. `benchmarks/fit_water.py` fits them."""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.jit import kernel

WEIGHTS = Path(__file__).parent / "weights"
# Rows that go through all the layers together, and so stay in the processor's cache.
_BATCH = 256

Features = Mapping[str, Floats]


def log_odds(name: str, features: Features) -> Floats:
    """On (output, row). Each feature has a value for each row, and one that is unknown is 0."""
    names, layers = _load(name)
    table = np.nan_to_num(np.array([features[one] for one in names], np.float32), copy=False)
    return _through(table, layers)


@cache
def _load(name: str) -> tuple[list[str], tuple[Floats, ...]]:
    """A layer has a row for each of its outputs: the weights of its inputs, and then the bias."""
    stored = json.loads((WEIGHTS / f"{name}.json").read_bytes())
    return stored["features"], tuple(np.array(one, np.float32) for one in stored["layers"])


@kernel
def _through(table: Floats, layers: tuple[Floats, ...]) -> Floats:
    """A matrix product would round a row differently beside other rows, and so in another block."""
    result = np.empty((len(layers[-1]), table.shape[1]), np.float32)
    for first in range(0, table.shape[1], _BATCH):
        values = table[:, first : first + _BATCH].copy()
        for number, layer in enumerate(layers):
            inputs, values = values, np.empty((len(layer), values.shape[1]), np.float32)
            for output in range(len(layer)):
                total = values[output]
                total[:] = layer[output, -1]
                for index in range(len(inputs)):
                    weight, given = layer[output, index], inputs[index]
                    for row in range(len(total)):
                        total[row] += weight * given[row]
                for row in range(len(total) if number < len(layers) - 1 else 0):
                    total[row] = max(total[row], np.float32(0))
        result[:, first : first + _BATCH] = values
    return result
