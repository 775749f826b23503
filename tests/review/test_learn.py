"""Models learned from verdicts, and their use."""

import json

import numpy as np
import pytest

import fishlidar
from fishlidar import Kind, Settings, SettingsError, open_detections
from fishlidar.core.learned import features_of
from fishlidar.display import write_report
from fishlidar.review import _learn, learn
from tests.cases import impostors
from tests.cases.floe_files import write_floe
from tests.cases.seas import FLOE_FILES, canvas_of
from tests.display.flights import make_flight, save, write_verdicts
from tests.synthetic import model, school, water


def judged_flight(folder, is_false, seed=0, name="flight", said=None, **features):
    """A school every 30 pulses, with random features but for those given, and its verdicts."""
    random, count = np.random.default_rng(seed), len(is_false)
    targets = [(Kind.SCHOOL, 30 * n, 30 * n + 9, 4, 8, 3) for n in range(count)]
    flight = make_flight(30 * count, targets, gates=20)
    for feature in ("contrast", "co_share", "shadow", "sharpness", "flicker", "tilt", "fill"):
        flight[f"detection_{feature}"][:] = features.get(feature, random.lognormal(-1, 0.3, count))
    verdicts = {
        n: (said or {"verdict": "reject"}) if one else {"verdict": "accept"}
        for n, one in enumerate(is_false)
    }
    return save(flight, folder / f"{name}.nc"), write_verdicts(
        folder / f"{name}.json", flight, verdicts
    )


def test_three_kinds_of_false_target_go_from_other_real_files(floe, tmp_path):
    kinds, canvases = ["bubbles", "interference", "wake"], list(map(canvas_of, FLOE_FILES[1:]))
    found = learn(*impostors.reviewed(canvases[::2], 1, kinds, tmp_path))
    assert (found.lessons[0].accepted, found.lessons[0].rejected) == (25, 25)
    assert {"co_share", "flicker"} < set(list(found.lessons[0].importance)[:6])
    table = impostors.judged(3 * canvases[1::2], 1, kinds, found.model)
    removed = table.groupby(table["kind"] != "")["removed"].agg(["mean", "size"])
    assert removed["size"].min() > 20
    assert removed["mean"][True] > 0.45 and removed["mean"][False] < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_random_verdicts_give_no_model(cli, tmp_path, seed):
    flight, review = judged_flight(tmp_path, np.random.default_rng(seed).random(60) < 0.5, seed)
    run = cli("learn", flight, "--review", review, "-o", tmp_path / "model.json")
    assert run.returncode == 1 and "No gain" in run.stdout and "No model was written" in run.stdout
    assert not (tmp_path / "model.json").exists()


def test_a_feature_that_only_tells_one_stretch_from_another_is_no_gain(tmp_path):
    # Runs of ten alike, each with one verdict: neighbours would give every answer away.
    random = np.random.default_rng(0)
    features = {name: np.repeat(random.random(10), 10) for name in ("shadow", "tilt", "fill")}
    flight, review = judged_flight(tmp_path, np.repeat([0, 1] * 5, 10), **features)
    assert learn(flight, review).model is None


def test_too_few_verdicts_leave_an_earlier_model_alone(cli, tmp_path):
    is_false = np.arange(40) % 5 == 0
    flight, review = judged_flight(tmp_path, is_false, co_share=is_false)
    (earlier := tmp_path / "model.json").write_text("kept")
    run = cli("learn", flight, "--review", review, "-o", earlier)
    assert "32 accepted and 8 rejected. That is too few" in run.stdout
    assert earlier.read_text() == "kept"


@pytest.mark.parametrize("said", [{"verdict": "reject"}, {"verdict": "accept", "kind": "other"}])
def test_the_file_gives_what_the_fitted_forest_gives(cli, tmp_path, monkeypatch, said):
    random = np.random.default_rng(1)
    is_false = random.random(80) < 0.4
    share = np.where(random.random(80) < 0.1, np.nan, random.normal(0.2 + 0.6 * is_false, 0.15))
    flight, review = judged_flight(tmp_path, is_false, said=said, co_share=share)
    fits, fit = [], _learn._fit
    monkeypatch.setattr(_learn, "_fit", lambda *a: fits.append((fit(*a), a[0])) or fits[-1][0])
    run = cli("learn", flight, "--review", review, "-o", tmp_path / "model.json")
    assert run.returncode == 0 and "judges mostly by co_share" in run.stdout

    forest = Settings(detection={"model": tmp_path / "model.json"}).detection.model.forests[
        "school"
    ]
    with open_detections(flight) as stored:
        rows = stored.drop_dims(["pulse", "outline", "cell", "file", "depth"]).to_dataframe()
    rows = rows.rename(columns=lambda name: name.removeprefix("detection_")).to_dict("records")
    own = [forest.probability(features_of(row)) for row in rows]
    fitted, values = fits[-1]
    assert own == pytest.approx(fitted.predict_proba(values)[:, 1], abs=0.011)


