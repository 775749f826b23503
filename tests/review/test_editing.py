"""Edits of the demo flight, whose five schools are known."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fishlidar
from fishlidar import InputError, Kind, OutputError, Settings
from fishlidar.core.outlines import Outlines
from fishlidar.review import apply_review
from fishlidar.survey import SurveySettings, estimate_survey
from tests.review.conftest import Session, box, drawn_of, row_at
from tests.synthetic import found


def trace(flight, row):
    """A detection's own outline, as the page would send it."""
    return (Outlines(flight)[row].polygon() + np.array([0.5, 0])).tolist()


@pytest.mark.parametrize("pulse", [68, 240, 592])
def test_a_school_drawn_as_it_was_detected_measures_the_same_and_counts_once(edit, flight, pulse):
    row = row_at(flight, pulse)
    edit("draw", points=trace(flight, row), exact=True)
    reviewed = edit.saved()
    [drawn], detected = drawn_of(reviewed).itertuples(), found(flight).loc[row]
    assert len(found(reviewed)) == len(found(flight)) and drawn.kind == Kind.SCHOOL
    assert drawn.echo == pytest.approx(detected["echo"], rel=0.03)
    assert (drawn.length, drawn.area) == pytest.approx(
        detected[["length", "area"]].tolist(), rel=0.02
    )
    assert np.isnan(drawn.score) and "1 redrawn" in reviewed.attrs["review"]


def test_without_the_inputs_the_stored_picture_is_measured_and_that_is_said(recorded, tmp_path):
    shutil.copytree(recorded / "raw", tmp_path / "here")
    path = fishlidar.process(tmp_path / "here", tmp_path / "flight.nc")
    (tmp_path / "here").rename(tmp_path / "moved")
    with fishlidar.open_detections(path) as flight:
        edit, row = Session(flight, tmp_path / "r.json"), row_at(flight, 68)
        edit("draw", points=trace(flight, row))
        reviewed = edit.saved()
        assert drawn_of(reviewed)["echo"].item() == pytest.approx(
            found(flight)["echo"][row], rel=0.05
        )
        assert "from the stored picture" in reviewed.attrs["review"]
        # A file of the same name and other content is not the input.
        shutil.copytree(tmp_path / "moved", tmp_path / "here")
        assert "stored picture" not in edit.saved().attrs["review"]
        with next((tmp_path / "here").glob("*.nc")).open("ab") as file:
            file.write(b"\0")
        assert "stored picture" in edit.saved().attrs["review"]


def test_the_halves_of_a_split_add_up_and_merge_again(edit, flight):
    row = row_at(flight, 240)
    whole = found(flight).loc[row]
    left, right = edit("split_along", row, points=[(240, 15), (240, 25)])
    halves = drawn_of(edit.saved())
    assert halves["first_pulse"].tolist() == [whole["first_pulse"], 240]
    assert halves["echo"].sum() == pytest.approx(whole["echo"], rel=0.08)
    [merged] = edit("merge", left, right)
    assert drawn_of(edit.saved())["echo"].item() == pytest.approx(whole["echo"], rel=0.03)
    edit("split_down", merged, points=[(200, 19), (280, 19)])
    upper, lower = drawn_of(edit.saved()).itertuples()
    assert (upper.bottom, lower.top) == (19, 19)
    assert upper.echo + lower.echo == pytest.approx(whole["echo"], rel=0.05)
    edit("revert", merged)
    xr.testing.assert_equal(edit.saved()["detection_echo"], flight["detection_echo"])


def test_an_outline_is_extended_trimmed_and_stretched(edit, flight):
    def extent():
        return drawn_of(edit.saved())[
            ["first_pulse", "last_pulse", "top", "bottom"]
        ].values.tolist()

    [row] = edit("stretch", row_at(flight, 68), points=box(55, 85, 3, 10))
    assert extent() == [[55, 84, 3, 10]]
    [row] = edit("extend", row, points=box(80, 95, 5, 12))
    assert extent() == [[55, 94, 3, 12]]
    [row] = edit("trim", row, points=box(40, 100, 8, 20))
    assert extent() == [[55, 94, 3, 8]]
    # Moved right off its detection, it still takes that one's place.
    [row] = edit("stretch", row, points=box(100, 120, 3, 8))
    assert len(found(edit.saved())) == len(found(flight))
    edit("judge", row, verdict="reject")
    assert len(found(edit.saved())) == len(found(flight)) - 1


