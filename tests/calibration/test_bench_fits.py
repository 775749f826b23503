import shutil

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from fishlidar import FishlidarError
from fishlidar.calibration import (
    calibrate_log_amplifier,
    calibrate_pmt_gain,
    calibrate_system_constant,
    load_profile,
    save_profile,
)
from fishlidar.calibration._current import pmt_gain
from fishlidar.formats.recordings._raw import read_raw
from fishlidar.formats.recordings._raw_writer import RawWriter
from fishlidar.hil_sim import load_scene, record_bench
from tests.cases.calibration_recovery import SCENES, errors

FLOE = load_profile("floe-2011")
TRUE = load_scene("bench").true_profile
FITS = {
    "log-amp": calibrate_log_amplifier,
    "pmt-gain": calibrate_pmt_gain,
    "target": calibrate_system_constant,
}


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    record_bench(SCENES["floe-2011"], folder)
    record_bench(SCENES["lo-1999"], folder / "lo")
    return folder


def edited(path, folder, change):
    change(pd.read_csv(path)).to_csv(folder / path.name, index=False)
    return folder / path.name


def run_all(cli, folder, form, profile, output):
    for command, table in (("log-amp",) * 2, ("pmt-gain",) * 2, ("system-constant", "target")):
        written = output / f"{command}.toml"
        series = folder / f"{table}{form}.csv"
        result = cli("calibrate", command, series, "--profile", profile, "-o", written)
        assert result.returncode == 0, result.stderr
        assert "±" in result.stdout
        with Image.open(written.with_suffix(".png")) as plot:
            assert len(plot.getcolors(2**24)) > 50
        profile = written
    return profile


@pytest.mark.parametrize("form", ["", "-recordings"])
@pytest.mark.parametrize(("subfolder", "start"), [("", "floe-2011"), ("lo", "lo-1999")])
def test_the_three_commands_recover_the_hidden_constants(
    cli, bench, tmp_path, form, subfolder, start
):
    found = load_profile(run_all(cli, bench / subfolder, form, start, tmp_path))
    hidden = load_profile(bench / subfolder / "true-profile.toml")
    for old, new, true in zip(
        load_profile(start).channels, found.channels, hidden.channels, strict=True
    ):
        assert min(errors(old, true).values()) > 0.025
        assert max(errors(new, true).values()) < 0.02
        assert 0 < new.system_constant_error < 0.03 * new.system_constant_a_m3_sr
    assert len(found.history) == 3 * len(found.channels)


def test_stated_errors_cover_the_truth_as_often_as_they_claim(tmp_path):
    """The series are made here, from FLOE's published laws with 1% of scatter."""
    random, path, scores = np.random.default_rng(5), tmp_path / "series.csv", []
    decibels, voltage = np.arange(0, 90, 3), np.linspace(1.6, 2.6, 30)
    gain = 10 ** (-3.0332 + 23.395 * np.log10(voltage) - 12.664 * np.log10(voltage) ** 2)

    def write(input_v, **columns):
        noisy = (input_v + 1e-4) * (1 + 0.01 * random.standard_normal(30))
        pd.DataFrame(columns | {"output_v": -np.log10(noisy) / 8 - 0.486}).to_csv(path, index=False)

    for _ in range(80):
        write(3 * 10 ** (-decibels / 20), attenuation_db=decibels)
        (amplifier,) = calibrate_log_amplifier(path, FLOE, channel="co", source_v=3).fits
        write(1e-6 * gain * 50, pmt_voltage_v=voltage)
        (tube,) = calibrate_pmt_gain(path, FLOE, channel="co", cathode_current_a=1e-6).fits
        found = amplifier.constants | tube.constants
        true = {
            "intercept": -3.888,
            "decades_per_volt": -8,
            "g0": -3.0332,
            "g1": 23.395,
            "g2": 12.664,
        }
        scores.append([(found[name][0] - value) / found[name][1] for name, value in true.items()])
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.25)