def test_flights_that_were_gated_differently_are_refused(tmp_path):
    one, review = judged_flight(tmp_path, [0, 1])
    other = make_flight().assign_attrs(settings=Settings(gating={"gate_m": 1}).model_dump_json())
    other["file_sha256"][:] = "other"
    with pytest.raises(fishlidar.InputError, match="are not alike"):
        learn([one, save(other, tmp_path / "coarse.nc")], review)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """A shallow school, a deep one and a single."""
    fish = school(100, 12, 4, 7, 1), school(250, 12, 11, 14, 1), school(350, 1, 5, 6.5, 2)
    return write_floe(
        water(450, *fish, shot=0.05, seed=1), tmp_path_factory.mktemp("fish") / "a.png"
    )


def test_a_model_rejects_the_improbable_and_is_recorded(cli, recording, tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(model()), "utf-16")
    (tmp_path / "my.toml").write_text("[detection]\nkeep_rejected = true")
    options = "--model", tmp_path / "model.json", "--config", tmp_path / "my.toml"
    run = cli("process", recording, "-o", tmp_path / "out.nc", *options)
    assert "judges schools, as learned from earlier.nc; it rejected 1" in run.stdout
    with open_detections(tmp_path / "out.nc") as flight:
        table = fishlidar.detections_table(flight)
        assert table["kind"].tolist() == ["school", "single"]
        assert table["probability"].tolist() == pytest.approx([0.9, np.nan], nan_ok=True)
        rejected = flight["candidate_reason"].values == "improbable"
        assert flight["candidate_first_pulse"].values[rejected].tolist() == [250]
        assert json.loads(flight.attrs["settings"])["detection"]["model"] == model()
    assert "learned from earlier.nc" in write_report(
        tmp_path / "out.nc", tmp_path / "a.html"
    ).read_text("utf-8")


@pytest.mark.parametrize("rules", [{"off": ["improbable"]}, {"min_probability": 0.05}])
def test_the_bound_can_be_lifted_and_nothing_else_changes(recording, rules):
    waveforms = fishlidar.open_waveforms(recording)
    plain = fishlidar.process_waveforms(waveforms)
    flight = fishlidar.process_waveforms(
        waveforms, Settings(detection={"model": model(), "rules": rules})
    )
    assert flight["detection_probability"].values[:2] == pytest.approx([0.9, 0.1])
    assert flight.drop_vars("detection_probability").equals(plain)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("\x80\x04pickle", "not a model"),
        ("[" * 100_000, "not a model"),
        (json.dumps({"format": "fishlidar-verdicts"}), "`fishlidar learn` makes one"),
        (json.dumps(model())[:-30], "damaged"),
        (json.dumps(model() | {"format_version": 2}), "version 2"),
        (json.dumps(model(feature="colour")), "a tree is damaged"),
        (json.dumps(model(above=7)), "a tree is damaged"),
    ],
    ids=range(7),
)
def test_a_file_that_is_no_model_is_refused_by_name(tmp_path, content, words):
    (tmp_path / "my.json").write_text(content, "utf-8")
    (tmp_path / "my.toml").write_text("[detection]\nmodel = 'my.json'")
    with pytest.raises(SettingsError, match=f"my.json.*{words}"):
        fishlidar.load_settings(tmp_path / "my.toml")


def test_a_model_suits_only_its_own_lidar_method_and_gates():
    with pytest.raises(SettingsError, match=r"searched in cross, but this is .* searched in co"):
        fishlidar.process_waveforms(
            water(20), Settings(detection={"model": model(), "channel": "co"})
        )
    for changes in ({"gating": {"gate_m": 1}}, {"detection": {"method": "threshold"}}):
        with pytest.raises(SettingsError, match="suits no others"):
            Settings(**changes).with_detection(model=model())
