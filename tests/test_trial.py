"""Targets painted into recordings, against the simulator's own and against closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.special import ndtr

import fishlidar
from fishlidar import InputError, Kind, Settings, SettingsError
from fishlidar.calibration import to_current
from fishlidar.survey import Response, SurveySettings, estimate_survey, estimate_survey_from_tables
from fishlidar.trial import run_trial
from fishlidar.trial._painter import Painter
from fishlidar.trial._targets import Target
from tests.cases import trials
from tests.cases.floe_files import long_flight, write_floe
from tests.synthetic import DEPTH_PER_SAMPLE, LIDAR, bottom, model, school, water


@pytest.mark.parametrize(("name", "shares"), [("smooth", (0.6, 0.85)), ("rough", (0.3, 0.55))])
def test_it_agrees_with_the_simulator(tmp_path, name, shares):
    scene = trials.WATERS[name].changed(duration_s=60)
    table = trials.against_the_simulator(scene, trials.tried(scene, tmp_path, 16_000).painted)
    assert len(table) > 100 and shares[0] < table["simulated"].mean() < shares[1]
    assert table["found"].mean() == pytest.approx(table["simulated"].mean(), abs=0.1)
    assert (table["found"] == table["simulated"]).mean() > 0.8
    assert table["echo_ratio"].median() == pytest.approx(1, abs=0.12)
    assert table["length_ratio"].median() == pytest.approx(1, abs=0.05)
    assert table["top_error_m"].median() == pytest.approx(0, abs=0.3)


def box(top_m, contrast, shading_per_m=0.0):
    top = np.full(20, float(top_m))
    return Target(Kind.SCHOOL, 90, top, top + 4, 0 * top + contrast, 0.2, shading_per_m)


def currents(target, *features, form="log"):
    """The mean light under the surface, before and after it is painted, on (channel, sample)."""
    waveforms = water(200, *features, surface=500, noise_a=4e-10)
    before = to_current(waveforms)["current"].values
    if form == "linear":
        waveforms = fishlidar.waveforms_from_array(
            before * 1e9,
            sample_interval_s=1e-9,
            pulse_width_ns=12,
            spacing_m=2.7,
            polarisations=["co", "cross"],
            tilt_deg=15,
        )
    profile, searched = (
        fishlidar.core.waveforms.profile_of(waveforms),
        str(waveforms["channel"].values[1]),
    )
    painter = Painter(waveforms, profile, searched, np.full(200, 500.0), 2.7)
    painted = painter.painted(
        [(target, painter.water_at(target, np.nan))], np.random.default_rng(0)
    )
    after = (
        painted["codes"].values / 1e9 if form == "linear" else to_current(painted)["current"].values
    )
    return (one[93:107, :, 500:].mean(axis=0) - 4e-9 for one in (before, after))


def at(depth_m):
    return slice(
        round((depth_m - 0.4) / DEPTH_PER_SAMPLE), round((depth_m + 0.4) / DEPTH_PER_SAMPLE)
    )


@pytest.mark.parametrize("form", ["log", "linear"])
def test_a_school_has_its_contrast_in_each_channel_and_its_shadow(form):
    before, after = currents(box(4, 2), form=form)
    assert (after / before - 1)[:, at(6.5)].mean(axis=1) == pytest.approx([0.4, 2], rel=0.08)
    assert (after / before)[:, at(1)] == pytest.approx(1, abs=0.01)
    before, after = currents(box(2, 2, 0.1), form=form)
    assert (after / before)[:, at(12)].mean(axis=1) == pytest.approx(np.exp(-0.8), rel=0.08)


def test_below_the_light_a_school_follows_the_water_and_not_the_noise():
    before, after = currents(box(36, 20))
    expected = 20 * 3e-7 * np.exp(-0.2 * 38.5 / 0.981) / (1 + 39 / 413) ** 2
    assert (after - before)[1, at(38.5)].mean() == pytest.approx(expected, rel=0.3)


def test_a_shadow_leaves_the_receivers_own_ringing_alone():
    def ringing(pulse, depth):
        return 1.5e-3 * np.exp(0.2 * depth / 0.981) * np.sin(depth) ** 2 * (depth > 40)

    before, after = currents(box(2, 2, 0.5), ringing)
    assert np.abs(after - before)[1, at(49)].mean() < 0.3 * before[1, at(49)].mean()


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Water over a floor at 24 m, with one school of its own and a blank stretch."""
    waveforms = water(2000, bottom(24), school(1500, 20, 4, 8, 1), shot=0.05, noise_a=2e-9)
    waveforms["codes"][600:900] = 0
    return write_floe(waveforms, tmp_path_factory.mktemp("trial") / "a.png")


def test_the_command_and_the_survey_that_it_corrects(cli, recording, tmp_path):
    before = recording.read_bytes()
    run = cli("trial", recording, "-o", tmp_path / "trial", "--pulses", 24_000)
    assert run.returncode == 0 and "The stored detection limit" in run.stdout, run.stderr
    assert recording.read_bytes() == before and Image.open(tmp_path / "trial/trial.png").width > 900
    table = pd.read_csv(tmp_path / "trial/painted.csv")
    assert list(table)[:8] == [
        "kind",
        "first_pulse",
        "last_pulse",
        "top_m",
        "bottom_m",
        "contrast",
        "found",
        "echo_ratio",
    ]
    assert table["bottom_m"].max() < 24 and table["contrast"].between(0.1, 20).all()
    assert not ((table["last_pulse"] >= 600) & (table["first_pulse"] < 900)).any()
    schools = table.query("kind == 'school'")
    assert not ((schools["last_pulse"] >= 1500) & (schools["first_pulse"] < 1520)).any()
    bright = table.query("contrast > 1 and top_m < 10").groupby("kind")["found"].mean()
    assert (bright > 0.85).all() and table.query("contrast < 0.15 and top_m > 15")[
        "found"
    ].sum() < 2

    assert cli("process", recording, "-o", tmp_path / "out.nc").returncode == 0
    plain, corrected = (
        json.loads(cli("survey", tmp_path / "out.nc", "--mean-depth", 20, "--json", *more).stdout)
        for more in ([], ["--trial", tmp_path / "trial"])
    )
    assert corrected["total"]["q"] < plain["total"]["q"]
    assert corrected["total"]["q_cv"] > plain["total"]["q_cv"] + 0.003
    assert any("found as the painted ones" in line for line in corrected["assumptions"])


