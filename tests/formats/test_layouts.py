"""Files are written by h5py, netCDF4, SciPy and NumPy, and must read as the arrays that went in."""

import re
import textwrap
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from fishlidar import FishlidarError, InputError, open_waveforms
from fishlidar.calibration import load_profile
from fishlidar.core.waveforms import profile_of
from fishlidar.formats.layouts._containers import open_arrays
from fishlidar.formats.layouts._track import steps_and_gaps
from tests.cases.archive_files import write_matlab_hdf5, write_yellowstone

SIGNAL = np.random.default_rng(0).normal(size=(30, 2, 20)).astype("f4")
ONE, LATITUDE = SIGNAL[:, 0], 44 + np.arange(30) / 1e4
PLAIN = 'sample_interval_s = 1e-9\n{}\n[[channels]]\nvariable = "{}"\n'


def _netcdf(kind):
    def write(path, arrays):
        named = {k: ([f"n{n}" for n in v.shape], v) for k, v in arrays.items()}
        xr.Dataset(named).to_netcdf(path, format=kind, engine="netcdf4")

    return write


def _hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, compression="gzip")


def _opened(save):
    def write(path, arrays):
        with path.open("wb") as file:
            save(file, arrays)

    return write


WRITERS = {
    "hdf5": _hdf5,
    "netcdf4": _netcdf("NETCDF4"),
    "netcdf3": _netcdf("NETCDF3_64BIT"),
    "mat73": write_matlab_hdf5,
    "mat7": _opened(lambda file, arrays: scipy.io.savemat(file, arrays, do_compression=True)),
    "mat6": _opened(scipy.io.savemat),
    "mat4": _opened(lambda file, arrays: scipy.io.savemat(file, arrays, format="4")),
    "npz": _opened(lambda file, arrays: np.savez(file, **arrays)),
    "npz-packed": _opened(lambda file, arrays: np.savez_compressed(file, **arrays)),
}


@pytest.fixture
def read(tmp_path):
    def read(arrays, layout, kind="npz", name="a.mat", **options):
        WRITERS[kind](tmp_path / name, arrays)
        if layout:
            (tmp_path / "layout.toml").write_text(layout)
        return open_waveforms(
            tmp_path / name, layout=layout and tmp_path / "layout.toml", **options
        )

    return read


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("transposed", [False, True])
def test_any_stretch_of_any_container_either_way_round(read, kind, transposed):
    arrays = {"x": ONE.T.copy() if transposed else ONE, "lat": LATITUDE}
    layout = PLAIN.format('latitude = "lat"\nlongitude = -110', "x")
    found = read(arrays, layout, kind, pulses=slice(7, 19))
    np.testing.assert_array_equal(found["codes"][:, 0], ONE[7:19])
    np.testing.assert_array_equal(found["latitude"], LATITUDE[7:19])
    assert found["pulse"].values.tolist() == [*range(7, 19)]


@pytest.mark.parametrize("order", "CF")
def test_channels_along_an_axis_of_a_npy_file(tmp_path, order):
    np.save(tmp_path / "a.npy", np.asarray(SIGNAL.transpose(1, 2, 0), ">f4", order=order))
    layout = PLAIN.format('axes = ["channel", "sample", "pulse"]', "array")
    (tmp_path / "l.toml").write_text(layout + '[[channels]]\nvariable = "array"\nscale = -2')
    found = open_waveforms(tmp_path / "a.npy", layout=tmp_path / "l.toml", pulses=slice(3, 9))
    np.testing.assert_array_equal(found["codes"], SIGNAL[3:9] * [[1], [-2]])


def test_files_that_matlab_wrote_read_as_scipy_reads_them():
    files = sorted((Path(scipy.io.matlab.__file__).parent / "tests" / "data").glob("test*.mat"))
    if not files:
        pytest.skip("this SciPy has no test data")
    compared = 0
    for path in (path for path in files if "hdf5" not in path.name):
        with open_arrays(path) as arrays:
            for name, array in arrays.items():
                if name:
                    top, *fields = name.split("/")
                    expected = scipy.io.loadmat(path)[top]
                    for field in fields:
                        expected = expected[field][0, 0]
                    np.testing.assert_array_equal(array.read(), expected, path.name)
                    compared += 1
    assert compared > 30


