"""Files are written by h5py, netCDF4, SciPy and NumPy, and must read as the arrays that went in."""

import re
import textwrap
from pathlib import Path

import h5py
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
