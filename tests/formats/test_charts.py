"""Charts are written by xarray, netCDF4 and rasterio, and hold a sloping plane."""

import sys

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
from PIL import Image
from pyproj import CRS, Transformer
from rasterio.transform import Affine

from fishlidar import InputError
from fishlidar.formats import read_chart

NORTH, EAST = np.linspace(61, 59, 300), np.linspace(3, 5, 280)
LATITUDE, LONGITUDE = np.array([60.91, 59.3, 59.05, 65, np.nan]), np.array([4.99, 3.1, 3.1, 4, 0])


def plane(latitude, longitude):
    return 20 * (latitude - 58.5) + 3 * (longitude - 3)


SEA = plane(NORTH[:, None], EAST)
EXPECTED = np.where(LATITUDE < 61, plane(LATITUDE, LONGITUDE), np.nan)


def depths(path):
    return pytest.approx(read_chart(path, LATITUDE, LONGITUDE).depth, abs=0.02, nan_ok=True)


def write(path, values, name="z", east=EAST, **attrs):
    xr.Dataset({name: (("lat", "lon"), values, attrs)}, {"lat": NORTH, "lon": east}).to_netcdf(path)
    return path


@pytest.mark.parametrize(
    ("name", "sign", "attrs"),
    [
        ("elevation", -1, {"units": "Meters"}),
        ("Band1", -1, {}),
        ("DEPTH", 1, {}),
        ("depth", -1, {}),
        ("depth", -1, {"positive": "down"}),
        ("bathy", 1, {}),
        ("bathy", -1, {}),
        ("h", 1, {"long_name": "bathymetry at RHO-points"}),
        ("deptho", 1, {"standard_name": "sea_floor_depth_below_geoid"}),
        ("z", 1, {"positive": " DOWN"}),
    ],
)
def test_either_sign_by_any_name(tmp_path, name, sign, attrs):
    assert depths(write(tmp_path / "a.nc", sign * SEA, name, **attrs)) == EXPECTED


@pytest.mark.parametrize(("name", "sign"), [("depth", 1), ("bathymetry", -1), ("z", -1)])
def test_with_land_on_the_chart_its_name_gives_the_sign(tmp_path, name, sign):
    assert depths(write(tmp_path / "a.nc", sign * (SEA - 45), name)) == EXPECTED - 45


def test_the_bed_of_a_mountain_lake_is_not_taken_for_a_depth(tmp_path):
    path = write(tmp_path / "a.nc", SEA, "elevation", long_name="bathymetry")
    assert depths(path) == -EXPECTED


def test_axes_known_by_their_attributes_among_other_variables(tmp_path):
    dims = "time", "i", "j"
    xr.Dataset(
        {
            "wet": (dims, np.ones((1, 280, 300))),
            "h": (dims, SEA.T[None], {"standard_name": "sea_floor_depth_below_sea_surface"}),
            "a": ("j", NORTH, {"units": "degree_N"}),
            "b": ("i", EAST - 360, {"standard_name": "longitude"}),
        }
    ).to_netcdf(tmp_path / "a.nc")
    assert depths(tmp_path / "a.nc") == EXPECTED


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize("width", [2, 250])
def test_a_chart_across_the_date_line_covers_nothing_else(tmp_path, is_sorted, width):
    east = np.linspace(180 - width / 2, 180 + width / 2, 280)
    stored, values = (east + 180) % 360 - 180, np.tile(east, (300, 1))
    order = np.argsort(stored) if is_sorted else slice(None)
    path = write(tmp_path / "a.nc", -values[:, order], east=stored[order])
    found = read_chart(path, np.full(4, 60), np.array([179.2, -179.3, 4, -30])).depth
    assert found == pytest.approx([179.2, 180.7, np.nan, np.nan], nan_ok=True)
    # The two ends of the stored rows are not joined, and nothing between them is taken instead.
    seam = read_chart(path, np.full(1, 60), np.full(1, 180 + width / 2000)).depth
    assert seam == pytest.approx(np.nan if is_sorted else 180 + width / 2000, nan_ok=True)


@pytest.mark.parametrize(
    ("dtype", "missing"), [("f4", np.ma.masked), ("i2", np.ma.masked), ("f4", 99999)]
)
def test_cells_with_no_value_give_no_depth(tmp_path, dtype, missing):
    with netCDF4.Dataset(write(tmp_path / "a.nc", SEA, "other"), "a") as file:
        file.createVariable("depth", dtype, ("lat", "lon")).scale_factor = (
            0.01 if dtype == "i2" else 1
        )
        file["depth"][:] = SEA
        file["depth"][:100] = missing
    assert depths(tmp_path / "a.nc") == np.append(np.nan, EXPECTED[1:])


def projected():
    """The plane on a grid of 500 m in UTM's zone 31."""
    x, y = np.arange(490e3, 630e3, 500), np.arange(6770e3, 6530e3, -500)
    east, north = Transformer.from_crs(32631, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    return x, y, plane(north, east)


def write_raster(path, x, y, values, crs, driver="GTiff"):
    dx, dy = x[1] - x[0], y[1] - y[0]
    place = Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2)
    with rasterio.open(path, "w", driver, len(x), len(y), 1, crs, place, "float32", -9999) as file:
        file.write(values, 1)
    return path


@pytest.mark.parametrize("driver", ["GTiff", "AAIGrid"])
def test_a_raster_in_degrees_or_in_a_projection(tmp_path, driver):
    holed = np.where(NORTH[:, None] > 60.5, -9999, -SEA)
    path = write_raster(tmp_path / "a.dat", EAST, NORTH, holed, "EPSG:4326", driver)
    assert depths(path) == np.append(np.nan, EXPECTED[1:])
    x, y, sea = projected()
    assert depths(write_raster(tmp_path / "b.dat", x, y, -sea, "EPSG:32631", driver)) == EXPECTED


def test_netcdf_in_a_projection(tmp_path):
    x, y, sea = projected()
    chart = xr.Dataset({"z": (("y", "x"), -sea)}, {"x": ("x", x / 1e3, {"units": "km"}), "y": y})
    chart.to_netcdf(tmp_path / "bare.nc")
    with pytest.raises(InputError, match=r"bare.nc.*states no projection"):
        depths(tmp_path / "bare.nc")
    chart["z"].attrs["grid_mapping"] = "crs"
    chart.assign(crs=((), 0, CRS(32631).to_cf())).to_netcdf(tmp_path / "a.nc")
    assert depths(tmp_path / "a.nc") == EXPECTED


def test_a_file_that_is_no_chart_is_refused_by_name(tmp_path, monkeypatch):
    (tmp_path / "text.nc").write_text("depth")
    xr.Dataset({"wind": ("time", [1.0])}).to_netcdf(tmp_path / "wind.nc")
    write(tmp_path / "feet.nc", SEA, units="ft")
    for name in ("loose.tif", "map.png"):
        Image.new("L", (4, 4)).save(tmp_path / name)
    for name, cause in (
        ("text.nc", "not a chart"),
        ("wind.nc", "has wind"),
        ("none.nc", "No such"),
        ("feet.nc", "is in ft"),
        ("loose.tif", "not placed on the Earth"),
        ("map.png", "a PNG image; save it as a grid in NetCDF or GeoTIFF"),
    ):
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            depths(tmp_path / name)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match="TIFF image, which needs the extra 'geotiff'"):
        depths(tmp_path / "loose.tif")
