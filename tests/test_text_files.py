import pytest

from fishlidar import SettingsError, load_settings
from fishlidar.calibration import load_profile, save_profile
from fishlidar.core.toml import read_toml


@pytest.mark.parametrize("path", [r"C:\Users\ann\lidar.toml", r"D:\new\bay", r"maps\bay.nc"])
def test_a_windows_path_in_double_quotes_is_shown_as_it_should_be_written(tmp_path, path):
    (file := tmp_path / "a.toml").write_text(f'# mine\nprofile = "{path}"')
    with pytest.raises(SettingsError, match="line 2") as refusal:
        read_toml(file)
    assert f"'{path}'" in str(refusal.value)
    for written in (f"'{path}'", '"{}"'.format(path.replace("\\", "\\\\"))):
        file.write_text(f"profile = {written}")
        assert read_toml(file) == {"profile": path}


def test_a_profile_given_as_settings_is_told_apart(tmp_path):
    with pytest.raises(SettingsError, match=r"a\.toml: this is an instrument profile.*--profile"):
        load_settings(save_profile(load_profile(), tmp_path / "a.toml"))


@pytest.mark.parametrize(("text", "warns"), [("m² at 5°", False), ("Ålesund", True)])
def test_windows_text_is_read_and_a_doubtful_word_is_shown(tmp_path, caplog, text, warns):
    (tmp_path / "a.toml").write_text(f"name = '{text}'", encoding="cp1252")
    assert read_toml(tmp_path / "a.toml") == {"name": text}
    assert (f"if '{text}' is wrong" in caplog.text) == warns
