"""The simulator against closed forms. Lengths are worked out here, from c and n."""

import numpy as np
import pytest
from scipy.signal import peak_widths

from fishlidar.calibration import to_current
from fishlidar.hil_sim import Scene, Simulator, load_scene

LIGHT_M_NS = 0.299792458
PATH_M = LIGHT_M_NS / (2 * 1.33)
COSINE = np.cos(np.arcsin(np.sin(np.radians(15)) / 1.33))
RANGE_M = 300 / np.cos(np.radians(15))
SURFACE = 545
CO, CROSS = 0, 1

# Ratios to the water's return are 0/0 above the surface.
pytestmark = pytest.mark.filterwarnings("ignore:invalid value encountered in divide")


def current(count=1, first=0, **changes):
    return Simulator(Scene().changed(**changes)).current(first, count).astype(float)


def school(**keys):
    return {"start_m": -1000, "length_m": 5000, "top_m": 10, "thickness_m": 12} | keys


def at_depth(depth_m):
    """The sample that shows this depth; the pulse and the receiver delay it by 11 ns."""
    return round(SURFACE + 11 + depth_m / COSINE / PATH_M)


def centroid(trace):
    return np.average(np.arange(len(trace)), weights=trace)


@pytest.mark.parametrize("alpha", [0.05, 0.1, 0.3])
def test_water_follows_the_lidar_equation_convolved_with_the_pulse(alpha):
    scene = Scene().changed(water={"alpha_per_m": alpha}, laser={"footprint": False})
    scene = scene.changed(profile={"bandwidth_mhz": 1e5}, record={"sample_interval_ns": 0.5})
    scene = scene.changed(record={"surface_ns": 50})
    found = Simulator(scene).current(0, 1)[0]
    time = np.arange(0, 400, 0.01)
    path = time * PATH_M
    echo = 3e-3 * np.exp(-2 * alpha * path) / (1.33 * RANGE_M + path) ** 2
    tau = 0.408 * 12
    for delay_ns in (5, 12, 40, 100, 180):
        late = np.maximum(delay_ns - time, 0)
        expected = np.trapezoid(echo * late / tau**2 * np.exp(-late / tau), time)
        for index, part in ((CO, 0.9), (CROSS, 0.1)):
            constant = scene.true_profile.channels[index].system_constant_a_m3_sr
            sample = 2 * (50 + delay_ns)
            assert found[index, sample] == pytest.approx(
                constant * part * expected, rel=0.02, abs=0
            )


def test_the_receiver_halves_the_power_at_its_bandwidth():
    glint = {"surface": {"glint_per_sr": 10, "glint_variation": 0}, "laser": {"footprint": False}}
    wide, narrow = (
        current(
            **glint,
            profile={"bandwidth_mhz": mhz},
            record={"sample_interval_ns": 0.25, "samples": 4000},
        )[0, CO]
        for mhz in (2000, 100)
    )
    assert peak_widths(wide, [wide.argmax()])[0][0] / 4 == pytest.approx(12, rel=0.02)
    at_100_mhz = [abs(np.fft.rfft(trace)[100]) ** 2 for trace in (wide, narrow)]
    assert at_100_mhz[1] / at_100_mhz[0] == pytest.approx(0.5, rel=0.03)


def test_jerlov_type_three_gives_the_attenuation_that_los_penetration_implies():
    def alpha(name):
        scene = load_scene("lo-1999").changed(water={"jerlov": name})
        return Simulator(scene).alpha(0, 1)[0]

    assert alpha("III") == pytest.approx(np.log(67) / 20, abs=0.005)
    assert 0.05 < alpha("I") < alpha("IB") < alpha("III") < alpha("1") < 0.53 < alpha("9")


