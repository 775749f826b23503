import re

import numpy as np
import pytest

from fishlidar import SettingsError
from fishlidar.calibration import load_profile, save_profile, to_current
from fishlidar.formats.recordings._floe import read_floe


def test_the_floe_profile_gives_noaas_currents(floe):
    """Values worked out from the constants of the campaign's own processing."""
    current = to_current(read_floe(floe / "FL11267194303.png"))["current"].values
    expected = [[1.54299e-08, 1.13715e-09], [4.34930e-07, 2.24463e-07], [2.54742e-09, 5.31582e-10]]
    np.testing.assert_allclose(current[[0, 876, 1999], :, [0, 590, 999]], expected, rtol=1e-5)


@pytest.mark.parametrize("name", ["floe-2011", "lo-1999"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_profile_is_read_back_as_any_editor_saves_it(tmp_path, name, encoding):
    profile = load_profile(name).model_copy(update={"history": ('größe "1" \\ 2',)})
    path = save_profile(profile, tmp_path / "größe 1.TOML")
    path.write_text(path.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    assert load_profile(path) == profile


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("tilt_deg", "tilt", "unknown key 'tilt' (did you mean 'tilt_deg'?); allowed here: "),
        ("g1 =", "g3 =", "pmt_gain: unknown key 'g3'"),
        (
            "tilt_deg = 15",
            "tilt_deg = 75",
            "tilt_deg = 75.0: Input should be less than or equal to",
        ),
        ("altitude_m = 300.0", "altitude_m = nan", "altitude_m = nan"),
        ("altitude_m = 300.0", "", "altitude_m: Field required"),
        ('polarisation = "co"', 'polarisation = "parallel"', "'co', 'cross' or 'none'"),
        ('name = "co"', 'name = "cross"', "channel names must differ"),
        ("pmt_voltage_v = 2.049", "pmt_voltage_v = 820", "pmt_gain gives a gain of"),
        ("step_v = 0.00245", "step_v = 2.45", "Is everything in volts?"),
        ("decades_per_volt = -8.0", "decades_per_volt = 0", "must not be zero"),
        ("format_version = 1", "format_version = 2", "format_version = 2"),
    ],
)
def test_a_bad_profile_is_refused_by_file_key_and_cause(tmp_path, old, new, cause):
    path = save_profile(load_profile(), tmp_path / "mine.toml")
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(SettingsError, match=f"mine.toml.*{re.escape(cause)}"):
        load_profile(path)


def test_an_unknown_name_lists_the_shipped_profiles():
    with pytest.raises(SettingsError, match=r"neither a file nor one of .*floe-2011.*lo-1999"):
        load_profile("floe")
