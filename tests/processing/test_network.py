import json

import numpy as np
import pytest

from fishlidar.processing._network import WEIGHTS, _load, log_odds


@pytest.mark.parametrize("name", ["floor", "traits", "medium"])
def test_the_odds_are_those_of_plain_matrix_products(name):
    stored = json.loads((WEIGHTS / f"{name}.json").read_bytes())
    table = np.random.default_rng(0).normal(size=(len(stored["features"]), 150))
    table[3, ::7] = np.nan
    values = np.nan_to_num(table)
    for layer in map(np.array, stored["layers"]):
        odds = layer[:, :-1] @ values + layer[:, -1:]
        values = np.maximum(odds, 0)
    # A row that overflows must not spoil the others.
    table[:, 0] = np.inf
    found = log_odds(name, dict(zip(stored["features"], table, strict=True)))
    np.testing.assert_allclose(found[:, 1:], odds[:, 1:], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", ["floor", "traits", "medium"])
def test_no_weight_is_so_tiny_that_it_slows_the_processor(name):
    for layer in _load(name)[1]:
        assert not ((layer != 0) & (np.abs(layer) < 1e-20)).any()