def test_a_target_drawn_where_one_was_rejected_is_not_rejected_with_it(edit, flight):
    row = row_at(flight, 68)
    edit("judge", row, verdict="reject")
    edit("draw", points=trace(flight, row))
    assert len(drawn_of(edit.saved())) == 1


def test_a_drawn_layer_leaves_the_fish_within_it(edit, flight):
    edit("draw", points=box(20, 200, 2, 15))
    reviewed = edit.saved()
    assert drawn_of(reviewed)["kind"].tolist() == [Kind.LAYER]
    assert len(found(reviewed, Kind.SCHOOL)) == len(found(flight, Kind.SCHOOL))


def test_a_corrected_bottom_removes_what_lies_under_it(edit, flight):
    edit("bottom", points=[(200, 14), (280, 10)])
    reviewed = edit.saved()
    np.testing.assert_allclose(reviewed["bottom_depth"][[200, 279]], [13.975, 10.025], atol=0.01)
    assert (reviewed["penetration_depth"][200:280] <= 14).all()
    assert reviewed["detection_limit"][14].sel(depth=slice(14, None)).isnull().all()
    assert len(found(reviewed, Kind.SCHOOL)) == len(found(flight, Kind.SCHOOL)) - 1
    assert "1 under the bottom" in reviewed.attrs["review"]
    with pytest.raises(InputError, match=r"no searched water|under the bottom"):
        edit("draw", points=box(220, 230, 18, 22))
    edit("reset", points=[(190, 0), (290, 0)])
    xr.testing.assert_equal(edit.saved()["bottom_depth"], flight["bottom_depth"])
    edit("no_bottom", points=[(600, 0), (650, 0)])
    assert (
        edit.saved()["bottom_depth"][598:652].isnull().values.tolist()
        == [0] * 2 + [1] * 50 + [0] * 2
    )


def test_a_target_drawn_under_the_detected_bottom_is_kept_and_owned_up_to(edit):
    edit("draw", points=box(640, 660, 22, 26))
    assert "lie under the detected bottom: 1" in edit.saved().attrs["review"]


def test_marks_reach_the_survey_the_score_and_the_export(edit, flight, recorded, cli, tmp_path):
    edit("bad_data", points=[(40, 0), (100, 0)])
    edit("off_effort", points=[(130, 0), (160, 0)])
    before, after = (estimate_survey(flight, reviews=given).index for given in ([], [edit.path]))
    assert before["schools_seen"] - after["schools_seen"] == 2
    assert before["effort_km"] - after["effort_km"] == pytest.approx(90 * 80 / 30e3, rel=0.01)
    assert edit.saved()["alpha"][40:100].isnull().all()

    given = recorded / "flight.nc", recorded / "raw" / "truth.csv", "--review", edit.path
    scored = json.loads(cli("score", *given, "--json").stdout)
    assert (scored["school"]["labelled"], scored["school"]["found"]) == (4, 4)
    assert scored["school"]["searched_km"] == pytest.approx(660 * 80 / 30e3, rel=0.01)
    cli("export", given[0], "-o", tmp_path / "out.csv", *given[2:])
    schools = pd.read_csv(tmp_path / "out.csv").query("kind == 'school'")
    assert np.flatnonzero(schools["off_effort"]).tolist() == [0]