def test_packed_netcdf_with_missing_values_and_times(tmp_path):
    time = np.datetime64("2020-05-01T23:59:59.5", "ns") + np.arange(30) * np.timedelta64(40, "ms")
    values = np.where(ONE > 2, np.nan, ONE)
    packing = {"x": {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": -32768}}
    dataset = xr.Dataset({"x": (("time", "range"), values)}, {"time": time}, {"dt": 2.0})
    dataset.to_netcdf(tmp_path / "a.nc", encoding=packing)
    layout = PLAIN.format('time = "time"', "x").replace("1e-9", '{variable = "@dt", scale = 1e-9}')
    (tmp_path / "l.toml").write_text(layout)
    found = open_waveforms(tmp_path / "a.nc", layout=tmp_path / "l.toml")
    np.testing.assert_allclose(found["codes"][:, 0], values, atol=6e-4)
    np.testing.assert_array_equal(found["time"], time)
    assert (found["sample_interval"], found["clip_high"]) == pytest.approx((2e-9, 32.767))


@pytest.mark.parametrize(
    ("dtype", "attrs", "line", "top"),
    [
        ("u1", {}, "", 255),
        ("i1", {}, "scale = -1", 128),
        ("i1", {"_Unsigned": "true"}, "", 255),
        ("f4", {}, "scale = -2\nfull_scale = -0.5", 1),
    ],
)
def test_where_a_channel_clips(tmp_path, dtype, attrs, line, top):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", data=np.ones((9, 9), dtype)).attrs.update(attrs)
    (tmp_path / "l.toml").write_text(PLAIN.format("", "x") + line)
    assert open_waveforms(tmp_path / "a.h5", layout=tmp_path / "l.toml")["clip_high"] == top


def test_matlabs_dates(read):
    layout = PLAIN.format('time = { variable = "t", units = "datenum" }', "x")
    # MATLAB's datenum(2000, 1, 1) is 730486.
    found = read({"x": ONE, "t": np.full(30, 730486.5)}, layout)
    assert found["time"][0] == np.datetime64("2000-01-01T12:00")


def test_the_yellowstone_layout_is_known_by_content(tmp_path):
    path = write_yellowstone(tmp_path / "x.dat", [SIGNAL], spacing_m=1.5, tilt_deg=12, rate_hz=50)
    found = open_waveforms(path)
    np.testing.assert_array_equal(found["codes"].sel(channel=["co", "cross"]), SIGNAL)
    assert found["given_spacing"].values == pytest.approx(1.5)
    assert (found["latitude"][0], found["longitude"][0]) == pytest.approx((44.4, -110.4))
    assert (profile_of(found).tilt_deg, profile_of(found).pulse_rate_hz) == (12, 50)
    assert "7.2 ns" in found.attrs["assumptions"] and np.isnat(found["time"]).all()
    overruled = open_waveforms(path, load_profile("floe-2011"))
    assert profile_of(overruled).tilt_deg == 15 and "7.2" not in overruled.attrs["assumptions"]


@pytest.mark.parametrize("kind", ["mat73", "mat7"])
def test_the_gulf_layout_signs_positions_and_takes_only_a_date_that_it_is_given(read, kind):
    hours = (24 + (np.arange(30) - 10) / 108_000 + 0.1 * (np.arange(30) >= 20)) % 24
    arrays = {"icath_co": ONE.T, "icath_x": SIGNAL[:, 1].T, "time": hours}
    arrays |= {"lat": LATITUDE, "lon": LATITUDE + 44}
    found = read(arrays, None, kind, "DATA_FOR_09-24.mat")
    np.testing.assert_array_equal(found["codes"], SIGNAL)
    assert found["longitude"][0] == -88 and found["time"][10] == np.datetime64("2011-09-25")
    assert (np.diff(found["time"]) > np.timedelta64(0)).all()
    undated = read(arrays, None, kind, "day 1.mat")
    assert np.isnat(undated["time"]).all() and np.flatnonzero(undated["given_gap"]) == [20]


@pytest.mark.parametrize("kind", ["mat73", "mat7", "hdf5"])
def test_as_many_pulses_as_samples(read, kind):
    stored = ONE[:20] if kind == "hdf5" else ONE[:20].T
    found = read({"icath_x": stored, "time": 20 + np.arange(20) / 108_000}, None, kind)
    np.testing.assert_array_equal(found["codes"][:, 0], ONE[:20])


def test_distance_that_is_held_wild_or_broken():
    distance = 2.0 * (np.arange(300) // 30 * 30) + 5000 * (np.arange(300) >= 150)
    distance[[40, 41, 200]] = np.nan, 1e7, 0
    steps, gaps = steps_and_gaps(distance)
    assert steps == pytest.approx(2, rel=0.04) and np.flatnonzero(gaps).tolist() == [150]


@pytest.mark.parametrize("kind", ["hdf5", "mat7", "npz"])
def test_the_layout_that_an_unknown_file_is_offered_reads_it(read, kind):
    arrays = {"echo": SIGNAL.T.copy(), "Lat": LATITUDE, "Lon": LATITUDE}
    with pytest.raises(InputError, match=r"(?s)a.mat.*echo +float32 \(20, 2, 30\)") as refusal:
        read(arrays, None, kind)
    found = read(arrays, textwrap.dedent(str(refusal.value).split("my-lidar.toml:")[-1]), kind)
    np.testing.assert_array_equal(found["codes"], SIGNAL)
    np.testing.assert_array_equal(found["latitude"], LATITUDE)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('tilt_deg = "tlit"', "lacks the layout's 'tlit'"),
        ("tilt = 3", "did you mean 'tilt_deg'"),
        ("tilt_deg = 80", "a.mat: tilt_deg = 80"),
        ('time = "lat"', "'lat' has no units"),
        ('tilt_deg = "80"', "a.mat: tilt_deg = 80"),
        ('spacing_m = "x"', "need a column"),
        ('axes = ["sample", "pulse"]\nspacing_m = "lat"', "there are 20 pulses"),
        ('axes = ["pulse", "channel", "sample"]', "the layout's axes are"),
    ],
)
def test_a_wrong_layout_says_why(read, line, cause):
    with pytest.raises(FishlidarError, match=re.escape(cause)):
        read({"x": ONE, "lat": LATITUDE}, PLAIN.format(line, "x"))


def test_an_absurd_size_is_refused_before_reading(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("crosspol/radiance", (10**7, 2048), "f4", chunks=(1, 2048))
    with pytest.raises(InputError, match=r"a.h5.*claims the shape"):
        open_waveforms(tmp_path / "a.h5")


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=8)
@given(st.floats(0, 0.9))
def test_a_cut_file_is_named(tmp_path, kind, where):
    WRITERS[kind](path := tmp_path / "a.mat", {"time": LATITUDE, "icath_x": ONE})
    open_waveforms(path)
    path.write_bytes(path.read_bytes()[: int(where * path.stat().st_size)])
    with pytest.raises(InputError, match=r"a\.mat"):
        open_waveforms(path)


def test_a_real_echogram_of_another_lidar(figures, tmp_path):
    (tmp_path / "l.toml").write_text(
        PLAIN.format("", "value").replace("1e-9", '"sample_interval_s"')
    )
    found = open_waveforms(figures / "lake_shelf.npz", layout=tmp_path / "l.toml")
    with np.load(figures / "lake_shelf.npz") as stored:
        np.testing.assert_array_equal(found["codes"][:, 0], stored["value"])
    assert found["sample_interval"] == 1.25e-9


def opened(path, lines="", signal="x"):
    path.with_name("l.toml").write_text(PLAIN.format(lines, signal))
    return open_waveforms(path, layout=path.with_name("l.toml"))


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("dtype", "attrs"),
    [
        ("f4", {}),
        ("f8", {"valid_min": -1.5}),
        ("f4", {"valid_max": np.float32(0.7)}),
        ("i4", {"scale_factor": 1e-6}),
        ("i2", {"scale_factor": 0.01, "valid_range": np.int16([-90, 120])}),
        ("i2", {"scale_factor": 1e-3, "add_offset": 2.0, "missing_value": np.int16(5)}),
    ],
)
def test_what_netcdf4_masks_is_missing(tmp_path, kind, dtype, attrs):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=kind) as file:
        dims = [file.createDimension(*one) for one in (("p", 30), ("s", 20))]
        file.createVariable("x", dtype, dims).setncatts(attrs)
        file["x"][:27, :17] = ONE[:27, :17]
        file.createVariable("lat", "f8", "p")[:25] = LATITUDE[:25]
        signal, latitude = file["x"][:], file["lat"][:]
    found = opened(tmp_path / "a.nc", 'latitude = "lat"\nlongitude = 3')
    assert np.ma.count_masked(signal) >= 141
    np.testing.assert_allclose(found["codes"][:, 0], signal.filled(np.nan), atol=1e-6)
    np.testing.assert_array_equal(found["latitude"], latitude.filled(np.nan))


