import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from fishlidar import InputError, open_waveforms
from fishlidar.formats.recordings import _png
from fishlidar.formats.recordings._floe import read_floe_track
from tests.cases.floe_files import save_image, write_floe
from tests.synthetic import water


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return write_floe(water(6), tmp_path_factory.mktemp("floe") / "small.png")


def test_the_real_files_decode_as_pillow_reads_them(floe):
    for path in floe.glob("*.png"):
        codes = open_waveforms(path)["codes"].values
        np.testing.assert_array_equal(
            codes.reshape(-1, 2000).T, np.asarray(Image.open(path))[:2000]
        )


def test_housekeeping_agrees_with_noaas_label(floe):
    pulse = open_waveforms(floe / "FL11267194836.png").isel(pulse=162)
    hours = (pulse["time"].values - np.datetime64("2011-09-24")) / np.timedelta64(1, "h")
    assert hours == pytest.approx(19.81168, abs=2e-4)
    assert (pulse["latitude"], pulse["longitude"]) == pytest.approx((30.0527, -88.6004), abs=1e-3)


@pytest.mark.parametrize(("north", "east"), [(-33.5, 151.25), (61.0, -179.5)])
def test_every_hemisphere(tmp_path, north, east):
    waveforms = water(3)
    waveforms["latitude"][:], waveforms["longitude"][:] = north, east
    read = open_waveforms(write_floe(waveforms, tmp_path / "a.png"))
    assert (read["latitude"][0], read["longitude"][0]) == (north, east)


def test_a_file_saved_again_with_row_filters_reads_the_same(small, tmp_path):
    Image.fromarray(np.asarray(Image.open(small))).save(tmp_path / "grey.png")
    assert open_waveforms(tmp_path / "grey.png").equals(open_waveforms(small))


def test_an_absurd_size_is_refused_before_decoding(small, tmp_path):
    content = bytearray(small.read_bytes())
    content[16:20] = struct.pack(">I", 2**31 - 1)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    (tmp_path / "wide.png").write_bytes(content)
    with pytest.raises(InputError, match=r"wide.png.*at most 20000"):
        open_waveforms(tmp_path / "wide.png")


@given(st.floats(0, 0.999), st.integers(1, 255), st.booleans())
def test_damage_gives_the_same_pulses_or_an_error_that_names_the_file(small, where, flip, cut):
    content = bytearray(small.read_bytes())
    at = int(where * len(content))
    content[at] ^= flip
    damaged = small.with_name("damaged.png")
    damaged.write_bytes(content[:at] if cut else content)
    try:
        assert open_waveforms(damaged).equals(open_waveforms(small))
    except InputError as error:
        assert "damaged.png" in str(error)


@given(st.integers(0, 103), st.integers(0, 255))
def test_a_garbled_character_gives_a_possible_value_or_none(small, row, character):
    image = np.array(Image.open(small))
    image[2000 + row, 2] = character
    read = open_waveforms(save_image(image, small.with_name("garbled.png")))
    assert read.drop_isel(pulse=2).equals(open_waveforms(small).drop_isel(pulse=2))
    assert not abs(read["latitude"][2]) > 90 and not abs(read["longitude"][2]) > 180
    if chr(character) not in "0123456789." and row >= 86 and character != ord(" "):
        assert np.isnat(read["time"].values[2])


def test_the_real_files_give_their_times_without_being_inflated(floe, monkeypatch):
    expected = {path: open_waveforms(path)["time"].values for path in floe.glob("*.png")}
    inflated, decode = [], _png._decoded
    monkeypatch.setattr(_png, "_decoded", lambda *a: inflated.append(a[0].name) or decode(*a))
    for path, time in expected.items():
        np.testing.assert_array_equal(read_floe_track(path)["time"], time)
    # Only the file with blank columns.
    assert inflated == ["FL11267193310.png"]


@pytest.mark.parametrize("level", [0, 1, 6, 9])
@pytest.mark.parametrize("mode", ["P", "L"])
def test_times_are_the_same_however_the_image_was_compressed(tmp_path, level, mode):
    path = write_floe(water(90), tmp_path / "a.png")
    expected, picture = open_waveforms(path)["time"], Image.open(path)
    picture = picture.copy() if mode == "P" else Image.fromarray(np.asarray(picture))
    picture.save(path, compress_level=level)
    np.testing.assert_array_equal(read_floe_track(path)["time"], expected)


def test_damage_far_from_the_times_shows_when_they_are_read(tmp_path):
    content = bytearray(write_floe(water(300), tmp_path / "a.png").read_bytes())
    content[5000] ^= 1
    (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_floe_track(tmp_path / "a.png")