def test_names_and_classes_of_ones_own_decide_what_a_survey_counts(edit, flight):
    edit("judge", row_at(flight, 68), verdict="accept", species="Sardine")
    edit("judge", row_at(flight, 240), verdict="accept", kind="other", species="jellyfish")
    edit("judge", row_at(flight, 68), note="dense")
    assert found(edit.saved()).query("accepted")[["species", "note"]].values.tolist() == [
        ["Sardine", "dense"],
        ["jellyfish", ""],
    ]

    def survey(*names):
        return estimate_survey(flight, SurveySettings(only_species=names), reviews=[edit.path])

    every = survey()
    assert every.index["schools_seen"] == estimate_survey(flight).index["schools_seen"] - 1
    assert any("sardine 1" in warning for warning in every.warnings)
    assert survey("sardine").schools["species"].tolist() == ["Sardine"]
    assert any("No target is named herring" in warning for warning in survey("herring").warnings)


def test_commands_warn_of_a_review_that_they_were_not_given(edit, recorded, cli, tmp_path):
    edit("off_effort", points=[(130, 0), (160, 0)])
    path = shutil.copy(recorded / "flight.nc", tmp_path)
    assert any("was not given" in one for one in estimate_survey(path).warnings)
    assert not any("not given" in one for one in estimate_survey(path, reviews=[tmp_path]).warnings)
    for command in (("export", path, "-o", tmp_path / "a.csv"), ("report", path)):
        assert "flight.review.json was not given" in cli(*command).stderr
        assert "not given" not in cli(*command, "--review", edit.path).stderr


def test_edits_keep_their_place_in_a_part_of_the_flight_with_other_gates(edit, flight, recorded):
    edit("draw", points=[(90, 10), (130, 10), (130, 14)])
    edit("bottom", points=[(20, 40), (180, 48)])
    waveforms = fishlidar.open_waveforms(next((recorded / "raw").glob("*.nc")))
    part = waveforms.isel(pulse=slice(100, None))
    rerun = edit.saved(fishlidar.process_waveforms(part, Settings(gating={"gate_m": 0.25})))
    outline = list(Outlines(rerun))[-1]
    assert outline.pulse[[0, -1]].tolist() == [0, 29]
    np.testing.assert_allclose(outline.bottom[[0, -1]], [11.05, 13.95], atol=0.02)
    np.testing.assert_allclose(rerun["bottom_depth"][[0, 79]], [44.025, 47.975], atol=0.02)


_ALONG, _DOWN = st.floats(-20, 740), st.floats(-5, 70)
_POINTS = st.lists(st.tuples(_ALONG, _DOWN), min_size=1, max_size=4)
_ROW = st.integers(0, 9)
_ACTIONS = st.one_of(
    st.tuples(
        st.sampled_from(
            ["draw", "bottom", "no_bottom", "bad_data", "empty_water", "off_effort", "reset"]
        ),
        st.just(()),
        st.fixed_dictionaries({"points": _POINTS, "exact": st.booleans()}),
    ),
    st.tuples(
        st.sampled_from(["extend", "trim", "stretch", "split_along", "split_down"]),
        st.tuples(_ROW),
        st.fixed_dictionaries({"points": _POINTS}),
    ),
    st.tuples(st.sampled_from(["merge", "revert"]), st.tuples(_ROW, _ROW), st.just({})),
    st.tuples(
        st.just("judge"),
        st.tuples(_ROW),
        st.fixed_dictionaries({"verdict": st.sampled_from(["accept", "reject"])}),
    ),
)


@settings(max_examples=15)
@given(actions=st.lists(_ACTIONS, min_size=3, max_size=6))
def test_whatever_is_done_is_on_the_disk_and_can_be_undone_and_redone(recorded, actions):
    path = recorded / "any.json"
    for left in recorded.glob("any.json*"):
        left.unlink()
    with fishlidar.open_detections(recorded / "flight.nc") as flight:
        edit = Session(flight, path)
        edit("off_effort", points=[(1, 1)])
        states = [path.read_text("utf-8")]
        for do, rows, said in actions:
            try:
                edit(do, *rows, **said)
            except InputError:
                assert path.read_text("utf-8") == states[-1]
            states += {path.read_text("utf-8")} - {states[-1]}
        outcome = edit.editing.outcome
        np.testing.assert_array_equal(
            edit.saved()["detection_echo"], outcome.judged["detection_echo"][outcome.kept]
        )
        for step, expected in (("undo", states[-2::-1]), ("redo", states[1:])):
            # As after a restart.
            edit = Session(flight, path)
            for state in expected:
                edit(step)
                assert path.read_text("utf-8") == state


