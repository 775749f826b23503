"""Each fault of a clock or of the GPS, from the recorder's clocks to the pulses' places."""

from dataclasses import replace

import numpy as np
import pytest

from fishlidar import Quality, Settings, open_waveforms, process_waveforms
from fishlidar.core.waveforms import profile_of
from fishlidar.hil_sim import Scene, Simulator
from fishlidar.pipeline import summarise
from fishlidar.processing import range_gate, reach
from fishlidar.processing._navigation import housekeeping_of, navigate
from tests.cases.track_faults import EARTH, Aircraft, Fault, Flight, fly, random_flight, record
from tests.synthetic import water

# Faults that are mended: what is placed is within 30 m, and says so.
MENDED = {
    "receiver steps": Flight(faults=(Fault("receiver's time", 0.7, 20),)),
    "receiver glitches": Flight(faults=(Fault("receiver's time", 40, 20, 21),), fix_hz=10),
    "lag begins": Flight(faults=(Fault("late sentences", 2.5, 10),)),
    "lag clears": Flight(faults=(Fault("late sentences", 6, stop=45),)),
    "short spike": Flight(faults=(Fault("spike", 300, 20, 23),)),
    "long hemisphere": Flight(faults=(Fault("hemisphere", 1, stop=25),), seconds=150),
    "long far spike": Flight(faults=(Fault("spike", 3000, 20, 60),), seconds=200),
    "ground station": Flight(faults=(Fault("ground station", 5000, stop=62),)),
    "frozen, flying slowly": Flight(faults=(Fault("frozen", 1, 20, 34),), speed_m_s=45),
    "digitizer steps": Flight(faults=(Fault("digitizer's step", 0.8, 20.4),)),
    "digitizer steps far": Flight(faults=(Fault("digitizer's step", 9, 20.8),), batch_s=3),
    "digitizer steps back": Flight(faults=(Fault("digitizer's step", -1.2, 20.2),), batch_s=3),
    "wrong stamps": Flight(faults=(Fault("wrong stamps", 0.7, 5),), batch_s=3),
    "digitizer drifts": Flight(faults=(Fault("digitizer's drift", 3e-3),), seconds=300),
    "computer drifts": Flight(faults=(Fault("computer's drift", 3e-3),), seconds=300),
}
# Faults that leave two explanations, of which the error must allow for both.
DOUBTFUL = {
    "lag from the start": Flight(faults=(Fault("late sentences", 2.5),)),
    "lag after an outage": Flight(
        faults=(Fault("no fix", 1, 10, 40), Fault("late sentences", 2.5, 30)), computer_s=500
    ),
    "offset for most of the flight": Flight(faults=(Fault("spike", 600, 30),), seconds=100),
    "frozen from the start": Flight(faults=(Fault("frozen", 1, -9, 20),)),
    "frozen before it is heard": Flight(
        faults=(Fault("no fix", 1, stop=0), Fault("frozen", 1, -9, 20))
    ),
    "frozen during an outage": Flight(
        faults=(Fault("no fix", 1, 10, 20), Fault("frozen", 1, 12, 30))
    ),
    "long lag from the start": Flight(faults=(Fault("late sentences", 12),)),
    "computer set, with a log": Flight(
        faults=(Fault("computer set", 25, 20),), computer_s=-25, dated=False, logged=True
    ),
    "computer set wrongly, with a log": Flight(
        faults=(Fault("computer set", 4, 20),), dated=False, logged=True
    ),
    "a log's time steps": Flight(faults=(Fault("receiver's time", 15, 20),), logged=True),
    "clock a little out, with a log": Flight(digitizer_s=0.95, speed_m_s=120, logged=True),
}


@pytest.mark.parametrize("name", MENDED)
def test_a_fault_that_can_be_seen_is_mended(tmp_path, name):
    flown = fly(MENDED[name], tmp_path)
    assert np.nanmax(flown.off_m) < 30 and np.nanmedian(flown.error_m) < 15
    assert flown.placed.mean() > 0.75 and (flown.placed == np.isfinite(flown.error_m)).all()
    assert (flown.placed == (flown.quality & Quality.NO_POSITION == 0)).all()
    assert abs(flown.effort) < 0.01 and np.mean(np.abs(flown.lengths) > 0.03) < 0.03


def test_a_fix_that_was_frozen_when_first_heard_gives_no_speed(tmp_path):
    flown = fly(Flight(faults=(Fault("frozen", 1, -1, 1),), seconds=30), tmp_path)
    assert np.abs(flown.lengths).max() < 0.03


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_fault_that_cannot_be_mended_goes_into_the_error(tmp_path, name):
    flown = fly(DOUBTFUL[name], tmp_path)
    assert not flown.wrong.any() and flown.placed.mean() > 0.45


@pytest.mark.parametrize(("first_s", "second_s"), [(12, 24), (20, 28), (2, 14)])
def test_successive_offsets_add_up(tmp_path, first_s, second_s):
    faults = Fault("spike", 120, first_s), Fault("spike", 120, second_s)
    flown = fly(Flight(faults=faults, seconds=31), tmp_path)
    assert not flown.wrong.any() and flown.placed.any()


def test_pulses_with_wrong_stamps_keep_the_speed_of_the_fixes(tmp_path):
    faults = Fault("digitizer's step", -1.3, 10.5), Fault("digitizer's step", 2.2, 22.5)
    flown = fly(Flight(faults=faults, speed_m_s=45, batch_s=3, seconds=36), tmp_path)
    assert not flown.placed[400:].all() and flown.lengths.max() < 0.05


