import shutil
import struct
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from fishlidar import InputError, OutputError, open_detections, open_waveforms, process
from fishlidar.formats.recordings._cdf5 import parse_header
from fishlidar.formats.recordings._raw_writer import RawWriter
from tests.acquisition.rig import START, noise, read_all


def record(folder, waveforms, **options):
    with RawWriter(folder, **options) as writer:
        writer.append(waveforms)
    return writer.paths


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    return record(tmp_path_factory.mktemp("raw"), noise(5))[0].read_bytes()


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2"])
def test_the_netcdf_library_reads_what_was_written_also_while_it_grows(tmp_path, dtype):
    waveforms = noise(7, samples=101, dtype=dtype)
    with RawWriter(tmp_path) as writer:
        writer.append(waveforms)
        with xr.open_dataset(writer.paths[0]) as plain:
            np.testing.assert_array_equal(plain["codes"], waveforms["codes"])
            np.testing.assert_array_equal(plain["time"], waveforms["time"])


def test_files_roll_and_an_earlier_recording_is_kept(tmp_path):
    first = record(tmp_path, noise(10), file_pulses=4)
    second = record(tmp_path, noise(10, seed=1), file_pulses=4)
    assert len({*first, *second}) == 6
    np.testing.assert_array_equal(read_all(first)["codes"], noise(10)["codes"])


def test_a_cut_file_gives_its_complete_records(content, tmp_path):
    (tmp_path / "cut.nc").write_bytes(content[:-100])
    np.testing.assert_array_equal(
        open_waveforms(tmp_path / "cut.nc")["codes"], noise(5)["codes"][:4]
    )


@pytest.mark.parametrize("dtype", ["u1", "i2"])
def test_a_file_saved_again_and_compressed_is_read(tmp_path, dtype):
    waveforms = noise(9, dtype=dtype, latitude=33.0, longitude=-119.0, fix_time=START)
    (path,) = record(tmp_path, waveforms)
    xr.load_dataset(path).to_netcdf(tmp_path / "again.nc", encoding={"codes": {"zlib": True}})
    xr.testing.assert_equal(open_waveforms(tmp_path / "again.nc"), open_waveforms(path))
    xr.load_dataset(path).drop_vars("code_step").to_netcdf(tmp_path / "less.nc")
    with pytest.raises(InputError, match=r"less\.nc.*'code_step' is missing"):
        open_waveforms(tmp_path / "less.nc")


def test_a_zeroed_tail_has_no_time_and_no_place(content, tmp_path):
    record_bytes = parse_header(content).record_bytes
    (tmp_path / "cut.nc").write_bytes(content[: -2 * record_bytes] + bytes(2 * record_bytes))
    waveforms = open_waveforms(tmp_path / "cut.nc")
    assert np.isnat(waveforms["time"].values).tolist() == [0, 0, 0, 1, 1]
    assert waveforms["latitude"][3:].isnull().all() and waveforms["record_delay"][3:].isnull().all()


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT_DATA"])
def test_the_documented_example_writes_a_raw_file(tmp_path, monkeypatch, kind):
    page = (Path(__file__).parents[2] / "docs" / "raw-format.md").read_text("utf-8")
    example = page.split("```python\n")[1].split("```")[0]
    assert "fishlidar." not in example and "import fishlidar" not in example
    monkeypatch.chdir(tmp_path)
    given = {}
    exec(example.replace('"NETCDF4"', repr(kind)), given)
    waveforms = open_waveforms("mine.nc")
    np.testing.assert_array_equal(waveforms["codes"], given["codes"])
    assert waveforms["time"][30] == np.datetime64("2024-06-01T12:00:01")
    assert waveforms["channel"].values.tolist() == ["cross"]
    with open_detections(process("mine.nc", "out.nc")) as detections:
        assert detections["alpha"].median() == pytest.approx(0.1, rel=0.05)
        assert (detections["missed_before"] == -1).all()


def test_a_folder_that_vanishes_is_an_error(tmp_path):
    with pytest.raises(OutputError, match="vanished"), RawWriter(tmp_path / "raw") as writer:
        writer.append(noise(3))
        try:
            shutil.rmtree(tmp_path / "raw")
        except PermissionError:
            pytest.skip("this system does not delete open files")
        writer.append(noise(3))


def test_an_absurd_dimension_and_a_later_version_are_refused(content, tmp_path):
    path, at = tmp_path / "odd.nc", content.index(b"sample\0\0") + 8
    path.write_bytes(content[:at] + struct.pack(">q", 2**40) + content[at + 8 :])
    with pytest.raises(InputError, match=r"odd\.nc"):
        open_waveforms(path)
    path.write_bytes(content)
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = np.int32(2)
    with pytest.raises(InputError, match="upgrade"):
        open_waveforms(path)


@given(st.dictionaries(st.floats(0, 0.8), st.integers(0, 255), min_size=1, max_size=4))
def test_a_garbled_header_gives_waveforms_or_names_the_file(content, tmp_path_factory, changes):
    garbled = bytearray(content)
    for where, byte in changes.items():
        garbled[int(where * len(content))] = byte
    path = tmp_path_factory.getbasetemp() / "garbled.nc"
    path.write_bytes(garbled)
    try:
        assert open_waveforms(path).sizes["pulse"] <= 5
    except InputError as error:
        assert "garbled.nc" in str(error)
