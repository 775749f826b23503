"""Echoview's files as reviews. They are written here from the formats' description."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fishlidar
from fishlidar import InputError, Kind
from fishlidar.formats import export_detections
from fishlidar.review import apply_review, review_files, share_reviews
from tests.review.conftest import box, row_at, stamp
from tests.synthetic import found


def regions(path, flight, *boxes, encoding="utf-8-sig"):
    """Each box is its first and last pulse, top, bottom, class and Echoview's type."""
    lines = ["EVRG 7 13.0.378.44817", str(len(boxes))]
    for number, (first, last, top, bottom, name, kind) in enumerate(boxes, 1):
        start, end = stamp(flight, first - 0.5), stamp(flight, last + 0.5)
        lines += ["", f"13 4 {number} 0 3 -1 1 {start} {top} {end} {bottom}", "0", "0", name]
        lines += [f"{start} {top} {start} {bottom} {end} {bottom} {end} {top} {kind}", "Region"]
    path.write_text("\r\n".join(lines) + "\r\n", encoding, newline="")
    return path


def test_a_region_adds_a_target_or_replaces_the_one_that_it_covers(flight, tmp_path):
    boxes = [
        (10, 25, 3, 6, "Schools", 1),
        (50, 85, 3, 10, "herring", 1),
        (110, 110, 2, 4, "single", 1),
    ]
    reviewed = apply_review(flight, regions(tmp_path / "a.EVR", flight, *boxes, encoding="utf-16"))
    drawn = found(reviewed).query("drawn")
    assert drawn[
        ["first_pulse", "last_pulse", "top", "bottom", "kind", "species"]
    ].values.tolist() == [
        [10, 25, 3, 6, Kind.SCHOOL, ""],
        pytest.approx(
            [
                *found(flight).loc[0, ["first_pulse", "last_pulse", "top", "bottom"]],
                Kind.SCHOOL,
                "herring",
            ],
            abs=0.1,
        ),
        [110, 110, 2, 4, Kind.SINGLE, ""],
    ]
    assert len(found(reviewed)) == len(found(flight)) + 2
    assert drawn["echo"].iloc[1] == pytest.approx(found(flight)["echo"][0], rel=0.1)
    assert "classes taken as species: herring" in reviewed.attrs["review"]


def test_a_no_data_region_removes_its_targets_and_at_every_depth_its_track(
    flight, recorded, cli, tmp_path
):
    boxes = [(50, 85, -9999.99, 9999.99, "Unclassified regions", 0), (200, 280, 0, 5, "", 0)]
    boxes += [(400, 420, 0, 5, "fish track", 3), (5000, 5100, 0, 5, "school", 1)]
    path = regions(tmp_path / "bad.evr", flight, *boxes)
    reviewed = apply_review(flight, path)
    assert len(found(reviewed)) == len(found(flight)) - 1
    assert np.flatnonzero(reviewed["off_effort"]).tolist() == list(range(50, 86))
    for words in ("neither analysis nor bad-data regions: 1", "outside this flight: 1"):
        assert words in reviewed.attrs["review"]
    assert (
        "set aside in review 0.096 km"
        in cli("survey", recorded / "flight.nc", "--review", path).stdout
    )


def test_a_line_corrects_the_bottom_where_it_reaches(flight, tmp_path):
    points = [(100, 40, 3), (200, 50, 1), (201, -10000.99, 0), (599, 20, 2), (620, -10000.99, 0)]
    lines = [f"{stamp(flight, pulse)} {depth} {status}" for pulse, depth, status in points]
    (tmp_path / "b.evl").write_text("\n".join(["EVBD 3 13.0", "5", *lines]))
    floor = apply_review(flight, tmp_path / "b.evl")["bottom_depth"]
    np.testing.assert_allclose(floor[101:199], np.linspace(40, 50, 101)[1:99], atol=0.02)
    assert floor[202:620].isnull().all()
    xr.testing.assert_equal(floor[621:], flight["bottom_depth"][621:])


