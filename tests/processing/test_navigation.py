import numpy as np
import pytest

from fishlidar import Quality, process_waveforms
from fishlidar.hil_sim import Scene, Simulator
from fishlidar.pipeline import summarise
from fishlidar.processing import range_gate
from tests.synthetic import SPACING_M, START, found, school, water

DEGREE_M = 111_319.49


def has(dataset, flag):
    return (dataset["quality"].values & flag) != 0


def test_positions_move_on_between_fixes():
    echogram = range_gate(water(300))
    metres = (echogram["longitude"].values - 10) * DEGREE_M
    assert metres == pytest.approx(np.arange(300) * SPACING_M, abs=0.01)
    assert echogram["distance"][-1] == pytest.approx(300 * SPACING_M, rel=1e-3)


def test_the_date_line_and_midnight():
    waveforms = water(300)
    waveforms["longitude"] = (waveforms["longitude"] + 169.997 + 180) % 360 - 180
    late = np.datetime64("2011-12-31T23:59:55") - START
    echogram = range_gate(waveforms.assign_coords(time=waveforms["time"] + late))
    assert (np.abs(echogram["longitude"]) > 179.99).all()
    assert echogram["spacing"].values == pytest.approx(SPACING_M, rel=1e-3)
    assert not echogram["quality"].any()


@pytest.mark.parametrize("lost", ["nan", "zero", "held"])
def test_nothing_is_interpolated_across_a_loss_of_gps_and_detection_goes_on(lost):
    waveforms = water(900, school(440, 12, 5, 8, 1))
    gap = slice(300, 600)
    waveforms["longitude"][gap] = {"nan": np.nan, "zero": 0, "held": waveforms["longitude"][299]}[
        lost
    ]
    result = process_waveforms(waveforms)
    assert result["latitude"][340:560].isnull().all()
    assert (has(result, Quality.NO_POSITION) == result["latitude"].isnull()).all()
    assert not has(result, Quality.NO_POSITION)[[250, 650]].any()
    assert found(result)["length"].tolist() == [pytest.approx(32, abs=3)]
    assert "assumed ground speed" in result.attrs["distance_source"]


def test_a_clock_that_repeats_and_steps_back_is_kept_and_flagged():
    waveforms = water(600, school(295, 12, 5, 8, 1))
    time = waveforms["time"].values.copy()
    time[100], time[300] = time[99], time[290]
    result = process_waveforms(waveforms.assign_coords(time=("pulse", time)))
    np.testing.assert_array_equal(result["time"], time)
    assert np.flatnonzero(has(result, Quality.BAD_TIME)).tolist() == [100, 300]
    assert found(result)[["first_pulse", "last_pulse"]].values.tolist() == [[295, 306]]


def with_fixes(pulses=900, stamped=True):
    """Due east along the equator, with a fix each second."""
    waveforms, fix = water(pulses), np.arange(pulses) // 30 * 30
    waveforms["latitude"][:], waveforms["longitude"][:] = 0.0, 10 + fix * SPACING_M / DEGREE_M
    waveforms["fix_time"][:] = (
        waveforms["time"].values[fix] if stamped else np.datetime64("NaT", "ns")
    )
    return waveforms


@pytest.mark.parametrize(
    ("name", "error", "first", "seconds"),
    [
        ("latitude", 0.002, 60, 1),
        ("longitude", 0.002, 450, 1),
        ("longitude", -20, 60, 2),
        ("longitude", -20, 450, 6),
    ],
    ids=["spike", "spike-ahead", "hemisphere", "hemisphere-for-long"],
)
def test_wild_fixes_are_dropped_and_change_no_length(name, error, first, seconds):
    waveforms, wrong = with_fixes(), np.arange(first, first + 30 * seconds)
    waveforms[name][wrong] += error
    echogram = range_gate(waveforms)
    assert np.flatnonzero(has(echogram, Quality.BAD_FIX)).tolist() == wrong.tolist()
    assert echogram["spacing"].values == pytest.approx(SPACING_M, rel=2e-3)
    off_m = np.hypot(
        (echogram["longitude"] - 10) * DEGREE_M - np.arange(900) * SPACING_M,
        echogram["latitude"] * DEGREE_M,
    )
    assert np.nanmax(off_m) < 100 and np.isfinite(off_m).mean() > 0.75
    assert not has(echogram, Quality.TURN).any()


