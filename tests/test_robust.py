"""The order-statistic kernels against plain NumPy."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fishlidar.core.robust import pooled_variance, quantile, running_mean_within, running_median

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def table(seed, rows, columns):
    """With ties and gaps."""
    random = np.random.default_rng(seed)
    values = random.normal(size=(rows, columns)).round(1).astype(np.float32)
    return np.where(random.random(values.shape) < random.choice([0, 0.2, 0.9]), np.nan, values)


def windows(values, back, ahead):
    return [values[max(row - back, 0) : row + ahead + 1] for row in range(len(values))]


@given(
    st.integers(0, 999),
    st.integers(1, 90),
    st.sampled_from([1, 2, 40]),
    st.integers(0, 12),
    st.integers(0, 12),
)
def test_running_median(seed, rows, columns, back, ahead):
    values = table(seed, rows, columns)
    with warnings.catch_warnings(action="ignore"):
        plain = [np.nanmedian(window, axis=0) for window in windows(values, back, ahead)]
    np.testing.assert_allclose(running_median(values, back, ahead), plain, rtol=1e-6)


@given(st.integers(0, 999), st.floats(0, 1))
def test_quantile(seed, fraction):
    values = table(seed, 17, 1)[:, 0].copy()
    expected = np.nanquantile(values, fraction)
    assert quantile(values, fraction) == pytest.approx(expected, abs=1e-5, nan_ok=True)


def test_running_mean_within():
    values = table(1, 30, 5)
    low = np.full_like(values, -0.55)
    plain = windows(np.where(np.abs(values) < 0.55, values, np.nan), 4, 2)
    mean, count = running_mean_within(values, low, -low, 4, 2)
    np.testing.assert_allclose(mean, [np.nanmean(one, axis=0) for one in plain], atol=1e-6)
    np.testing.assert_array_equal(count, [np.isfinite(one).sum(axis=0) for one in plain])


def test_pooled_variance_ignores_a_target_and_follows_a_step():
    variances = np.random.default_rng(0).chisquare(15, (120, 200)).astype(np.float32) / 15
    variances[30:32] *= 100
    variances[60:] *= 50
    pooled = pooled_variance(variances, 20, 11)[0].mean(axis=1)
    assert pooled[:58] == pytest.approx(1, rel=0.1)
    assert pooled[61:] == pytest.approx(50, rel=0.1)
