import csv
import json

import echoregions
import geopandas
import numpy as np
import pandas as pd
import pytest

from fishlidar import OutputError
from fishlidar.core.variables import Quality
from fishlidar.formats import apply_review, export_detections
from tests.display.flights import PERIOD, TARGETS, make_flight, pulse_time, save, write_verdicts

TENTH_MS = np.timedelta64(100, "us")
NOTE = '=HYPERLINK("x")\n<b>två</b>, 3'


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def read_line(path):
    # echoregions puts times into a column of text, which pandas 3's string type refuses.
    with pd.option_context("future.infer_string", False):
        return echoregions.read_evl(str(path)).data


@pytest.fixture
def reviewed(tmp_path):
    flight = make_flight(names=("=1+1.png", "<i>b.png"))
    decisions = {0: {"verdict": "accept", "note": NOTE}, 1: {"verdict": "reject"}}
    return apply_review(flight, write_verdicts(tmp_path / "v.json", flight, decisions))


def test_csv_gives_each_detection_and_keeps_formulas_as_text(reviewed, tmp_path):
    assert export_detections(reviewed, tmp_path / "out.CSV") == []
    first, layer, last = rows_of(tmp_path / "out.CSV")
    expected = {"kind": "school", "top_m": "4.0", "length_m": "54.0", "review": "accepted"}
    assert expected.items() <= first.items()
    assert first["start_time"] == "2024-05-17T23:59:53.333333Z"
    assert (first["file"], first["note"]) == ("'=1+1.png", "'" + NOTE)
    assert float(first["longitude"]) == pytest.approx(-88.9 + 109 * 2.7 / 96_400, abs=1e-6)
    assert (layer["detection"], layer["review"]) == ("2", "unreviewed")
    assert (last["file"], last["file_pulse"], last["first_pulse"]) == ("<i>b.png", "100", "400")


def test_gdal_reads_the_geojson(reviewed, tmp_path):
    reviewed["detection_latitude"][1] = np.nan
    reviewed["detection_contrast"][:2] = [np.nan, np.inf]
    (warning,) = export_detections(reviewed, tmp_path / "out.geojson")
    assert "1 of 3 detections have no position" in warning
    json.loads((tmp_path / "out.geojson").read_text("utf-8"), parse_constant=pytest.fail)
    frame = geopandas.read_file(tmp_path / "out.geojson")
    assert frame["kind"].tolist() == ["school", "layer", "school", "track"]
    frame = frame[:-1]
    assert frame["note"][0] == NOTE
    assert frame.geometry[0].coords[0] == pytest.approx((-88.89695, 30.0), abs=1e-5)
    assert frame.geometry[1] is None


def test_echoregions_reads_a_region_for_each_detection(tmp_path):
    export_detections(make_flight(), tmp_path / "out.evr")
    content = (tmp_path / "out.evr").read_bytes()
    assert content.count(b"\n") == content.count(b"\r\n")
    regions = echoregions.read_evr(str(tmp_path / "out.evr")).data
    assert regions["region_id"].tolist() == [1, 2, 3, 4]
    for (_, region), target in zip(regions.iterrows(), TARGETS, strict=True):
        kind, first, last, top, bottom, _ = target
        assert region["region_class"] == kind.name.lower()
        assert (region["region_bbox_top"], region["region_bbox_bottom"]) == (top, bottom)
        assert region["depth"].tolist() == [top, bottom, bottom, top]
        corners = pulse_time([first, first, last, last]) + np.array([-1, -1, 1, 1]) * PERIOD / 2
        assert (abs(region["time"] - corners) <= TENTH_MS).all()
        assert region["region_bbox_left"] == region["time"][0]
        assert region["region_bbox_right"] == region["time"][2]


