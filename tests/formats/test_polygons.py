"""Strata are written by GeoPandas, and their areas are known in closed form."""

import json
import shutil

import geopandas
import numpy as np
import pytest
import shapely
from pytest import approx

from fishlidar import InputError
from fishlidar.formats import read_regions

SMALL, LARGE = shapely.box(4, 60, 4.5, 60.5), shapely.box(4.5, 60, 7, 61)


def box_km2(west, south, east, north):
    """On the WGS84 ellipsoid, by the authalic latitude."""
    e, sine = 0.0818191908426, np.sin(np.radians([south, north]))
    q = (1 - e**2) * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)
    return 6378.137**2 / 2 * np.radians(east - west) * (q[1] - q[0])


SMALL_KM2, LARGE_KM2 = box_km2(*SMALL.bounds), box_km2(*LARGE.bounds)


def write(path, shapes=(LARGE, SMALL), crs=4326, **columns):
    shapes = geopandas.GeoSeries(shapes, crs=4326).segmentize(0.01).to_crs(crs)
    geopandas.GeoDataFrame(columns, geometry=shapes).to_file(
        path, driver="KML" if path.suffix == ".kml" else None
    )
    return path


def areas(path, named_by=None):
    regions = read_regions(path, named_by).regions
    return approx({region.name: region.area_km2 for region in regions}, rel=1e-5)


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized")
@pytest.mark.parametrize("ending", ["shp", "gpkg", "geojson", "fgb", "zip"])
@pytest.mark.parametrize("crs", [4326, 32631, 3035])
def test_any_format_in_any_projection(tmp_path, ending, crs):
    (folder := tmp_path / "Ålesund").mkdir()
    path = folder / f"a.{ending}".replace("zip", "shp")
    write(path, crs=crs, StratumName=["Møre", "7"], survey=["a", "b"])
    if ending == "zip":
        path = tmp_path / shutil.make_archive(tmp_path / "a", "zip", tmp_path, folder.name)
    assert areas(path) == {"Møre": LARGE_KM2, "7": SMALL_KM2}
    found = read_regions(path)
    assert "named by 'StratumNam" in found.account and not found.warnings
    assert ("converted from" in found.account) == (crs != 4326)


def test_kml_and_wkt(tmp_path):
    expected = {"outer bank": LARGE_KM2, "0": SMALL_KM2}
    assert areas(write(tmp_path / "a.kml", Name=[*expected])) == expected
    lines = f"outer bank\t{shapely.MultiPolygon([LARGE])}\r\n\r\n0\t{SMALL}\r\n"
    (tmp_path / "a.txt").write_text(lines, "utf-16")
    assert areas(tmp_path / "a.txt") == expected


def test_an_edge_is_straight_in_the_projection_that_it_was_drawn_in(tmp_path):
    square = geopandas.GeoSeries([shapely.box(4e6, 4e6, 4.3e6, 4.3e6)], crs=3035)
    square.to_file(tmp_path / "equal-area.gpkg")
    assert areas(tmp_path / "equal-area.gpkg") == {"1": 300**2}


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ({"STRATA": [1.0, 0.0], "depth": [5, 9]}, ["1", "0"]),
        ({"OBJECTID": [1, 2], "Shape_Area": [9.1, 2.2], "zone": [2, 1]}, ["2", "1"]),
        ({"name": ["x", "y"], "Stratum": ["b", "a"]}, ["b", "a"]),
        ({"stratum": [None, None], "name": [2.5, 3.0]}, ["2.5", "3"]),
    ],
)
def test_the_property_that_holds_the_names(tmp_path, columns, names):
    path = write(tmp_path / "a.shp", **columns)
    assert areas(path) == dict(zip(names, (LARGE_KM2, SMALL_KM2), strict=True))


def test_of_several_properties_none_is_guessed(tmp_path):
    path = write(tmp_path / "a.gpkg", zone=[2, 1], band=["deep", "shoal"])
    found = read_regions(path)
    assert not found.are_named and "name one of zone, band with --strata-name" in found.warnings[0]
    assert areas(path, "BAND") == {"deep": LARGE_KM2, "shoal": SMALL_KM2}
    with pytest.raises(InputError, match="no property is 'bnad'; it has zone, band"):
        read_regions(path, "bnad")


