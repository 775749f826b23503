import csv
import io
import json

import numpy as np
import pytest
import xarray as xr
from matplotlib import colormaps
from PIL import Image

import fishlidar
from fishlidar.core.variables import Kind, Quality
from fishlidar.display import Editor, write_report
from fishlidar.display.report import _images
from tests.display.chromium import echogram, open_report, plotted
from tests.display.editing import Analyst
from tests.display.flights import TARGETS, make_flight, save, write_verdicts
from tests.synthetic import found

MARKUP = "</script><img src=x onerror=alert(1)><b>é"
FORMULA = "=1+1 <i>fish</i>"


def report_of(flight, folder, review=None):
    return write_report(save(flight, folder / "flight.nc"), folder / "flight.html", review)


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def listed(page, column=0):
    return page.locator(f"#list tr[data-index] td:nth-child({column + 1})").all_inner_texts()


def saved(page, path):
    with page.expect_download() as download:
        press(page, "s")
    download.value.save_as(path)
    return path


def closeup_of(page, detection):
    """Its excess, on the depth and the pulse."""
    page.wait_for_selector(f"#closeup[data-detection='{detection}']")
    grid, snr = page.evaluate("[report.closeup.closeup.grid, [...report.closeup.closeup.snr]]")
    coords = {
        "depth": grid["top"] + (np.arange(grid["rows"]) + 0.5) * grid["height"],
        "pulse": grid["first"] + np.arange(grid["columns"]) * grid["pulses"],
    }
    return xr.DataArray(np.reshape(snr, (grid["rows"], -1)), coords)


def test_a_keyboard_review_survives_a_reload_and_reaches_the_export(page, cli, tmp_path):
    flight = make_flight(names=(MARKUP, "=cmd.png")).assign_attrs(skipped_inputs=f"{MARKUP}: empty")
    path = save(flight, tmp_path / "flight.nc")
    before = path.read_bytes()
    assert cli("report", path).returncode == 0
    open_report(page, tmp_path / "flight.html")
    page.select_option("#order", "best")
    page.evaluate("scrollTo(0, 0)")
    assert listed(page) == ["3", "0", "2", "1"]

    press(page, "r")
    assert page.inner_text("#progress").startswith("0 of 4 reviewed"), "no verdict is given unseen"
    press(page, "a", "n")
    page.keyboard.insert_text(FORMULA)
    press(page, "r", "Enter", "4", "a", "u", "r", "ArrowUp", "ArrowDown")
    assert page.inner_text("#chosen").startswith("No. 1: single")
    asked = []
    page.once("dialog", lambda dialog: (asked.append(dialog.type), dialog.accept()))
    page.reload()
    assert asked == ["beforeunload"], "the analyst is warned of verdicts that are in no file"
    page.wait_for_selector("body[data-ready]")
    assert (
        page.inner_text("#progress")
        == "3 of 4 reviewed (100% of the schools' echo), not yet saved to a file"
    )
    assert listed(page, 3) == ["✓ accepted", "✓ accepted", "✗ rejected", ""]
    assert listed(page, 12)[1] == FORMULA + "r"
    assert page.inner_text("#chosen").startswith("No. 1"), "the review goes on where it stopped"
    for place in ("#files", "#skipped", "#details"):
        assert MARKUP in page.inner_text(place)
    assert page.locator("main img, main b, main i").count() == 0

    verdicts = saved(page, tmp_path / "verdicts.json")
    assert page.inner_text("#progress") == "3 of 4 reviewed (100% of the schools' echo)"
    assert cli("export", path, "-o", tmp_path / "out.csv", "--review", verdicts).returncode == 0
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        rows = [(r["detection"], r["kind"], r["review"], r["note"]) for r in csv.DictReader(file)]
    assert rows == [
        ("0", "surface_clutter", "accepted", f"'{FORMULA}r"),
        ("1", "single", "unreviewed", ""),
        ("3", "school", "accepted", ""),
    ]
    assert path.read_bytes() == before


