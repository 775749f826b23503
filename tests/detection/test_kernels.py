"""The search's kernels against plain NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from fishlidar.core.detection_settings import NoiseSettings
from fishlidar.core.robust import running_spread
from fishlidar.detection import _search
from fishlidar.detection._bank import Bands, box_lengths
from fishlidar.detection._echo_filter import filter_echoes
from fishlidar.detection._hits import HIT, without_overlaps
from fishlidar.detection._linking import Linker
from fishlidar.detection._noise import NoiseModel, _step_moments
from fishlidar.detection._outline import _best_run
from fishlidar.processing._grid import Grid, group_moments

TABLE = np.random.default_rng(0).normal(size=(64, 30)).astype(np.float32)


def test_group_and_step_moments():
    gappy = np.where(np.arange(64)[:, None] % 5 == 2, np.float32(np.nan), TABLE)
    mean, variance = group_moments(gappy, 16, 8)
    np.testing.assert_allclose(mean, np.nanmean(gappy.reshape(4, 16, -1), 1), atol=1e-6)
    np.testing.assert_allclose(variance, np.nanvar(gappy.reshape(4, 16, -1), 1, ddof=1), 1e-5)
    steps = np.diff(gappy, axis=0, prepend=np.nan).reshape(4, 16, -1)
    squares, sizes = _step_moments(gappy, 16)
    np.testing.assert_allclose(squares, np.nanmean(steps**2, 1), 1e-5)
    np.testing.assert_allclose(sizes, np.nanmean(np.abs(steps), 1), 1e-5)


def test_spread():
    level = TABLE[::-1] / 4
    plain = [
        np.median(np.abs(TABLE[max(row - 11, 0) : row + 12] - level[row]), 0) for row in range(64)
    ]
    np.testing.assert_allclose(running_spread(TABLE, level, 11), 1.4826 * np.array(plain), 1e-5)


def test_band_means():
    bands = Bands.of(np.arange(30) / 2 + 0.25, 1)
    gappy = np.where(np.eye(64, 30), np.float32(np.nan), TABLE)
    plain = [gappy[:, top:stop].mean(1) for top, stop in zip(bands.top, bands.stop, strict=True)]
    np.testing.assert_allclose(bands.means(gappy), np.transpose(plain), atol=1e-6)


@pytest.mark.parametrize("length", box_lengths(Grid(33_333_333, 1, 80 / 30))[:7])
def test_in_white_noise_the_scan_is_a_moving_average(length):
    columns = np.random.default_rng(1).normal(size=(4096, 1)).astype(np.float32)
    columns[2048 : 2048 + length.columns] += 12 / np.sqrt(length.columns)
    sums, counts = columns, np.ones(len(columns), np.float32)
    for _ in range(length.unit.bit_length() - 1):
        sums, counts = _search._halve(sums, counts)
    zeros = np.zeros((256, 1), np.float32)
    proposals = _search._scan(
        _search._Rows(sums, counts, _search._block_means(sums, counts, length.block)),
        _search._Water(level=zeros, lowest=zeros, white=zeros + 1, patchiness=zeros),
        *(length, Bands(np.array([0]), np.array([1])), (0, 256), 6.0, 1.0),
    )
    boxes = np.convolve(columns[:, 0], np.ones(length.columns) / length.columns, "valid")
    starts = proposals["first"]
    assert 2048 in starts and np.abs(starts - 2048).max() < length.columns
    assert proposals["excess"][starts == 2048] == pytest.approx(boxes[2048], abs=1e-5)


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=12), st.data())
def test_best_run_has_the_greatest_total(gains, data):
    first = data.draw(st.integers(0, len(gains) - 1))
    end = data.draw(st.integers(first + 1, len(gains)))
    runs = [gains[a:b] for a in range(end) for b in range(max(a, first) + 1, len(gains) + 1)]
    most = max((sum(run) for run in runs if np.cumsum(run).min() > 0), default=0)
    start, stop = _best_run(np.array(gains, float), first, end)
    assert sum(gains[start:stop]) == most or (most <= 0 and (start, stop) == (first, end))


@given(st.integers(0, 999), st.integers(1, 60))
def test_linking_block_by_block_equals_labelling_the_whole(seed, block):
    mask = np.random.default_rng(seed).random((60, 12)) < 0.2
    hits = np.zeros(mask.sum(), HIT)
    (hits["column"], hits["gate"]), hits["passed"] = np.nonzero(mask), True
    linker, groups = Linker(0, 0), []
    for first in range(0, 60, block):
        stop = min(first + block, 60)
        part = hits[(hits["column"] >= first) & (hits["column"] < stop)]
        groups += linker.add(part, 1000 * np.arange(stop + 1), 0, -np.inf, 1)
    groups += linker.add(hits[:0], 1000 * np.arange(61), 0, np.inf, 1)
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    assert len(groups) == count and sum(map(len, groups)) == len(hits)
    assert all(len(set(labels[group["column"], group["gate"]])) == 1 for group in groups)


@pytest.mark.parametrize(("shift", "columns"), [(2, 10), (6, 16)])
def test_a_faint_candidate_that_adds_little_does_not_stretch_a_target(shift, columns):
    hits = np.zeros((2, 10), HIT)
    hits["column"], hits["candidate"] = np.add.outer([0, shift], range(10)), [[0], [1]]
    hits["score"], hits["inside"], hits["passed"], hits["backscatter"] = [[3], [2]], True, True, 1
    assert len(without_overlaps(hits.ravel())) == columns


@pytest.mark.parametrize("pulse_gates", [2.6, 5.3])
def test_the_echo_filter_finds_an_echos_depth_and_height_and_knows_its_noise(pulse_gates):
    residual = np.random.default_rng(0).normal(0, 0.03, (1600, 120)).astype("f4")
    residual[800] += np.exp(-0.5 * ((np.arange(120) - 60) * 2.355 / (1.1 * pulse_gates)) ** 2)
    height, deviation = filter_echoes(residual, pulse_gates, 8, 4)
    assert height[800].argmax() == 60 and height[800, 60] == pytest.approx(1, abs=0.07)
    scaled = np.delete(height / np.repeat(deviation, 16, axis=0), 800, axis=0)
    assert np.nanstd(scaled, axis=0)[5:-5] == pytest.approx(0.9, abs=0.13)


def test_short_patches_trouble_a_short_box_less_than_one_of_their_own_length():
    none, one = np.zeros((1, 1)), np.ones((1, 1))
    model = NoiseModel(one, none, one, none, none, none, NoiseSettings())
    short, longer, longest = (model.patchiness(length_m).item() for length_m in (8, 60, 300))
    assert longer == longest == pytest.approx(2 * short)