@pytest.mark.parametrize("ending", ["shp", "geojson"])
def test_features_of_one_name_are_joined_and_one_with_no_shape_is_named(tmp_path, ending):
    shapes = [LARGE, None, SMALL, shapely.box(5, 60, 6, 61)]
    path = write(tmp_path / f"a.{ending}", shapes, stratum=["Bank", "lost", "bank", "Bank"])
    assert areas(path) == {"Bank": LARGE_KM2 + SMALL_KM2}
    found = read_regions(path)
    assert "1 from 3 features" in found.account and "a shape: 'lost'" in found.warnings[0]


def test_stated_areas_of_parts_are_added_unless_they_may_be_of_the_whole(tmp_path):
    assert areas(write(tmp_path / "a.gpkg", stratum=["a", "a"], area_km2=[70, 9])) == {"a": 79}
    for stated in ([70, 70], [70, None]):
        with pytest.raises(InputError, match="of a part or of the whole"):
            read_regions(write(tmp_path / "a.geojson", stratum=["a", "a"], area_km2=stated))


def test_a_stratum_cut_at_the_date_line_is_whole(tmp_path):
    halves = shapely.MultiPolygon([shapely.box(178, 50, 180, 51), shapely.box(-180, 50, -179, 51)])
    (region,) = read_regions(write(tmp_path / "a.geojson", [halves])).regions
    assert region.area_km2 == approx(box_km2(178, 50, 181, 51), rel=1e-5)
    inside = region.contains(np.full(4, 50.5), np.array([179, -179.5, -178, 0]))
    assert inside.tolist() == [True, True, False, False]


def test_a_small_knot_is_mended_and_an_overlap_is_a_warning(tmp_path):
    ring = [(4, 60), (4.5, 60), (4.5, 60.5001), (4.5001, 60.5), (4, 60.5)]
    path = write(tmp_path / "a.gpkg", [shapely.Polygon(ring), LARGE], stratum=["a", "b"])
    assert areas(path) == {"a": SMALL_KM2, "b": LARGE_KM2} and not read_regions(path).warnings
    path = write(tmp_path / "b.gpkg", [SMALL, shapely.box(4.25, 60, 4.75, 60.5)], stratum=[1, 2])
    assert "overlap: 25.0%" in read_regions(path).warnings[0]


def test_what_cannot_be_read_says_why(tmp_path):
    write(tmp_path / "bare.shp", crs=32631).with_suffix(".prj").unlink()
    write(tmp_path / "alone.shp").with_suffix(".shx").unlink()
    write(tmp_path / "partly.shp", stratum=["a", None])
    geopandas.GeoSeries([shapely.Point(0, 0).buffer(1e5)], crs=3413).to_file(tmp_path / "pole.fgb")
    for layer in ("old", "new"):
        geopandas.GeoSeries([SMALL], crs=4326).to_file(tmp_path / "two.gpkg", layer=layer)
    linked = {"type": "link", "properties": {"href": "a.prj"}}
    (tmp_path / "link.json").write_text(json.dumps(SMALL.__geo_interface__ | {"crs": linked}))
    (tmp_path / "cut.wkt").write_text(f"a\t{SMALL}\nb\t{LARGE}"[:-9])
    for name, cause in (
        ("bare.shp", "not in degrees.*its .prj"),
        ("alone.shp", "a shapefile that cannot be read.*.shx"),
        ("partly.shp", "feature 2 has no 'stratum'"),
        ("pole.fgb", "round a pole"),
        ("two.gpkg", "one layer of polygons.*'new'"),
        ("link.json", "'name' is missing"),
        ("cut.wkt", "stratum 2 is not a name and WKT"),
    ):
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            read_regions(tmp_path / name)


def test_an_area_in_another_unit_is_a_warning(tmp_path):
    found = read_regions(write(tmp_path / "a.gpkg", stratum=["a", "b"], area_km2=[70, 9e8]))
    assert len(found.warnings) == 1 and "'b' in a.gpkg is 900,000,000" in found.warnings[0]