def test_a_region_has_its_targets_own_outline(tmp_path):
    flight = make_flight(targets=TARGETS[:1])
    flight["outline_top"][:] += np.abs(np.linspace(-2, 2, flight.sizes["outline"]))
    export_detections(flight, tmp_path / "out.evr")
    (region,) = echoregions.read_evr(str(tmp_path / "out.evr")).data.itertuples()
    for pulse, top in zip(
        flight["outline_pulse"].values[1:-1], flight["outline_top"].values[1:-1], strict=True
    ):
        at = abs(region.time - pulse_time(pulse)) <= TENTH_MS
        assert region.depth[at].min() == pytest.approx(top, abs=1e-3)


def test_regions_carry_notes_and_leave_out_what_has_no_time(reviewed, tmp_path):
    reviewed["time"][280:521] = np.datetime64("NaT", "ns")
    (warning,) = export_detections(reviewed, tmp_path / "out.evr")
    assert "2 of 3 detections have no time" in warning
    (notes,) = echoregions.read_evr(str(tmp_path / "out.evr")).data["region_notes"]
    assert notes == ["score 3, accepted", *NOTE.splitlines()]


def test_echoregions_reads_the_bottom_line_which_stops_at_gaps(tmp_path):
    flight = make_flight()
    flight["time"][500:] += np.timedelta64(60, "s")
    flight["quality"][500] = Quality.AFTER_GAP
    flight["time"][470] = flight["time"][0]
    flight["quality"][470] = Quality.BAD_TIME
    (warning,) = export_detections(flight, tmp_path / "out.evl")
    assert "at 1 pulses without a good time" in warning
    line = read_line(tmp_path / "out.evl")
    time, good = pd.to_datetime(line["time"]).values, (line["status"] == "3").values
    expected = flight.isel(pulse=np.setdiff1d(np.arange(450, 600), [470]))
    assert (np.diff(time) > np.timedelta64(0, "ns")).all()
    assert (abs(time[good] - expected["time"].values) <= TENTH_MS).all()
    np.testing.assert_allclose(line["depth"][good], expected["bottom_depth"], atol=1e-3)
    assert line["depth"][~good].tolist() == [-10000.99] * 4
    in_gap = (time > flight["time"].values[499] + TENTH_MS) & (time < flight["time"].values[500])
    assert (in_gap & ~good).sum() == 2


def test_a_flight_with_nothing_in_it_gives_files_that_open(tmp_path):
    flight = make_flight(3, [])
    for suffix in ("csv", "geojson", "evr"):
        assert export_detections(flight, tmp_path / f"out.{suffix}") == []
    assert "no bottom" in export_detections(flight, tmp_path / "out.evl")[0]
    assert "top_m" in pd.read_csv(tmp_path / "out.csv")
    assert geopandas.read_file(tmp_path / "out.geojson")["kind"].tolist() == ["track"]
    assert echoregions.read_evr(str(tmp_path / "out.evr")).data.empty
    assert set(read_line(tmp_path / "out.evl")["status"]) == {"0"}


def test_an_unknown_format_is_refused_with_the_choices(tmp_path):
    with pytest.raises(OutputError, match=r"out\.xlsx.*\.csv, \.geojson, \.evr, \.evl"):
        export_detections(make_flight(), tmp_path / "out.xlsx")


def test_the_command_honours_a_review_and_leaves_its_inputs_alone(cli, tmp_path):
    path = save(make_flight(), tmp_path / "flight.nc")
    verdicts = write_verdicts(tmp_path / "v.csv", make_flight(), {1: {"verdict": "reject"}})
    before = path.read_bytes(), verdicts.read_bytes()
    run = cli("export", path, "-o", tmp_path / "out.csv", "--review", verdicts)
    assert run.returncode == 0
    assert "1 rejected" in run.stdout
    assert [row["detection"] for row in rows_of(tmp_path / "out.csv")] == ["0", "2", "3"]
    refused = cli("export", path, "-o", verdicts, "--review", verdicts)
    assert refused.returncode == 1
    assert "would overwrite an input" in refused.stderr
    assert (path.read_bytes(), verdicts.read_bytes()) == before