def test_a_school_has_its_contrast_and_casts_its_shadow():
    water = current()[0]
    lit = current(schools=[school(contrast=0.3, shadow=False)])[0] / water
    assert lit[CROSS, at_depth(17)] == pytest.approx(1.3, abs=0.005)
    assert lit[CO, at_depth(17)] == pytest.approx(1 + 0.3 * (0.7 / 0.3) / (0.9 / 0.1), abs=0.005)
    assert lit[CROSS, [at_depth(7), at_depth(32)]] == pytest.approx(1, abs=1e-3)
    shaded = current(schools=[school(packing_per_m3=20)])[0] / water
    extinction = 20 * 0.1 * 0.13**2
    assert shaded[:, at_depth(35)] == pytest.approx(
        np.exp(-2 * extinction * 12 / COSINE), rel=0.005
    )


def test_the_three_ways_to_state_a_school_agree():
    backscatter = 20 * 0.1 * 0.13**2 * 0.13 / np.pi
    by_packing = current(schools=[school(packing_per_m3=20)])
    for keys in ({"backscatter_per_m_sr": backscatter}, {"contrast": backscatter * 0.3 / 3e-4}):
        np.testing.assert_allclose(current(schools=[school(**keys)]), by_packing, rtol=1e-4)


@pytest.mark.parametrize(("shape", "area"), [("box", 1), ("ellipse", np.pi / 4)])
def test_the_footprint_smears_a_school_and_keeps_its_echo(shape, area):
    slow = {"flight": {"speed_m_s": 7.5}, "water": {"alpha_per_m": 1e-4}}
    keys = {"thickness_m": 2, "contrast": 1, "shadow": False}
    water = current(**slow)[0, CROSS]
    endless = (current(**slow, schools=[school(**keys)])[0, CROSS] - water).sum()
    small = school(start_m=10, length_m=4, shape=shape, **keys)
    cover = (current(120, **slow, schools=[small])[:, CROSS] - water).sum(axis=1) / endless
    assert cover.sum() * 0.25 == pytest.approx(4 * area, rel=0.02)
    assert (cover > 1e-3).sum() * 0.25 == pytest.approx(4 + 0.017 * RANGE_M, abs=0.5)


def test_a_single_fish_returns_its_share_of_the_beam():
    single = {"distance_m": 12, "depth_m": 6, "fish_length_m": 2}
    excess = (current(10, singles=[single]) - current())[:, CROSS].sum(axis=1) * PATH_M
    path = 6 / COSINE
    per_sr = 0.4 * 0.13 * 0.3 / np.pi / (np.pi / 4 * (0.017 * RANGE_M) ** 2)
    expected = 170 * per_sr * np.exp(-0.2 * path) / (1.33 * RANGE_M + path) ** 2
    np.testing.assert_allclose(excess / expected, [0, 0, 0, 0, 1, 1, 0, 0, 0, 0], atol=0.01)


def test_the_bottom_is_a_matt_sheet_with_nothing_below():
    hidden = school(top_m=25, contrast=100)
    bright, dark = (
        current(bottom=[{"depth_m": 20, "reflectivity": value}], schools=[hidden])[0, CROSS]
        for value in (0.2, 0.1)
    )
    path = 20 / COSINE
    expected = 170 * 0.1 * 0.4 / np.pi * np.exp(-0.2 * path) / (1.33 * RANGE_M + path) ** 2
    assert (bright - dark).sum() * PATH_M / expected == pytest.approx(1, abs=0.01)
    glint = current(surface={"glint_per_sr": 1}, laser={"footprint": False})[0, CO]
    glint -= current(laser={"footprint": False})[0, CO]
    assert (centroid(bright - dark) - centroid(glint)) * PATH_M == pytest.approx(path, abs=0.02)
    assert bright[at_depth(33)] < 1e-4 * current()[0, CROSS, at_depth(33)]


def test_a_sloping_bottom_is_where_the_simulator_says():
    stretch = {"start_m": 80, "length_m": 160, "depth_m": [30, 10, 20]}
    simulator = Simulator(Scene().changed(bottom=[stretch]))
    depth = simulator.bottom_depth(0, 120)
    np.testing.assert_allclose(
        depth[[29, 30, 45, 60, 89, 91]], [np.nan, 30, 20, 10, 19.67, np.nan], atol=0.01
    )
    peaks = (simulator.current(31, 58)[:, CROSS] / current()[0, CROSS])[:, 560:].argmax(axis=1)
    assert np.ptp(peaks * PATH_M * COSINE - depth[31:89]) < 0.2