def test_an_unsigned_record_is_padded_at_its_end_and_clipped_elsewhere(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        dims = [file.createDimension(*one) for one in (("p", 5), ("s", 8))]
        file.createVariable("x", "u2", dims)[:, :6] = [1, 65535, 65535, 9, 4, 2]
    found = opened(tmp_path / "a.nc")
    np.testing.assert_array_equal(found["codes"][0, 0], [1, 65535, 65535, 9, 4, 2, np.nan, np.nan])
    assert found["clip_high"] == 65535


def test_a_valid_range_in_the_true_unit_is_not_taken_for_a_packed_one(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = np.tile(np.int16([10, 200, 300, 900]), (5, 1))
        file["x"].attrs.update(scale_factor=0.01, valid_range=[0.0, 5.0])
    np.testing.assert_allclose(opened(tmp_path / "a.h5")["codes"][0, 0], [0.1, 2, 3, np.nan])


TIME = np.datetime64("2019-12-31T23:59:59.5", "ms") + 125 * np.arange(30)


@pytest.mark.parametrize(
    ("kind", "dtype"),
    [("hdf5", "S"), ("hdf5", "O"), ("npz", "U"), ("netcdf3", "S"), ("netcdf4", "O")],
)
def test_times_as_text(read, kind, dtype):
    texts = np.char.add(np.datetime_as_string(TIME + np.timedelta64(2, "h")), "+02:00")
    texts[4] = "lost"
    found = read({"x": ONE, "t": texts.astype(dtype)}, PLAIN.format('time = "t"', "x"), kind)
    np.testing.assert_array_equal(
        found["time"], np.where(texts == "lost", np.datetime64("NaT", "ms"), TIME)
    )


@pytest.mark.parametrize("kind", ["hdf5", "npz"])
@pytest.mark.parametrize("name", ["t", "t.whole"])
def test_labviews_stamps_and_the_fields_of_records(read, kind, name):
    milliseconds = (TIME - np.datetime64("1904")).astype(int)
    stamps = np.zeros(30, [("part", "<u8"), ("whole", "<i8")])
    stamps["whole"], stamps["part"] = milliseconds // 1000, milliseconds % 1000 / 1000 * 2.0**64
    gps = np.rec.fromarrays([LATITUDE, -LATITUDE], names="north,east")
    lines = f'time = {{ variable = "{name}", units = "seconds since 1904-01-01" }}\n'
    lines += 'latitude = "gps.north"\nlongitude = "gps.east"'
    found = read({"x": ONE, "t": stamps, "gps": gps}, PLAIN.format(lines, "x"), kind)
    np.testing.assert_array_equal(found["time"], TIME)
    np.testing.assert_array_equal(found["longitude"], -LATITUDE)


def test_times_that_a_float32_has_rounded_away_are_refused(read):
    layout = PLAIN.format('time = { variable = "t", units = "datenum" }', "x")
    with pytest.raises(InputError, match=r"'t' is a float32, .* to 5400 s; save it as a double"):
        read({"x": ONE, "t": np.full(30, 730486.5, "f4")}, layout)


def test_positions_as_nmea_writes_them(read):
    layout = PLAIN.format('latitude = "n"\nlongitude = "e"', "x")
    found = read({"x": ONE, "n": np.full(30, -3345.3), "e": np.full(30, 15106.6)}, layout)
    assert (found["latitude"][0], found["longitude"][0]) == pytest.approx((-33.755, 151.11))
    assert "degrees and minutes" in found.attrs["assumptions"]
    # Hundredths of a degree, twice, and a latitude swapped with its longitude.
    for north, east in ((3375.5, 15111.5), (3345, 15106), (151.11, -33.755)):
        with pytest.raises(InputError, match="beyond 90°"):
            read({"x": ONE, "n": np.full(30, north), "e": np.full(30, east)}, layout)


@pytest.mark.parametrize(
    ("file", "name", "advice"),
    [
        ("testcell_7.4_GLNX86", "testcell", "cell; save one matrix, such as cell2mat(testcell)"),
        ("teststructarr_7.4_GLNX86", "teststructarr.one", "struct array; save each field"),
        ("teststring_6.1_SOL2", "teststring", "char"),
        ("testcomplex_7.1_GLNX86", "testcomplex", "complex; save real(testcomplex)"),
        ("testsparse_6.5.1_GLNX86", "testsparse", "sparse; save full(testsparse)"),
        ("testobject_7.4_GLNX86", "testobject", "object"),
    ],
)
def test_a_class_that_matlab_wrote_is_named_with_what_to_save(tmp_path, file, name, advice):
    if not (path := Path(scipy.io.matlab.__file__).parent / f"tests/data/{file}.mat").exists():
        pytest.skip("this SciPy has no test data")
    (tmp_path / "a.mat").write_bytes(path.read_bytes())
    with pytest.raises(InputError, match=re.escape(f"{name.split('.')[0]}' is a MATLAB {advice}")):
        opened(tmp_path / "a.mat", signal=name)


def test_an_object_in_a_version_7_file_is_named(tmp_path):
    def element(kind, content):
        return np.uint32([kind, len(content)]).tobytes() + content + bytes(-len(content) % 8)

    scipy.io.savemat(path := tmp_path / "a.mat", {"x": ONE})
    parts = [element(1, word) for word in (b"when", b"MCOS", b"datetime")]
    with path.open("ab") as file:
        file.write(element(14, element(6, np.uint32([17, 0]).tobytes()) + b"".join(parts)))
    with pytest.raises(InputError, match=r"'when' is a MATLAB datetime; save posixtime\(when\)"):
        opened(path, 'time = "when"')


def test_the_classes_of_a_version_7_3_file_are_named(tmp_path):
    write_matlab_hdf5(path := tmp_path / "a.mat", {"x": ONE})
    with h5py.File(path, "a") as file:
        file["dt"] = np.uint32([[0xDD000000, 2, 1, 1, 1, 1]])
        file["dt"].attrs.update(MATLAB_class=np.bytes_("duration"), MATLAB_object_decode=3)
        file.create_dataset("shots/t", (30, 1), h5py.ref_dtype)
    with pytest.raises(InputError, match="'shots' is a MATLAB struct array"):
        opened(path, 'time = "shots.t"')
    found = opened(path, 'time = { variable = "dt", optional = true }')
    assert "no UTC, as 'dt' is a MATLAB duration; save seconds(dt)" in found.attrs["assumptions"]


def test_a_layout_that_an_editor_has_typeset(tmp_path):
    np.savez(tmp_path / "a.npz", x=ONE, lat=LATITUDE)
    typeset = opened(tmp_path / "a.npz", "latitude\xa0= “lat”\nlongitude = −3.5")
    assert (typeset["latitude"][0], typeset["longitude"][0]) == (44, -3.5)
    assert "“so”" in opened(tmp_path / "a.npz", 'assumptions.a = "“so”"').attrs["assumptions"]
