"""Another receiver's track, for a flight that recorded no positions."""

import geopandas
import numpy as np
import pandas as pd
import pytest

import fishlidar
from fishlidar import InputError
from tests.cases.floe_files import write_floe
from tests.synthetic import START, water

SECONDS = np.arange(-2, 10)
TIME = pd.Timestamp(START) + pd.to_timedelta(SECONDS, "s")
LATITUDE = -33.5 - 0.0007 * SECONDS


@pytest.fixture
def placed(tmp_path):
    def placed(track, settings=None):
        image = write_floe(water(200), tmp_path / "a.png")
        output = fishlidar.process(image, tmp_path / "a.nc", settings, gps=track)
        with fishlidar.open_detections(output) as flight:
            return flight.load()

    return placed


def check(flight):
    # A pulse first carries a fix up to one period after it was taken.
    assert flight["latitude"].values == pytest.approx(
        -33.5 - 0.0007 * np.arange(200) / 30, abs=4e-5
    )
    assert flight["longitude"].values == pytest.approx(-71.75)
    assert "its 12 fixes place 100% of the pulses" in flight.attrs["position_source"]


def test_gpx_as_gdal_writes_it(tmp_path, placed):
    columns = {"track_fid": 0, "track_seg_id": 0, "time": TIME.tz_localize("UTC")}
    points = geopandas.points_from_xy(np.full(12, -71.75), LATITUDE, crs=4326)
    track = geopandas.GeoDataFrame(columns, geometry=points)
    track.to_file(tmp_path / "a.gpx", driver="GPX", layer="track_points")
    check(placed((tmp_path / "a.gpx").rename(tmp_path / "track.txt")))


@pytest.mark.parametrize(
    ("times", "names", "options"),
    [
        ({"time": "%Y-%m-%dT%H:%M:%SZ"}, ("lat", "lon"), {}),
        ({"Timestamp": "%Y-%m-%d 16:%M:%S-03:00"}, ("Latitude", "Lng"), {"encoding": "utf-16"}),
        ({"Date": "%Y/%m/%d", "Time": "%H:%M:%S"}, ("Latitude", "Longitude"), {"sep": "\t"}),
        ({"UTC": "%d.%m.%Y %H:%M:%S"}, ("Lat (deg)", "Lon (deg)"), {"sep": ";", "decimal": ","}),
    ],
)
def test_csv_as_loggers_and_spreadsheets_save_it(tmp_path, placed, times, names, options):
    table = pd.DataFrame({name: TIME.strftime(style) for name, style in times.items()})
    table[names[0]], table[names[1]] = LATITUDE, -71.75
    no_fix = table.iloc[:2].assign(**{names[0]: [0, np.nan], names[1]: [0, np.nan]})
    pd.concat([table[::-1], no_fix][::-1]).to_csv(tmp_path / "t.csv", index=False, **options)
    check(placed(tmp_path / "t.csv"))


def test_a_track_in_local_time_is_a_warning_with_both_spans(tmp_path, placed, caplog):
    table = pd.DataFrame({"time": TIME - pd.Timedelta(hours=5), "lat": LATITUDE, "lon": 3})
    table.to_csv(tmp_path / "t.csv", index=False)
    assert placed(tmp_path / "t.csv")["latitude"].isnull().all()
    for words in ("place 0% of", "They run from 2011-09-24 13:59:58", "run from 2011-09-24 19:00"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,lat,lon\n01/06/2024 12:00:00,1,2", "line 2: time is '01/06/2024 12:00:00'"),
        ("time,east,north\n1,2,3", "lacks latitude, longitude"),
        ('<gpx><trk><trkseg><trkpt lat="1" lon="2"/></trkseg></trk></gpx>', "both a time and"),
        ("<gpx><trk>", "GPX file that cannot be read"),
        ('<?xml version="1.0"?>\n<kml></kml>', "a KML file; save it as NMEA, GPX or CSV"),
    ],
)
def test_a_track_that_cannot_be_read_says_why(tmp_path, placed, text, cause):
    (tmp_path / "t.log").write_text(text)
    with pytest.raises(InputError, match=f"t.log.*{cause}"):
        placed(tmp_path / "t.log")


def test_a_sparse_track_names_the_setting_that_lets_it_be_used(tmp_path, placed, caplog):
    table = pd.DataFrame({"time": TIME, "lat": LATITUDE, "lon": 3})
    table[2::6].to_csv(tmp_path / "t.csv", index=False)
    placed(tmp_path / "t.csv")
    assert "Fixes are 6 s apart; see navigation.max_fix_gap_s" in caplog.text
    flight = placed(tmp_path / "t.csv", fishlidar.Settings(navigation={"max_fix_gap_s": 7}))
    assert flight["latitude"][120] == pytest.approx(-33.5 - 0.0007 * 4, abs=4e-5)


def test_hemispheres_in_columns_of_their_own(tmp_path, placed):
    columns = {"time": TIME, "lat": -LATITUDE, "N/S": "S", "lon": 71.75, "lon_dir": "w"}
    pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
    check(placed(tmp_path / "a.csv"))
