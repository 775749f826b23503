"""Small neural networks that turn named features into odds. Scripts in `benchmarks` fit them."""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.jit import kernel

WEIGHTS = Path(__file__).parent / "weights"
# Rows that go through all the layers together, and so stay in the processor's cache.
_BATCH = 64
# Inputs that are added in one pass over the rows. Each layer is padded to a multiple of this.
_AT_ONCE = 8
_GREATEST = np.finfo(np.float32).max

Features = Mapping[str, Floats]


def log_odds(name: str, features: Features) -> Floats:
    """On (output, row). Each feature has a value for each row, and one that is unknown is 0."""
    names, layers = _load(name)
    return _through(np.array([features[one] for one in names], np.float32), layers)


@cache
def _load(name: str) -> tuple[list[str], tuple[Floats, ...]]:
    """A layer has a row for each of its outputs: the weights of its inputs, and then the bias."""
    stored = json.loads((WEIGHTS / f"{name}.json").read_bytes())
    layers = [np.array(one, np.float32) for one in stored["layers"]]
    padded = [np.insert(one, [-1] * ((1 - one.shape[1]) % _AT_ONCE), 0, axis=1) for one in layers]
    return stored["features"], tuple(padded)


@kernel
def _through(table: Floats, layers: tuple[Floats, ...]) -> Floats:
    """A matrix product would round a row differently beside other rows, and so in another block."""
    result = np.empty((len(layers[-1]), table.shape[1]), np.float32)
    widest = max([max(layer.shape) for layer in layers])
    values, spare = np.zeros((widest, _BATCH), np.float32), np.zeros((widest, _BATCH), np.float32)
    for first in range(0, table.shape[1], _BATCH):
        rows = min(_BATCH, table.shape[1] - first)
        for index in range(len(table)):
            given = table[index, first:]
            for row in range(rows):
                bounded = min(max(given[row], -_GREATEST), _GREATEST)
                values[index, row] = np.float32(0) if np.isnan(given[row]) else bounded
        inputs = len(table)
        for number, layer in enumerate(layers):
            # Even a weight of 0 would pass on an overflow from other rows.
            values[inputs : layer.shape[1] - 1], inputs = 0, len(layer)
            _apply(layer, values, spare, number == len(layers) - 1)
            values, spare = spare, values
        # Assigning a slice would take seconds to compile.
        for output in range(len(result)):
            for row in range(rows):
                result[output, first + row] = values[output, row]
    return result


@kernel
def _apply(layer: Floats, inputs: Floats, outputs: Floats, is_last: bool) -> None:
    passes = layer.shape[1] // _AT_ONCE
    for output in range(len(layer)):
        for row in range(_BATCH):
            outputs[output, row] = layer[output, -1]
        for step in range(passes):
            for row in range(_BATCH):
                total = outputs[output, row]
                for term in range(_AT_ONCE):
                    index = _AT_ONCE * step + term
                    total += layer[output, index] * inputs[index, row]
                outputs[output, row] = total
        for row in range(0 if is_last else _BATCH):
            outputs[output, row] = max(outputs[output, row], np.float32(0))