def test_the_system_constant_is_that_of_los_equation_14(tmp_path):
    """A receiver of known aperture and responsivity, whose echo is worked out from radiometry."""
    energy, area, responsivity, range_m = 0.1, np.pi * 0.1**2, 0.05, 100
    charge = energy * (0.3 / np.pi) * area / range_m**2 * responsivity * 0.5 * 1e-5
    tau = 0.408 * 12e-9
    peak_v = charge / (np.e * tau) * pmt_gain(FLOE.channels[0], 2.049) * 50
    readings = -np.log10([peak_v + 2e-4, 2e-4]) / 8 - 0.486
    path = tmp_path / "target.csv"
    path.write_text(
        f"peak_v,baseline_v,width_ns\n{readings[0]},{readings[1]},12\n", encoding="utf-8"
    )
    result = calibrate_system_constant(
        path,
        FLOE,
        channel="co",
        range_m=100,
        reflectivity=0.3,
        optical_density=5,
        pmt_voltage_v=2.049,
    )
    expected = energy * area * responsivity * 0.98**2 * 299_792_458 / (2 * 1.33)
    co, cross = result.profile.channels
    assert co.system_constant_a_m3_sr == pytest.approx(expected, rel=0.005)
    assert (co.system_constant_error, cross) == (None, FLOE.channels[1])


def test_recordings_can_be_given_directly(cli, bench, tmp_path):
    recordings = sorted((bench / "recordings").glob("log-amp-*"))[::3]
    decibels = ",".join(map(str, range(0, 100, 12)))
    source = pd.read_csv(bench / "log-amp.csv")["source_v"][0]
    options = "--profile", "floe-2011", "--source-v", source, "-o", tmp_path / "new.toml"
    assert not cli(
        "calibrate", "log-amp", *recordings, "--attenuation-db", decibels, *options
    ).returncode
    for new, true in zip(load_profile(tmp_path / "new.toml").channels, TRUE.channels, strict=True):
        assert errors(new, true)["amplifier input"] < 0.02
    for given, cause in (("0,12", "2 values for 9 steps"), ("0;12", "give numbers such as")):
        result = cli("calibrate", "log-amp", *recordings, "--attenuation-db", given, *options)
        assert result.returncode == 1
        assert cause in result.stderr


def test_one_recording_of_a_target_is_enough_and_the_certificate_counts(bench):
    step = pd.read_csv(bench / "target-recordings.csv").iloc[2].to_dict()
    recording = bench / step.pop("recording")
    result = calibrate_system_constant(recording, TRUE, reflectivity_error=0.01, **step)
    cross = result.profile.channel("cross")
    assert cross.system_constant_a_m3_sr == pytest.approx(138, rel=0.02)
    assert cross.system_constant_error == pytest.approx(138 * 0.05, rel=0.03)


def test_a_real_lecroy_capture_is_read_as_a_recording(captures):
    with pytest.raises(FishlidarError, match="1 different input levels are usable"):
        calibrate_log_amplifier(
            captures / "lecroy_pulse.trc", FLOE, channel="co", source_v=1, attenuation_db=0
        )


def test_without_a_cathode_current_only_the_shape_changes(bench, tmp_path):
    path = edited(bench / "pmt-gain.csv", tmp_path, lambda t: t.drop(columns="cathode_current_a"))
    start = calibrate_log_amplifier(bench / "log-amp.csv", FLOE).profile
    new = calibrate_pmt_gain(path, start).profile.channels[0]
    voltages = [1.7, 2.049, 2.5]
    expected = pmt_gain(TRUE.channels[0], voltages)
    expected *= pmt_gain(FLOE.channels[0], 2.049) / expected[1]
    np.testing.assert_allclose(pmt_gain(new, voltages), expected, rtol=0.01)


def test_a_new_law_voids_the_system_constant_of_its_channel_only(bench):
    result = calibrate_log_amplifier(bench / "log-amp.csv", TRUE, channel="cross")
    assert [channel.system_constant_a_m3_sr for channel in result.profile.channels] == [81, None]
    assert "measure it again" in result.fits[0].notes[0]


def test_clipped_steps_are_left_out_and_a_stray_one_is_named(bench, tmp_path):
    def spoil(table):
        table.loc[0, "output_v"] = FLOE.channels[0].digitizer_low_v
        table.loc[20, "output_v"] += 0.004
        return table

    fit = calibrate_log_amplifier(edited(bench / "log-amp.csv", tmp_path, spoil), FLOE).fits[0]
    assert len(fit.setting) == 24
    assert "line 22 is" in fit.notes[0]
    assert "line 2: clipped" in fit.notes[1]


