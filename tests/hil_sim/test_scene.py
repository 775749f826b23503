import re
from pathlib import Path

import pytest

from fishlidar import SettingsError
from fishlidar.calibration import InstrumentProfile, load_profile, save_profile
from fishlidar.hil_sim import Scene, load_scene

SCHOOL = "[[schools]]\nstart_m = 1\nlength_m = 9\ntop_m = 3\nthickness_m = 2\n"


def test_a_scene_builds_on_a_shipped_one_with_a_profile_beside_it(tmp_path):
    save_profile(load_profile().model_copy(update={"name": "mine"}), tmp_path / "mine.toml")
    path = tmp_path / "größe 1.TOML"
    text = "base = 'demo'\nprofile = 'mine.toml'\nlayers = []\n[water]\njerlov = 3\n"
    path.write_text(text, encoding="utf-16")
    scene, demo = load_scene(path), load_scene("demo")
    assert (scene.profile.name, scene.water.jerlov, scene.layers) == ("mine", "3", ())
    assert (scene.water.patchiness, scene.schools) == (demo.water.patchiness, demo.schools)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[water]\nalpha_per_metre = 0.1", "did you mean 'alpha_per_m'"),
        ("[water]\nalpha_per_m = -1", "water.alpha_per_m = -1: Input should be greater than 0"),
        ("[water]\nalpha_per_m = 0.1\njerlov = 'I'", "not both"),
        (SCHOOL, "give one of packing_per_m3"),
        (SCHOOL + "contrast = 1\npacking_per_m3 = 2", "give one of packing_per_m3"),
        ("[[bottom]]\ndepth_m = [3, 4]", "needs length_m"),
        ("[receiver.channels.red]\npmt_voltage_v = 2", "no channel 'red'; it has co, cross"),
        ("turns = [{start_m=0, angle_deg=90}, {start_m=9, angle_deg=9}]", "turns overlap"),
        ("[[populations]]\nschools_per_km2 = 1\ndiameter_weights = [1]", "one weight for each"),
        ("[record]\nsamples = 1000000000", "less than or equal to 100000"),
        ("[flight]\nstart_time = 2024-01-01T00:00:00", "timezone"),
        ("format_version = 2", "format_version = 2"),
        ("base = 'pond'", "must be one of bench, coast, demo, floe-like"),
        ("profile = 'none'", "neither a file nor"),
        ("# nothing", "the scene is empty"),
        (
            "[profile]\ntilt_deg = 70",
            "profile.tilt_deg = 70: Input should be less than or equal to 60",
        ),
        ("seed = ", "not valid TOML"),
    ],
)
def test_a_bad_scene_is_refused_by_file_and_cause(tmp_path, text, cause):
    path = tmp_path / "scene.toml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(SettingsError, match=f"scene.toml.*{re.escape(cause)}"):
        load_scene(path)


@pytest.mark.parametrize(
    ("model", "page"), [(Scene, "simulator"), (InstrumentProfile, "calibration")]
)
def test_every_key_is_documented(model, page):
    text = (Path(__file__).parents[2] / "docs" / f"{page}.md").read_text(encoding="utf-8")
    schema = model.model_json_schema()
    tables = schema["$defs"]
    if model is Scene:
        of_profile = {"InstrumentProfile", *InstrumentProfile.model_json_schema()["$defs"]}
        tables = {name: table for name, table in tables.items() if name not in of_profile}
    keys = {key for table in (schema, *tables.values()) for key in table["properties"]}
    assert not keys - set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))