def test_earlier_verdicts_are_shown_and_none_is_lost_on_saving(page, cli, tmp_path):
    said = {0: {"verdict": "reject", "note": MARKUP}, 1: {"verdict": "accept", "note": "gone"}}
    earlier = write_verdicts(tmp_path / "earlier.json", make_flight(), said)
    rerun = save(make_flight(targets=[(1, 102, 121, 4, 7, 2), TARGETS[3]]), tmp_path / "rerun.nc")
    run = cli("report", rerun, "-o", tmp_path / "again.html", "--review", earlier)
    assert "1 of 2 verdicts found no detection" in run.stdout
    page.add_init_script("Storage.prototype.setItem = () => { throw new Error('no room') }")
    open_report(page, tmp_path / "again.html")
    assert (listed(page, 3), listed(page, 12)) == (["", "✗ rejected"], ["", MARKUP])
    page.click("#actions .accept")
    assert page.is_visible("#no-storage")
    rows = json.loads(saved(page, tmp_path / "new.json").read_text("utf-8"))["verdicts"]
    assert [(row["verdict"], row["note"]) for row in rows] == [
        ("accept", "gone"),
        ("reject", MARKUP),
        ("accept", ""),
    ]


def test_a_long_flight_keeps_small_targets_and_can_be_zoomed_sorted_and_clicked(page, tmp_path):
    singles = [(Kind.SINGLE, n, n, 10, 11.5, 6 + n / 1e5) for n in range(500, 120_000, 1000)]
    flight = make_flight(120_000, [(Kind.SCHOOL, 60_000, 60_019, 4, 8, 9), *singles], gates=30)
    flight["quality"][30_000:30_300] = Quality.TURN
    open_report(page, report_of(flight, tmp_path))
    bright = echogram(page, "snr").sel(depth=10.75) > 7
    np.testing.assert_allclose(bright["x"][bright], [row[1] for row in singles], atol=60)
    turn = [*plotted(page, "flag_runs", "left"), *plotted(page, "flag_runs", "right")]
    assert turn == pytest.approx([30_000, 30_300], abs=110), "to a pixel"

    # The school is drawn at its depth, and a click on it chooses it.
    page.click("text=Review")
    press(page, "j", "z")
    page.wait_for_function("model('snr_image').data.dw[0] < 1000")
    assert plotted(page, "outlines", "left") == [pytest.approx(119_500, abs=3)]
    page.click("#zoom-all")
    page.wait_for_function("model('snr_image').data.dw[0] >= 120000")
    left, top, width, height = page.evaluate(
        """() => {
            const view = Bokeh.index.find_one(model("snr"));
            const {left, top} = view.el.getBoundingClientRect(), frame = view.frame.bbox;
            return [left + frame.left, top + frame.top, frame.width, frame.height];
        }"""
    )
    page.mouse.click(left + width / 2, top + height * 6 / 15)
    school = closeup_of(page, 0) > 7
    assert school["depth"][school.any("pulse")].values[[0, -1]].tolist() == [4.25, 7.75]
    assert school["pulse"][school.any("depth")].values[[0, -1]].tolist() == [60_000, 60_019]

    page.click("#list th >> text=Time")
    assert listed(page)[:2] == ["1", "2"]
    page.click("#list th >> text=Time")
    assert listed(page)[:2] == ["120", "119"]
    assert len(listed(page)) < 60
    page.select_option("#filter-kind", "school")
    assert listed(page) == ["0"]


def test_the_real_flight_is_drawn_as_it_was_processed(page, floe_detections, tmp_path):
    open_report(page, write_report(floe_detections, tmp_path / "real.html"))
    with fishlidar.open_detections(floe_detections) as flight:
        best = found(flight, Kind.SCHOOL)["echo"].idxmax()
        closeup = closeup_of(page, best)
        assert page.inner_text("#position") == f"1 of {flight.sizes['detection']}"
        assert len(plotted(page, "map_targets", "x")) == flight["detection_latitude"].count()
        assert len(plotted(page, "gaps", "x")) == 3
        box = slice(float(flight["detection_top"][best]), float(flight["detection_bottom"][best]))
        assert closeup.sel(depth=box).max() > 3
        shown, stored = echogram(page, "signal"), flight["preview_signal"]
        np.testing.assert_allclose(shown.max("x")[:40], stored.max("pulse")[:40], atol=0.03)
    assert "gain change" in page.inner_text("#quality")
    assert "detection.method" in page.inner_text("#settings")