def test_a_misspelt_filter_column_is_noticed(bench, tmp_path):
    def misspell(table):
        return table.head(2).rename(columns={"optical_density": "optical_densty"})

    for path, told in (
        (bench / "target.csv", False),
        (edited(bench / "target.csv", tmp_path, misspell), True),
    ):
        notes = calibrate_system_constant(path, TRUE).fits[0].notes
        assert any("no optical_density" in note for note in notes) == told


def test_a_clipped_peak_is_refused_but_an_undershoot_is_not(bench, tmp_path):
    step = pd.read_csv(bench / "target-recordings.csv").iloc[0].to_dict()
    (path,) = (bench / step.pop("recording")).glob("*.nc")

    def constant(sample, code):
        waveforms = read_raw(path).copy(deep=True)
        waveforms["codes"][..., sample] = code
        with RawWriter(tmp_path / str(code)) as writer:
            writer.append(waveforms)
        result = calibrate_system_constant(tmp_path / str(code), TRUE, **step)
        return result.profile.channel("cross").system_constant_a_m3_sr

    assert constant(slice(300, 330), 255) == pytest.approx(138, rel=0.02)
    with pytest.raises(FishlidarError, match="every step is clipped"):
        constant(206, 0)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ",").encode(),
        lambda text: f"Bench, 3 May\n\n{text.upper()},,,\n".encode(),
    ],
)
def test_tables_as_people_save_them_give_the_clean_result(bench, tmp_path, save):
    for name, fit in FITS.items():
        path = tmp_path / f"größe {name}.CSV"
        path.write_bytes(save((bench / f"{name}.csv").read_text(encoding="utf-8")))
        assert fit(path, TRUE).profile.channels == fit(bench / f"{name}.csv", TRUE).profile.channels


def assign(**columns):
    return lambda table: table.assign(**columns)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("log-amp", lambda t: t.head(8), "4 different input levels"),
        ("log-amp", lambda t: t.drop(columns="channel"), "which channel"),
        ("log-amp", lambda t: t.drop(columns="source_v"), "--source-v"),
        ("log-amp", assign(channel="red"), "no channel 'red'"),
        ("log-amp", assign(attenuation_db=lambda t: -t.attenuation_db), "line 4.*at least 0"),
        ("log-amp", assign(output_v=0.1), "does not change"),
        ("log-amp", assign(output_v=lambda t: 1000 * t.output_v), "is it in volts"),
        (
            "log-amp",
            assign(output_v=lambda t: -0.5 * 10 ** (-t.attenuation_db / 20)),
            "not logarithmic",
        ),
        ("log-amp", assign(output_v=lambda t: np.roll(t.output_v, 10)), "not follow the law"),
        ("pmt-gain", assign(output_v=lambda t: 1000 * t.output_v), "is it in volts"),
        ("pmt-gain", assign(output_v=-0.1), "is the light on"),
        ("pmt-gain", assign(cathode_current_a=0.26), "as fitted.*gives a gain of"),
        ("pmt-gain", assign(light=0), "0 different voltages"),
        ("target", assign(reflectivity=20), "at most 1"),
        ("target", assign(peak_v=0.1), "above the baseline"),
        ("target", assign(optical_density=0), "not follow the law"),
        ("target-recordings", assign(recording="gone"), "line 2.*gone: no such file"),
    ],
)
def test_a_bad_series_is_refused_by_file_and_cause(bench, tmp_path, name, change, cause):
    with pytest.raises(FishlidarError, match=f"{name}.csv.*{cause}"):
        FITS[name.removesuffix("-recordings")](
            edited(bench / f"{name}.csv", tmp_path, change), TRUE
        )


def test_a_recording_without_an_echo_gives_no_system_constant(bench):
    with pytest.raises(FishlidarError, match="echo"):
        calibrate_system_constant(
            bench / "recordings/pmt-gain-10", TRUE, range_m=50, reflectivity=0.2
        )


def test_no_input_is_overwritten(cli, bench, tmp_path):
    start = save_profile(FLOE, tmp_path / "start.toml")
    table = shutil.copy(bench / "log-amp.csv", tmp_path)
    for output in (start, table):
        assert cli("calibrate", "log-amp", table, "--profile", start, "-o", output).returncode == 1
    assert load_profile(start) == FLOE
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log-amp.csv", "start.toml"]