def test_a_layer_peaks_at_its_depth_and_clutter_at_the_surface():
    water = current()[0, CROSS]
    layer = current(layers=[{"depth_m": 15, "thickness_m": 8, "contrast": 2}])[0, CROSS] / water
    assert layer[at_depth(15)] == pytest.approx(3, abs=0.1)
    assert layer[[at_depth(11), at_depth(19)]] == pytest.approx(2, abs=0.06)
    stretch = {"start_m": -500, "length_m": 1000}
    foam = current(foam=[stretch | {"reflectivity": 0.1}])[0, CROSS] / water
    assert foam[at_depth(0)] > 10
    assert foam[at_depth(20)] == pytest.approx(0.81, abs=0.005)
    murk = current(turbid_patches=[stretch | {"thickness_m": 4}])[0, CROSS] / water
    assert murk[at_depth(1)] > 1.3
    assert murk[at_depth(20)] == pytest.approx(np.exp(-2 * 0.05 * 4 / COSINE), rel=0.01)


@pytest.mark.parametrize(
    ("changes", "samples"),
    [
        ({"laser": {"trigger_jitter_ns": 3}}, 3),
        ({"surface": {"wave_height_m": 2}}, 2 / 4 * 2 / LIGHT_M_NS * RANGE_M / 300),
        ({"flight": {"altitude_sd_m": 3, "altitude_scale_m": 5}}, 6 / LIGHT_M_NS * RANGE_M / 300),
    ],
)
def test_the_surface_moves_as_much_as_it_is_told(changes, samples):
    simulator = Simulator(Scene().changed(**changes))
    surface = simulator.surface_sample(0, 5000)
    assert surface.std() == pytest.approx(samples, rel=0.06)
    centres = np.array([centroid(trace[CO]) for trace in simulator.current(0, 100)])
    assert (centres - surface[:100]).std() < 0.05


@pytest.mark.parametrize(
    "changes",
    [
        {"water": {"patchiness": 0.2, "patch_length_m": 20}},
        {"laser": {"energy_jitter": 0.2}},
        {"surface": {"focusing": 0.26}},
    ],
)
def test_patches_and_flicker_vary_the_return_and_keep_its_mean(changes):
    ratio = current(1500, **changes)[:, CROSS, at_depth(10)] / current()[0, CROSS, at_depth(10)]
    assert ratio.mean() == pytest.approx(1, abs=0.04)
    assert ratio.std() == pytest.approx(0.2, abs=0.03)


def test_true_alpha_is_the_slope_of_each_pulse():
    simulator = Simulator(Scene().changed(water={"alpha_variation": 0.3, "alpha_scale_m": 50}))
    trace = simulator.current(0, 100)[:, CO].astype(float)
    upper, lower = (np.array([100, 200]) - 11) * PATH_M
    fall = trace[:, SURFACE + 100] / trace[:, SURFACE + 200]
    fall *= ((1.33 * RANGE_M + upper) / (1.33 * RANGE_M + lower)) ** 2
    alpha = simulator.alpha(0, 100)
    assert np.ptp(alpha) > 0.03
    np.testing.assert_allclose(np.log(fall) / (2 * (lower - upper)), alpha, rtol=0.005)


def test_daylight_adds_a_level_and_the_air_an_echo_that_ends_at_the_sea():
    dark = current()[0]
    day, moon = (current(sky={"light": light})[0] - dark for light in ("day", "moon"))
    np.testing.assert_allclose(day[CO, [0, 999]], day[CO, 500], rtol=1e-3)
    assert day[CO, 0] > 1e6 * moon[CO, 0] > 0
    air = current(sky={"air_backscatter_per_m_sr": 5e-6})[0, CO] - dark[CO]
    nearer_m = RANGE_M - 500 * LIGHT_M_NS / 2
    assert air[SURFACE - 500] / air[SURFACE] == pytest.approx((RANGE_M / nearer_m) ** 2, rel=0.01)
    assert not air[SURFACE + 40 :].any()


