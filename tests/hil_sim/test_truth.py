import numpy as np
import pandas as pd
import pytest

from fishlidar import OutputError
from fishlidar.formats.recordings._raw import read_raw
from fishlidar.hil_sim import Scene, Simulator, load_scene, record_scene, write_truth


def test_a_population_has_los_distributions_and_its_stated_biomass():
    population = {"schools_per_km2": 200, "packing_cv": 0.5, "mean_depth_m": 12}
    scene = Scene().changed(populations=[population], duration_s=15_000)
    truth = Simulator(scene).truth()
    length_km = scene.length_m / 1000
    cut = truth[truth["length_m"] > 0]
    # A line meets a disc in proportion to its diameter; Lo's mean diameter is 29.1 m.
    assert len(cut) == pytest.approx(200 * length_km * 0.0291, rel=0.04)
    assert len(cut) / (1 / cut["diameter_m"]).sum() == pytest.approx(29.1, rel=0.04)
    assert (cut["length_m"] / cut["diameter_m"]).mean() == pytest.approx(np.pi / 4, rel=0.015)
    assert (cut["top_m"] < 12).mean() == pytest.approx(1 - np.exp(-1), abs=0.02)
    assert np.log(cut["packing_per_m3"]).var() == pytest.approx(np.log(1.25), rel=0.06)
    per_km2 = (cut["biomass_kg"] / cut["diameter_m"] * 1000).sum() / length_km
    assert per_km2 == pytest.approx(scene.biomass_kg_per_km2, rel=0.05)


def test_the_echo_of_round_schools_is_that_of_their_chords():
    population = {"schools_per_km2": 60, "diameters_m": [60], "mean_depth_m": 0, "min_top_m": 3}
    population |= {"thickness_m": 15, "packing_cv": 0, "packing_per_m3": 10, "shadow": False}
    scene = Scene().changed(populations=[population], duration_s=100)
    simulator = Simulator(scene)
    water = Simulator(Scene()).current(0, 1)[0, 1, 660]
    contrast = simulator.current(0, scene.pulses)[:, 1, 660] / water - 1
    truth = simulator.truth()
    chords = (truth["length_m"] * truth["backscatter_cross"]).sum()
    assert contrast.sum() * scene.pulse_spacing_m * 3e-4 == pytest.approx(chords, rel=0.04)
    listed = np.zeros(scene.pulses, bool)
    for row in truth.itertuples():
        listed[row.first_pulse : row.last_pulse + 1] = True
    assert not contrast[~listed].any()
    assert (contrast[listed] > 0).mean() > 0.99


def test_planted_things_come_again_in_a_scene_that_repeats():
    scene = load_scene("demo").changed(repeat=True)
    truth = Simulator(scene).truth(3 * scene.pulses)
    schools = truth.query("kind == 'school'")["first_pulse"].values.reshape(3, -1)
    assert (np.diff(schools, axis=0) == scene.pulses).all()
    assert truth["kind"].value_counts().to_dict() == {
        "school": 15,
        "layer": 3,
        "single": 3,
        "bottom": 3,
    }
    once = Simulator(load_scene("demo"))
    assert len(once.truth(3 * scene.pulses)) == len(once.truth())


def test_a_school_under_the_floor_is_not_listed():
    school = {"start_m": 100, "length_m": 30, "thickness_m": 3, "contrast": 1}
    schools = [school | {"top_m": 5}, school | {"top_m": 15}]
    truth = Simulator(Scene().changed(schools=schools, bottom=[{"depth_m": 10}])).truth()
    assert truth[["kind", "top_m"]].values.tolist() == [["bottom", 10], ["school", 5]]


def test_a_recorded_scene_is_the_simulators_and_is_never_overwritten(tmp_path):
    scene = load_scene("demo")
    (path,) = record_scene(scene, tmp_path)
    recorded = read_raw(path)
    np.testing.assert_array_equal(recorded["codes"], Simulator(scene).waveforms()["codes"])
    truth = pd.read_csv(tmp_path / "truth.csv")
    assert set(truth["format_version"]) == {1}
    start = pd.to_datetime(truth["start_time"]).dt.tz_localize(None).values
    assert np.abs(start - recorded["time"].values[truth["first_pulse"]]).max() < np.timedelta64(
        1, "us"
    )
    with pytest.raises(OutputError, match="already holds"):
        record_scene(scene, tmp_path)


def test_an_empty_sea_has_an_empty_truth_file(tmp_path):
    truth = pd.read_csv(write_truth(Simulator(Scene()), tmp_path / "truth.csv"))
    assert truth.empty
    assert {"kind", "start_time", "top_m"} <= set(truth)
