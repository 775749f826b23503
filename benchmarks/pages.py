"""The quick-look, the report and the editor on a six-hour flight of copies of the real files.

python -m benchmarks.pages [DETECTIONS.nc]

Chromium must be on PATH. A detections file that is given takes the place of that flight.
"""

import sys
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from playwright.sync_api import sync_playwright

import fishlidar
from fishlidar.display import save_quicklook, write_report
from fishlidar.formats import Drawn, Review, Stretches, write_review
from fishlidar.review import apply_review
from tests.cases.flights import FLOE
from tests.cases.floe_files import long_flight
from tests.display.chromium import OfflinePage, find_chromium, launch, open_report
from tests.display.editing import Analyst, serve

FILES, RINGS = 328, 1000
PAINTED = "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
times = {}


@contextmanager
def timed(name, page=None):
    started = time.perf_counter()
    yield
    if page:
        page.evaluate(PAINTED)
    times.setdefault(name, []).append(time.perf_counter() - started)


def report(page, flight, folder):
    with timed("drawing the quick-look"):
        save_quicklook(flight, folder / "long.png")
    with timed("writing the report"):
        path = write_report(flight, folder / "long.html")
    print(f"the report is {path.stat().st_size / 1e6:.0f} MB")
    for _ in range(3):
        page.goto("about:blank")
        with timed("opening the report", page):
            open_report(page, path)


def editor(page, flight, folder, pulses):
    random = np.random.default_rng(0)
    for _ in range(3):
        page.goto("about:blank")
        with timed("editor: from the command to the first picture", page):
            server, url = serve(flight, "--review", folder / "long.review.json")
            with timed("editor: of that, in the browser", page):
                analyst = Analyst(page, url)
        try:
            for quantity in ("cross", "co"):
                page.select_option("#quantity", quantity)
                analyst.settle()
                for first in random.integers(pulses - 1000, size=10).tolist():
                    with timed(f"editor: moving anywhere, {quantity} channel", page):
                        analyst.look_at(first, first + 1000)
            page.select_option("#quantity", "cross")
            with timed("editor: the whole flight", page):
                analyst.look_at(0, pulses)
            first = 11_879 * int(random.integers(pulses // 11_879)) + 4600
            analyst.look_at(first, first + 300)
            analyst.press("d")
            for start in (first + 50, first + 100):
                places = (start, 2), (start + 20, 5)
                with timed("editor: drawing a target, with its saving", page):
                    analyst.drag(*places, shift=True)
            with timed("editor: a verdict, with its saving", page):
                analyst.press("3")
        finally:
            server.kill()
            server.communicate()


def ringed(flight, path):
    """A review with rings spread evenly along the flight."""
    with fishlidar.open_detections(flight) as opened:
        stretch, last = Stretches(opened), opened.sizes["pulse"] - 100
        rings = [
            Drawn(**dict(stretch(first, first + 19)), top_m=[1], bottom_m=[5], kind="school")
            for first in np.linspace(100, last, RINGS).astype(int)
        ]
    write_review(Review(drawn=rings), path)
    return path


def editor_with_rings(page, flight, folder):
    review = ringed(flight, folder / "rings.review.json")
    for when in ("first", "again", "again", "again"):
        page.goto("about:blank")
        with timed(f"editor, {RINGS:,} rings: opening, {when}", page):
            server, url = serve(flight, "--review", review)
            analyst = Analyst(page, url)
        try:
            with timed(f"editor, {RINGS:,} rings: measuring, {when}"):
                page.wait_for_function("!editor.state.isMeasuring", timeout=600_000, polling=500)
            analyst.press("j", "j")
            for _ in range(5):
                with timed(f"editor, {RINGS:,} rings: a verdict, and the next", page):
                    analyst.press("a")
        finally:
            server.kill()
            server.communicate()
    with (
        timed(f"applying a review of {RINGS:,} rings"),
        fishlidar.open_detections(flight) as opened,
    ):
        apply_review(opened, review)


def main():
    with TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folder = Path(scratch)
        if len(sys.argv) > 1:
            flight = Path(sys.argv[1])
        else:
            files = long_flight(sorted(FLOE.glob("*.png")), folder / "long", FILES)
            flight = fishlidar.process(files, folder / "long.nc")
        with fishlidar.open_detections(flight) as opened:
            pulses = opened.sizes["pulse"]
            print(f"{pulses:,} pulses, {opened.sizes['detection']:,} detections")
        offline = OfflinePage(launch(playwright, find_chromium()))
        report(offline.page, flight, folder)
        editor(offline.page, flight, folder, pulses)
        editor_with_rings(offline.page, flight, folder)
    for name, taken in times.items():
        print(f"{name:48} {min(taken):5.2f} to {max(taken):5.2f} s, median {np.median(taken):.2f}")
    if offline.problems:
        sys.exit(f"a page failed: {offline.problems}")


if __name__ == "__main__":
    main()