def test_afterpulses_and_ringing_follow_the_echo():
    murky = {"water": {"alpha_per_m": 1}, "record": {"surface_ns": 50}}
    clean = current(**murky)[0, CO]
    late = current(**murky, receiver={"afterpulse_fraction": 0.01})[0, CO] - clean
    assert late.sum() / clean.sum() == pytest.approx(0.01, rel=0.01)
    assert centroid(late) - centroid(clean) == pytest.approx(300 + 2 * 0.408 * 60, abs=4)
    ringing = current(**murky, receiver={"ringing_fraction": 0.01})[0, CO] - clean
    crossings = np.flatnonzero(np.diff(np.sign(ringing[150:500])))
    assert np.diff(crossings).mean() == pytest.approx(35, abs=0.5)


def test_shot_noise_is_schottkys_and_receiver_noise_adds_to_it():
    scene = Scene().changed(sky={"light": "day"}, record={"bits": 15})
    scene = scene.changed(receiver={"filter_nm": 400, "excess_noise_factor": 1})

    def sky(**receiver):
        waveforms = Simulator(scene.changed(receiver=receiver)).waveforms(0, 100)
        return to_current(waveforms)["current"].values[:, CROSS, :500]

    shot, thermal = sky(noise_v=0, offset_v=0), sky(noise_v=1e-3, shot_noise=False)
    # Two equal poles pass noise over 1.22 times their bandwidth; sampling adds a little.
    assert shot.var() / (2 * 1.602e-19 * shot.mean() * 1.22e8) == pytest.approx(1.05, abs=0.08)
    assert thermal.std() * 8570 * 50 == pytest.approx(1e-3, rel=0.02)
    assert sky(noise_v=1e-3).var() / (shot.var() + thermal.var()) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("linear", [False, True])
def test_the_true_profile_turns_codes_back_into_the_current(linear):
    scene = load_scene("bench").changed(
        gain_changes=[{"start_m": 10, "length_m": 30, "voltage_factor": 0.95}],
        receiver={"voltage_noise_v": 0, "offset_v": 0},
    )
    if linear:
        keys = {"log_amplifier": None, "digitizer_low_v": 0.0, "digitizer_step_v": 5e-4}
        channels = [channel.model_copy(update=keys) for channel in scene.true_profile.channels]
        scene = Scene().changed(profile={"channels": channels})
    simulator = Simulator(scene)
    waveforms = simulator.waveforms(0, 30)
    read = to_current(waveforms, scene.true_profile)["current"].values[..., 565:590]
    true = simulator.current(0, 30)[..., 565:590]
    np.testing.assert_allclose((read / true).mean(axis=2), 1, atol=0.04)
    np.testing.assert_allclose((read / true).mean(axis=(0, 2)), 1, atol=0.01)
    if not linear:
        assert waveforms["pmt_voltage"].values[[0, -1], CO] == pytest.approx([2.049, 0.95 * 2.049])
        assert abs((to_current(waveforms)["current"].values[..., 565:590] / true).mean() - 1) > 0.1


def test_a_bright_glint_is_clipped():
    waveforms = Simulator(Scene().changed(surface={"glint_per_sr": 10})).waveforms(0, 20)
    assert waveforms["codes"].dtype == np.uint8
    assert (waveforms["codes"][:, CO].min("sample") == waveforms["clip_low"][CO]).all()


def test_two_waters_dim_the_light_by_beers_law():
    below = {"depth_m": 6, "transition_m": 1, "alpha_per_m": 0.05, "backscatter_per_m_sr": 0.001}
    simulator = Simulator(Scene(water={"alpha_per_m": 0.25}, water_masses=[below]))
    expected = np.exp(-2 * np.array([0.25 * 3, 0.25 * 6 + 0.05 * 9]) / 0.981)
    assert simulator.transmission(0, 1, [3, 15])[0] == pytest.approx(expected, rel=0.02)
