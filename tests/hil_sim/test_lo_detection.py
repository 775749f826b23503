import pytest
from scipy import stats

from fishlidar.hil_sim import load_scene
from tests.cases import sim_lo_detection as lo


def test_noise_survives_the_log_amplifier_and_eight_bits():
    noise = lo.volts(load_scene("lo-1999"))[:, : lo.SURFACE - 5].ravel()
    assert noise.std() == pytest.approx(140e-6, rel=0.03)
    assert abs(stats.skew(noise)) < 0.08
    assert abs(stats.kurtosis(noise)) < 0.1
    assert 0.0009 < (noise > noise.mean() + 3 * noise.std()).mean() < 0.002


@pytest.mark.parametrize("case", lo.CASES)
def test_detection_follows_equations_9_and_12(case):
    alpha, *fish = case
    found, expected = lo.detection_curve(lo.los_assumptions(alpha), *fish), lo.equation_9(*case)
    # The pulse's length raises a decaying echo a little: by 2% at α = 0.1 and 10% at 0.2.
    assert lo.half_depth(found) == pytest.approx(lo.equation_12(*case), abs=0.5)
    assert lo.worst_difference(found, expected) < (0.06 if alpha == 0.1 else 0.13)
    deep = lo.DEPTH_M > 50
    assert found[deep].mean() == pytest.approx(expected[deep].mean(), abs=0.001)


def test_the_shipped_scene_differs_only_by_the_spreading_of_equation_14():
    found = lo.shipped_curve()
    assert lo.worst_difference(found, lo.equation_9(0.1, 0.13, 4, spreading=True)) < 0.06
    assert lo.half_depth(found) == pytest.approx(27.1, abs=2)