def test_the_map_crosses_the_date_line_and_the_surface_is_painted_on_top(page, tmp_path):
    open_report(page, report_of(make_flight(longitude=179.995), tmp_path))
    assert np.ptp(plotted(page, "track", "x")) == pytest.approx(599 * 2.7 / 96_400, abs=2e-6)
    assert np.ptp(plotted(page, "map_targets", "x")) < 0.01
    picture = Image.open(io.BytesIO(page.locator("#track-plots").screenshot())).convert("RGB")
    palette = colormaps["viridis"](np.arange(256), bytes=True)[:, :3].astype(int)
    levels = [
        abs(palette - picture.getpixel((150, y))).sum(axis=1).argmin() for y in (10, 105, 205)
    ]
    assert levels[0] > 200 > levels[1] > 60 > levels[2]


def test_a_flight_with_nothing_in_it_has_a_report(page, tmp_path):
    flight = make_flight(1, [])
    unknown = ("preview_signal", "alpha", "penetration_depth", "latitude", "longitude", "time")
    for name in unknown:
        flight[name] = flight[name].where(False)
    open_report(page, report_of(flight, tmp_path))
    press(page, "a", "s")
    for words in ("Nothing was detected", "no positions", "not found"):
        assert words in page.inner_text("main")


def test_the_map_follows_the_review(page, tmp_path):
    open_report(page, report_of(make_flight(), tmp_path))
    page.add_style_tag(content="body { padding-bottom: 100vh }")
    page.click("nav >> text=Review")
    press(page, "r")
    page.click("nav >> text=Summary")
    page.wait_for_function("model('map_targets').data.x.length == 3")
    assert page.inner_text("#counts").split()[:2] == ["1", "school"]


def test_a_closeup_shows_nothing_from_beyond_a_gap():
    flight = make_flight(targets=[(1, 295, 298, 4, 8, 1), (1, 301, 400, 4, 8, 1)], names="ab")
    before, after = _images.report_images(flight, 10**7)["closeups"]
    assert (before["first"] + before["columns"], after["first"]) == (300, 300)


def test_closeups_shrink_to_fit_the_budget():
    flight = make_flight(6000, [(1, n, n + 9, 4, 8, 1) for n in range(0, 5900, 50)])
    roomy = _images.report_images(flight, 10**7)
    budget = len(json.dumps(roomy)) - len(json.dumps(roomy["closeups"])) // 2
    tight = _images.report_images(flight, budget)
    assert len(json.dumps(tight)) <= 1.02 * budget
    assert len(tight["closeups"]) == 118


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("flight.nc", "overwrite an input"),
        ("verdicts.json", "an input"),
        ("raw.nc", "end in .html"),
    ],
)
def test_a_report_never_takes_the_place_of_data(cli, tmp_path, target, cause):
    path = save(make_flight(), tmp_path / "flight.nc")
    verdicts = write_verdicts(tmp_path / "verdicts.json", make_flight(), {})
    run = cli("report", path, "-o", tmp_path / target, "--review", verdicts)
    assert (run.returncode, cause in run.stderr) == (1, True)


@pytest.mark.parametrize("has_transmission", [True, False])
def test_attenuation_is_undone_in_the_report_and_the_editor(page, tmp_path, has_transmission):
    flight = make_flight(targets=[])
    # Beside the water's true transmission α is wrong, and must not be used.
    flight["alpha"][:] = 0.3 if has_transmission else 0.118
    if has_transmission:
        flight = flight.assign_coords(
            cell_first_pulse=("cell", [0]), cell_last_pulse=("cell", [599])
        )
        flight["transmission"][:] = np.exp(-0.24 * flight["depth"])

    def check():
        shown = echogram(page, "signal")
        water = shown.sel(depth=slice(0, 18)).median("x")
        assert water.size > 30 and water.values == pytest.approx(-6, abs=0.1)
        assert shown.sel(depth=slice(25, None)).isnull().all(), "the light does not reach there"

    open_report(page, report_of(flight, tmp_path))
    page.check("#corrected")
    page.wait_for_timeout(300)
    check()
    with Editor(str(tmp_path / "flight.nc")) as editor:
        analyst = Analyst(page, editor.url)
        page.select_option("#quantity", label="attenuation undone")
        analyst.settle()
        check()
