import numpy as np
import pytest

from fishlidar import Quality, process_waveforms, waveforms_from_array
from fishlidar.processing import range_gate
from fishlidar.processing._wild_samples import drop_wild
from tests.synthetic import found, school, water

CODES = water(300, school(140, 14, 5, 9, 1), shot=0.05)
DEPTH = np.arange(-100, 300) * 0.17


def linear():
    signal = np.tile(np.exp(-0.25 * DEPTH) * (DEPTH > 0), (300, 1))
    signal[140:154, (DEPTH > 5) & (DEPTH < 8)] *= 2.5
    signal += np.random.default_rng(1).normal(0, 0.003, signal.shape)
    return waveforms_from_array(signal, sample_interval_s=1.5e-9, pulse_width_ns=7, spacing_m=2.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("waveforms", "wild"),
    [(CODES, [0, 16, 32]), (linear(), [1e200, 9.97e36, 32767, 12, -12, -999, -3e38])],
    ids=["codes", "linear"],
)
def test_wild_samples_change_nothing(waveforms, wild):
    random, spoilt = np.random.default_rng(2), waveforms.copy(deep=True)
    pulses, samples = np.arange(1, 300, 6), waveforms.sizes["sample"]
    where = np.append([0, samples - 1], random.integers(samples, size=len(pulses) - 2))
    spoilt["codes"].values[pulses, -1, where] = random.choice(wild, len(pulses))
    clean, result = process_waveforms(waveforms), process_waveforms(spoilt)
    np.testing.assert_array_equal(result["quality"], clean["quality"])
    np.testing.assert_allclose(result["alpha"], clean["alpha"], rtol=0.01)
    assert found(result)["echo"].tolist() == pytest.approx([found(clean)["echo"].item()], rel=0.03)
    excess = [one["cell_excess"][:, :30].fillna(0).sum().item() for one in (result, clean)]
    assert excess[0] == pytest.approx(excess[1], rel=0.05)


@pytest.mark.parametrize("dtype", ["i1", ">i2", "u2"])
def test_codes_of_every_type_give_the_same(dtype):
    plain = CODES.copy(deep=True)
    plain["codes"].values[5::9, -1, 900] = 0
    plain["codes"].values[7, -1, 600:620] = 0
    shift = -128 if "i" in dtype else 300
    other = plain.assign(
        codes=(plain["codes"].astype(int) + shift).astype(dtype),
        code_zero=plain["code_zero"] - shift * plain["code_step"],
        clip_low=plain["clip_low"] + shift,
        clip_high=plain["clip_high"] + shift,
    )
    expected, result = range_gate(plain), range_gate(other)
    assert np.flatnonzero(result["quality"].values & Quality.SATURATED).tolist() == [7]
    np.testing.assert_allclose(result["signal"], expected["signal"], rtol=1e-5, atol=1e-15)


@pytest.mark.parametrize("width", [0.7, 1, 2, 12])
def test_a_glint_as_short_as_the_pulse_is_kept(width):
    at = np.arange(60) - np.linspace(30, 31, 11)[:, None]
    records = 1e5 * 2 ** -((2 * at / width) ** 2) + np.random.default_rng(0).normal(size=at.shape)
    drop_wild(records, float(width))
    assert np.isfinite(records).all()


@pytest.mark.parametrize("fill", [9.97e36, -9999, -99])
def test_a_run_of_fill_values_is_missing(fill):
    records = np.array([[-0.1, 1, fill, fill, fill, 0.5, 0.2]])
    drop_wild(records, 4.0)
    assert np.flatnonzero(np.isnan(records)).tolist() == [2, 3, 4]