def test_a_file_changed_by_another_program_is_not_overwritten(edit, flight):
    other = Session(flight, edit.path)
    other("bad_data", points=[(10, 0), (20, 0)])
    with pytest.raises(InputError, match="changed by another program"):
        edit("off_effort", points=[(30, 0), (40, 0)])
    edit("off_effort", points=[(30, 0), (40, 0)])
    assert edit.saved()["off_effort"].sum() == 20


def test_steps_to_undo_are_forgotten_if_the_review_or_the_flight_has_changed(edit, flight):
    edit("off_effort", points=[(30, 0), (40, 0)])
    assert Session(flight, edit.path).editing.done
    assert not Session(flight.isel(detection=[1]), edit.path).editing.done
    edit.path.write_text(edit.path.read_text().replace("off_effort", "bad_data"))
    assert not Session(flight, edit.path).editing.done
    edit.path.with_name(f"{edit.path.name}.session").write_text("{")
    assert Session(flight, edit.path).editing.outcome.track.bad.any()


def test_a_verdict_leaves_a_drawn_target_in_its_row(edit):
    rows = [edit("draw", points=box(first, first + 10, 2, 5))[0] for first in (10, 110)]
    assert edit("judge", rows[0], note="mine") == rows[:1]
    assert edit("undo") == rows[:1]


def test_an_edit_that_cannot_be_saved_is_not_done(edit):
    edit.path.parent.rmdir()
    edit.path.parent.write_text("a file where the folder was")
    with pytest.raises(OutputError, match="cannot be written"):
        edit("off_effort", points=[(30, 0), (40, 0)])
    assert not edit.editing.outcome.track.off_effort.any() and not edit.editing.done


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file["drawn"][0].update(top_m=[1, 2, 3]), "equally long"),
        (lambda file: file["drawn"][0].update(top_m=[9]), "drawn target 1: bottom_m is above"),
        (lambda file: file["drawn"][0].update(pulses=10**30), "pulses"),
        (lambda file: file["drawn"][0].update(note="\ud800"), "note"),
        (lambda file: file.update(marks={}), "'marks' must be a list"),
        (lambda file: file.update(mark=[]), "did you mean 'marks'"),
    ],
)
def test_a_bad_review_is_refused_by_name_and_cause(edit, flight, change, message):
    edit("draw", points=box(20, 30, 2, 5))
    content = json.loads(edit.path.read_text("utf-8"))
    change(content)
    edit.path.write_text(json.dumps(content), "utf-8")
    with pytest.raises(InputError, match=f"flight.review.json.*{message}"):
        apply_review(flight, edit.path)


def test_detections_chosen_with_isel_keep_their_own_places(edit, flight):
    edit("draw", points=box(20, 30, 2, 5))
    some = flight.isel(detection=[6, 0])
    outlines = [one.pulse[[0, -1]].tolist() for one in Outlines(edit.saved(some))]
    assert outlines == [*found(some)[["first_pulse", "last_pulse"]].values.tolist(), [20, 29]]


@pytest.mark.parametrize(("share", "lost"), [(0.4, 0), (0.6, 1)])
def test_bad_data_takes_a_target_only_with_half_of_its_length(edit, flight, share, lost):
    school = found(flight).loc[row_at(flight, 240)]
    end = school["first_pulse"] + share * (school["last_pulse"] - school["first_pulse"] + 1)
    edit("bad_data", points=[(school["first_pulse"] - 5, 0), (end, 0)])
    assert len(found(edit.saved())) == len(found(flight)) - lost


def test_restoring_one_target_leaves_the_edits_of_another(edit, flight):
    [first] = edit("stretch", row_at(flight, 68), points=box(55, 85, 3, 10))
    edit("split_along", row_at(flight, 240), points=[(240, 15), (240, 25)])
    edit("revert", first)
    assert drawn_of(edit.saved())["first_pulse"].min() > 200 and len(drawn_of(edit.saved())) == 2
