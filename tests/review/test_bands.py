"""Bad data and empty water, at their true shapes."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.path import Path as Polygon

import fishlidar
from fishlidar import Kind
from fishlidar.formats import Bands, export_detections, read_labels
from fishlidar.review import apply_review, score
from fishlidar.survey import estimate_survey
from tests.review.conftest import box, row_at, stamp
from tests.synthetic import found


def polygons(path, flight, kind, *regions):
    lines = ["EVRG 7 13.0", str(len(regions))]
    for number, points in enumerate(regions, 1):
        corners = " ".join(f"{stamp(flight, pulse)} {depth}" for pulse, depth in points)
        lines += [
            "",
            f"13 {len(points)} {number} 0 2 -1 0",
            "0",
            "0",
            "bad",
            f"{corners} {kind}",
            "a",
        ]
    path.write_text("\n".join(lines))
    return path


def held(flight, name="bad_data"):
    bands = Bands(flight, name)
    return np.transpose([bands.holds(depth) for depth in flight["depth"].values])


@pytest.mark.parametrize("seed", range(3))
def test_any_polygons_are_taken_at_their_true_shapes_and_go_back_to_echoview(
    flight, tmp_path, seed
):
    random, regions = np.random.default_rng(seed), []
    for _ in range(3):
        turn, reach = np.sort(random.uniform(0, 2 * np.pi, 14)), random.uniform(0.2, 1, 14)
        middle = random.uniform([150, 20], [300, 35])
        regions.append(middle + np.transpose([120 * np.cos(turn), 15 * np.sin(turn)] * reach))
    reviewed = apply_review(flight, polygons(tmp_path / "a.evr", flight, 0, *regions))
    gates = np.stack(np.meshgrid(np.arange(720), flight["depth"], indexing="ij"), axis=-1)
    inside = np.any([Polygon(one).contains_points(gates.reshape(-1, 2)) for one in regions], axis=0)
    assert (held(reviewed).ravel() != inside).sum() < 0.01 * inside.sum()
    assert not reviewed["off_effort"].any()
    export_detections(reviewed, tmp_path / "b.evr")
    back = apply_review(flight, tmp_path / "b.evr")
    assert (held(back) != held(reviewed)).sum() < 0.01 * inside.sum()


def test_a_school_between_two_bands_stays_and_so_does_the_effort(edit, flight):
    edit("bad_data", points=box(0, 200, 0, 2), exact=True)
    edit("bad_data", points=box(0, 200, 10, 16), exact=True)
    reviewed = edit.saved()
    assert found(reviewed)["first_pulse"].tolist() == found(flight)["first_pulse"].drop(1).tolist()
    unknown = reviewed["detection_limit"][4].isnull() & flight["detection_limit"][4].notnull()
    assert {*np.floor(flight["depth"][unknown].values)} - {0} == {1, *range(10, 16)}
    assert reviewed["cell_excess"][4].sel(depth=12.25).isnull()
    before, after = (estimate_survey(one).index for one in (flight, reviewed))
    assert after["effort_km"] == before["effort_km"]
    xr.testing.assert_equal(reviewed["transmission"], flight["transmission"])
    part = fishlidar.select(reviewed, pulses=slice(160, 400))
    assert held(part).any(axis=1).sum() == 40
    edit("reset", points=[(0, 0), (200, 0)])
    assert "bad_data_top" not in edit.saved() and len(found(edit.saved())) == len(found(flight))


@pytest.mark.parametrize(("bottom", "lost"), [(6, 0), (7, 1)])
def test_a_band_takes_a_target_only_with_half_of_it(edit, flight, recorded, bottom, lost):
    edit("bad_data", points=box(40, 100, 1, bottom), exact=True)
    reviewed = edit.saved()
    assert len(found(reviewed)) == len(found(flight)) - lost
    assert ("lie partly in bad data" in reviewed.attrs["review"]) != lost
    labelled = score(reviewed, read_labels(recorded / "raw" / "truth.csv")).kinds[Kind.SCHOOL]
    assert labelled.labelled == 5 - lost


def test_bands_that_leave_no_lit_water_take_the_track_off_effort(edit, flight):
    lit_m = float(flight["penetration_depth"][10:30].max())
    edit("bad_data", points=box(10, 30, 0.5, 12), exact=True)
    edit("bad_data", points=box(20, 30, 11, lit_m), exact=True)
    assert np.flatnonzero(edit.saved()["off_effort"]).tolist() == list(range(20, 30))


def test_empty_water_loses_its_targets_and_keeps_its_effort(flight, tmp_path):
    reviewed = apply_review(flight, polygons(tmp_path / "a.evr", flight, 4, box(40, 100, 0, 50)))
    assert "1 in empty water" in reviewed.attrs["review"]
    before, after = (estimate_survey(one).index for one in (flight, reviewed))
    assert after["effort_km"] == before["effort_km"]
    assert after["schools_seen"] == before["schools_seen"] - 1
    assert flight["cell_excess"][4, 12] > 0 == reviewed["cell_excess"][4, 12]
    xr.testing.assert_equal(reviewed["detection_limit"], flight["detection_limit"])


@pytest.mark.parametrize("order", [1, -1])
def test_bad_data_and_off_effort_both_hold(edit, flight, order):
    for mark, end in (("bad_data", 100), ("off_effort", 120))[::order]:
        edit(mark, points=[(40, 0), (end, 0)])
    reviewed = edit.saved()
    assert (reviewed["bad_data"].sum(), reviewed["off_effort"].sum()) == (60, 80)
    assert row_at(flight, 68) not in reviewed["detection_number"]