def test_a_long_flight_is_sampled_all_along_and_workers_change_nothing(tmp_path):
    first = write_floe(water(400, shot=0.05), tmp_path / "one.png")
    files = long_flight([first], tmp_path / "flight", 12)
    trial = run_trial(files, Settings(), 4800)
    assert trial.share == 0.25 and set(trial.painted["first_pulse"] // 400) == {2, 6, 10}
    with fishlidar.pipeline.open_workers(2, None) as workers:
        pd.testing.assert_frame_equal(
            run_trial(files, Settings(), 4800, 0, workers).painted, trial.painted
        )
    assert not run_trial(files, Settings(), 4800, seed=1).painted.equals(trial.painted)


def test_a_model_that_loses_schools_is_shown_up(recording):
    schools = run_trial(recording, Settings(detection={"model": model()}), 8000).painted
    found = schools.query("kind == 'school' and contrast > 2")
    assert found.query("top_m < 6")["found"].all() and not found.query("top_m > 9")["found"].any()


def test_no_water_is_an_error_that_names_the_file(tmp_path):
    waveforms = water(300)
    waveforms["codes"][:] = 0
    with pytest.raises(InputError, match=r"blank\.png: there is no searched water"):
        run_trial(write_floe(waveforms, tmp_path / "blank.png"), Settings(), 1000)


def responses(seed, factor, spread, most, count=2000):
    random = np.random.default_rng(seed)
    over = np.exp(random.uniform(-2, 4, count))
    found = random.random(count) < most * ndtr(np.log(over / factor) / spread)
    return pd.DataFrame(
        {
            "kind": "school",
            "top_m": random.uniform(0, 25, count),
            "found": 1 * found,
            "over_limit": over,
        }
    )


def test_the_response_is_recovered_within_its_errors():
    fits = [Response.fit(responses(seed, 2.5, 0.5, 0.85, 600)) for seed in range(30)]
    factor, error = np.array([one.half_found() for one in fits]).T
    assert np.median(factor) == pytest.approx(2.5, rel=0.05)
    assert (np.log(factor / 2.5) / error).std() == pytest.approx(1, abs=0.35)
    assert np.mean([one.chance(np.array(99), np.array(9)) for one in fits]) == pytest.approx(
        0.85, abs=0.02
    )


@pytest.fixture(scope="module")
def flight():
    return fishlidar.process_waveforms(water(600, school(300, 11, 4, 9, 2), noise_a=2e-8))


def trial_of(folder, painted, settings=None, lidar=LIDAR):
    painted.to_csv(folder / "painted.csv", index=False)
    about = {
        "format_version": 1,
        "lidar": lidar,
        "settings": (settings or Settings()).model_dump(mode="json"),
    }
    (folder / "trial.json").write_text(json.dumps(about))
    return folder


def test_q_is_that_of_a_higher_limit_times_the_share_that_is_ever_found(flight, tmp_path):
    def total(flight, **settings):
        return estimate_survey(flight, SurveySettings(mean_depth_m=30, **settings)).total

    # Where the limit is three times too low, a school scores a third of what it foretells.
    flight = flight.assign(
        {name: flight[name] / 3 for name in ("detection_score", "detection_snr")}
    )
    higher = flight.assign(detection_limit=3 * flight["detection_limit"])
    assert total(higher)["q"] < 0.8 * total(flight)["q"]
    corrected = total(flight, trial=trial_of(tmp_path, responses(0, 3, 0.2, 0.7)))
    assert corrected["q"] == pytest.approx(0.7 * total(higher)["q"], rel=0.08)
    # Half of the correction is in doubt.
    assert corrected["q_cv"] == pytest.approx(
        np.log(total(flight)["q"] / corrected["q"]) / 2, rel=0.4
    )


def test_a_trial_that_says_nothing_of_the_flight_is_refused(flight, tmp_path):
    def refused(words, **changes):
        with pytest.raises((InputError, SettingsError), match=words):
            estimate_survey(flight, SurveySettings().changed({}, trial=tmp_path, **changes))

    refused("holds no trial.json")
    trial_of(tmp_path, responses(0, 1, 0.2, 1), Settings(detection={"false_alarms_per_km": 1}))
    refused("differ in the setting detection.false_alarms_per_km")
    trial_of(tmp_path, responses(0, 1, 0.2, 1), lidar=LIDAR.replace("30", "5"))
    refused("is a trial of a lidar of 12 ns and 5 Hz")
    trial_of(tmp_path, responses(0, 1, 0.2, 1, 20))
    refused("more --pulses")
    refused("give q or trial, not both", q=0.5)
    (tmp_path / "trial.json").write_text("{")
    refused("damaged")
    with pytest.raises(SettingsError, match="tables lack"):
        estimate_survey_from_tables([], None, SurveySettings(trial=tmp_path))