def test_the_summary_tells_of_doubtful_positions():
    flight = process_waveforms(Simulator(Scene(duration_s=3)).waveforms(), echogram=False)
    assert "Doubtful" not in summarise(flight)
    flight["position_error"][:10] = 4.36e6
    assert "10 pulses" in (said := summarise(flight)["Doubtful"]) and "4,360.00 km" in said


def test_pulses_before_the_computer_was_set_go_by_its_new_time(tmp_path):
    assert np.nanmax(fly(DOUBTFUL["computer set, with a log"], tmp_path).off_m) < 30


def test_a_long_offset_that_is_outvoted_keeps_its_places_with_an_error(tmp_path):
    flown = fly(Flight(faults=(Fault("spike", 200, 150),), seconds=200), tmp_path)
    assert flown.error_m[flown.t > 170] == pytest.approx(200, rel=0.1)
    assert np.median(flown.error_m[flown.t < 140]) < 15


@pytest.mark.parametrize(
    "fault", [Fault("spike", 45, 20, 40), Fault("digitizer's step", 0.4, 20.5)], ids=str
)
def test_a_small_jump_changes_no_length_and_makes_no_turn(tmp_path, fault):
    for seed in range(3):
        flown = fly(Flight(seed, (fault,)), tmp_path)
        assert np.abs(flown.lengths).max() < 0.03 and flown.turning.mean() < 0.005


@pytest.mark.parametrize("seed", range(2000, 2004))
def test_random_faults(tmp_path, seed):
    flown = fly(random_flight(seed), tmp_path)
    assert flown.wrong.mean() < 0.01 and abs(flown.effort) < 0.03


@pytest.mark.parametrize("hindsight", [True, False])
@pytest.mark.parametrize(("azimuth_given", "error_m"), [(True, (0, 15)), (False, (75, 85))])
def test_a_sound_flight(tmp_path, hindsight, azimuth_given, error_m):
    flight = Flight(turns=True, seconds=90, fix_hz=10, digitizer_s=-7200)
    flown = fly(flight, tmp_path, azimuth_given=azimuth_given, hindsight=hindsight)
    for metres in (flown.off_m, flown.error_m):
        assert error_m[0] <= np.median(metres[flown.straight]) * 0.99 < error_m[1]
    assert flown.wrong.mean() < 0.005 and np.abs(flown.lengths).max() < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_no_result_depends_on_where_a_block_begins_or_ends(tmp_path, seed):
    profile, settings, period = profile_of(water(1)), Settings().navigation, 10**9 // 30
    profile = profile.model_copy(update={"beam_azimuth_deg": 70})
    flight = replace(random_flight(seed, sound=True), seconds=130)
    pulses = housekeeping_of(record(flight, Aircraft(flight), profile, tmp_path)[0][-1])
    chance = np.random.default_rng(seed)
    for first, length in chance.integers([0, 20], [len(pulses), 300], (14, 2)):
        pulses["latitude"][first : first + length] += chance.choice([4e-4, 3e-3, 1, np.nan])

    def results(window):
        some = pulses[window]
        return np.array(navigate(some, np.full(len(some), 300.0), period, profile, settings))

    whole, (back, ahead) = results(slice(None)), reach(settings, period)
    for first in range(back, len(pulses) - ahead - 16, 16):
        part = results(slice(first - back, first + 16 + ahead))[:, back:-ahead]
        np.testing.assert_array_equal(part, whole[:, first : first + 16])


@pytest.mark.parametrize("azimuth_deg", [0, 90, -135])
def test_pulses_and_targets_lie_at_the_beams_spot(azimuth_deg):
    school = {"start_m": 400, "length_m": 40, "top_m": 5, "thickness_m": 3, "contrast": 3}
    scene = Scene(duration_s=12).changed(flight={"altitude_m": 250}, schools=[school])
    profile = scene.profile.model_copy(update={"beam_azimuth_deg": azimuth_deg})
    simulator = Simulator(scene.model_copy(update={"profile": profile}))
    latitude, longitude, course = simulator.fix(np.arange(360) / 30)
    away_m = np.full(360, 250 * np.tan(np.radians(profile.tilt_deg)))
    east, north, _ = EARTH.fwd(longitude, latitude, course + azimuth_deg, away_m)
    assert np.array(simulator.position(0, 360)) == pytest.approx(np.array([north, east]), abs=1e-7)
    flight = process_waveforms(simulator.waveforms(), echogram=False)
    assert EARTH.inv(east, north, flight["longitude"], flight["latitude"])[2].max() < 2
    assert flight["position_error"].max() < 15
    middle = int(flight["detection_first_pulse"][0] + flight["detection_last_pulse"][0]) // 2
    target = flight["detection_longitude"][0], flight["detection_latitude"][0]
    assert EARTH.inv(east[middle], north[middle], *target)[2] < 5


def test_the_simulators_beam_swings_to_the_outside_of_a_turn():
    scene = Scene(duration_s=20).changed(turns=[{"start_m": 0, "angle_deg": 60, "bank": True}])
    simulator = Simulator(scene)
    (latitude, longitude, course), (north, east) = simulator.fix(10), simulator.position(300, 1)
    bearing, _, away_m = EARTH.inv(longitude, latitude, east, north)
    bank = 80 * np.radians(scene.turns[0].rate_deg_s) / 9.81
    assert away_m * np.sin(np.radians(bearing - course)) == pytest.approx(-300 * bank, rel=1e-3)


def test_real_fixes_are_all_believed(floe):
    for path in sorted(floe.glob("*.png")):
        real = range_gate(open_waveforms(path))
        assert not (real["quality"] & Quality.BAD_FIX).any()
        assert 80 < real["position_error"].median() < 120
        assert real["spacing"].mean() * 30 < 85