def test_our_own_exports_of_the_real_flight_come_back_as_no_change(floe_detections, tmp_path):
    paths = [tmp_path / "own.evr", tmp_path / "own.evl"]
    with fishlidar.open_detections(floe_detections) as flight:
        for path in paths:
            export_detections(flight, path)
        reviewed = apply_review(flight, paths)
        pd.testing.assert_frame_equal(found(reviewed)[found(flight).columns], found(flight))
        assert not reviewed["bottom_corrected"].any() and not reviewed["detection_accepted"].any()


def test_a_review_goes_to_echoview_and_comes_back(edit, flight, tmp_path):
    import echoregions

    edit("draw", points=[(20, 3), (30, 2), (40, 3), (30, 7)], kind="other")
    edit("stretch", row_at(flight, 240), points=box(200, 280, 15, 25))
    edit("judge", 0, verdict="accept", species="sardine", note="two\nlines")
    edit("bad_data", points=[(130, 0), (160, 0)])
    export_detections(edit.saved(), tmp_path / "out.evr")
    read = echoregions.read_evr(str(tmp_path / "out.evr")).data
    assert read["region_class"].iloc[[0, -3, -1]].tolist() == [
        "school: sardine",
        "other",
        "bad data",
    ]
    back, columns = (
        apply_review(flight, tmp_path / "out.evr"),
        ["first_pulse", "kind", "species", "note"],
    )
    pd.testing.assert_frame_equal(found(back)[columns], found(edit.saved())[columns])
    xr.testing.assert_equal(back["bad_data"], edit.saved()["bad_data"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("EVRG", "EVBD", "not an Echoview region file"),
        ("\r\n1\r\n", "\r\n2\r\n", "line 9: the file ends too soon"),
        ("\r\n1\r\n", "\r\n0\r\n", "more regions than line 2 says"),
        ("13 4 ", "13 5 ", "line 8: the region has 5 points"),
        (" 6 1\r\n", " six 1\r\n", "line 8: .* is not a date, a time and a depth"),
    ],
)
def test_a_damaged_file_is_refused_by_line(flight, tmp_path, old, new, message):
    path = regions(tmp_path / "a.evr", flight, (10, 25, 6, 9, "school", 1))
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(InputError, match=f"a.evr.*{message}"):
        apply_review(flight, path)


def test_a_file_in_local_time_is_named_whatever_else_is_given(
    flight, recorded, cli, tmp_path, caplog
):
    late = regions(tmp_path / "late.evr", flight, (108_010, 108_025, 3, 6, "school", 1))
    good = regions(tmp_path / "good.evr", flight, (10, 25, 3, 6, "school", 1))
    begins = str(flight["time"].values[0].astype("M8[s]")).replace("T", " ")
    said = apply_review(flight, [late, good]).attrs["review"]
    assert "good.evr gave drawn 1" in said and "late.evr changes nothing" in said
    assert "late.evr changes nothing" in caplog.text and f"run from {begins} to" in caplog.text
    given = recorded / "flight.nc", "--review", late, "--review", good
    exported = cli("export", *given, "-o", tmp_path / "a.csv")
    assert exported.stderr.count("late.evr changes") == 1 and "good" not in exported.stderr
    assert "The review late.evr changes" in cli("survey", *given).stdout.partition("Warnings")[2]


def test_a_file_about_another_flight_of_the_campaign_is_no_warning(flight, tmp_path):
    later = flight.assign_coords(time=flight["time"] + np.timedelta64(1, "D"))
    paths = [
        regions(tmp_path / f"{name}.evr", one, (10, 25, 3, 6, "school", 1))
        for name, one in (("a", flight), ("b", later))
    ]
    assert share_reviews({"a": flight, "b": later}, paths) == ({"a": paths[:1], "b": paths[1:]}, [])


def test_the_files_that_macos_leaves_in_a_folder_are_passed_over(tmp_path):
    for name in ("a.review.json", "._a.review.json"):
        (tmp_path / name).touch()
    assert review_files(tmp_path) == [tmp_path / "a.review.json"]