@pytest.mark.parametrize("stamped", [True, False])
def test_a_steep_turn_has_no_wild_fix(stamped):
    waveforms = with_fixes(stamped=stamped)
    angle = np.arange(900) // 30 * 9.8 / 80  # 45 degrees of bank
    waveforms["latitude"][:] = 653 * np.sin(angle) / DEGREE_M
    waveforms["longitude"][:] = 10 + 653 * np.cos(angle) / DEGREE_M
    assert not has(range_gate(waveforms), Quality.BAD_FIX | Quality.NO_POSITION).any()


@pytest.mark.parametrize(
    ("pulse", "error_s"),
    [(0, 0.5), (0, -0.5), (300, 0.5), (300, -0.5), (300, 3e7), (300, -3e7), (599, 0.5)]
    + [(pulse, error_s) for pulse in (0, 599) for error_s in (3e7, -3e7)],
)
def test_one_wrong_stamp_is_flagged_and_changes_nothing_else(pulse, error_s):
    waveforms = with_fixes(600)
    time = waveforms["time"].values.copy()
    time[pulse] += np.timedelta64(round(error_s * 1000), "ms")
    result = process_waveforms(waveforms.assign_coords(time=("pulse", time)), echogram=False)
    assert np.flatnonzero(has(result, Quality.BAD_TIME)).tolist() == [pulse]
    assert result["spacing"].values == pytest.approx(SPACING_M, rel=2e-3)
    start, end = (
        np.datetime64(result.attrs[f"time_coverage_{name}"][:-1]) for name in ("start", "end")
    )
    assert (end - start) / np.timedelta64(1, "s") == pytest.approx(20, abs=0.1)
    assert "Note" not in summarise(result)


@pytest.mark.parametrize("sharing", [2, 3])
def test_pulses_that_share_stamps_keep_their_speed(sharing):
    waveforms = with_fixes(600)
    time = np.repeat(waveforms["time"].values[::sharing], sharing)
    result = process_waveforms(waveforms.assign_coords(time=("pulse", time)), echogram=False)
    assert has(result, Quality.BAD_TIME).sum() == 600 - 600 // sharing
    assert result["distance"][-1] == pytest.approx(600 * SPACING_M, rel=0.01)
    assert "Note" not in summarise(result)


def test_pulses_with_a_given_spacing_need_no_time():
    waveforms = water(200).assign_coords(time=("pulse", np.full(200, "NaT", "M8[ns]")))
    waveforms["latitude"][:] = np.nan
    waveforms["given_spacing"] = "pulse", np.full(200, 3.0)
    waveforms.attrs["assumptions"] = "the tilt is 15 degrees"
    result = process_waveforms(waveforms, echogram=False)
    assert not has(result, Quality.BAD_TIME).any()
    assert summarise(result)["Track"] == "0.6 km, from the spacing that was given"
    assert summarise(result)["Assumed"] == "the tilt is 15 degrees"


def test_turns_are_flagged_and_the_distance_follows_the_arc():
    scene = Scene(duration_s=40).changed(turns=[{"start_m": 1200, "angle_deg": 30}])
    echogram = range_gate(Simulator(scene).waveforms())
    turning = np.flatnonzero(has(echogram, Quality.TURN)) * scene.pulse_spacing_m
    assert (turning.min(), turning.max()) == pytest.approx((1200, 2000), abs=60)
    assert echogram["distance"][-1] == pytest.approx(scene.length_m, rel=2e-3)
