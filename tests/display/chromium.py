"""The system's Chromium, headless and kept off the network."""

import os
import shutil
from urllib.parse import urlsplit

import numpy as np
import pytest
import xarray as xr

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    # Each window would load two hidden pages for its address bar, which takes most of a second.
    # This replaces Playwright's list, so the part of it that bears on these tests follows.
    "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,SpareRendererForSitePerProcess,"
    "AvoidUnnecessaryBeforeUnloadCheckSync,DestroyProfileOnBrowserClose,PaintHolding,AimEnabled,"
    "LensOverlay,MediaRouter,NetworkTimeServiceQuerying,OptimizationHints,PreconnectToSearch",
]
TIMEOUT_MS = 60_000


def find_chromium():
    for name in ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge"):
        if found := shutil.which(name):
            return found
    reason = "the pages are tested in Chromium, and none is on PATH"
    return pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


def launch(playwright, executable):
    return playwright.chromium.launch(executable_path=executable, args=FLAGS)


class OfflinePage:
    def __init__(self, browser, width=1366, height=768):
        self.page = browser.new_context(viewport={"width": width, "height": height}).new_page()
        self.page.set_default_timeout(TIMEOUT_MS)
        self.problems = []
        self.page.on("pageerror", lambda error: self.problems.append(error.stack or str(error)))
        self.page.on("request", self._check_request)
        self.page.on("console", self._check_message)

    def _check_request(self, request):
        address = urlsplit(request.url)
        if address.scheme not in ("file", "data", "blob") and address.hostname != "127.0.0.1":
            self.problems.append(f"asked the network for {request.url}")

    def _check_message(self, message):
        # The live page is meant to go on asking a recorder that has gone.
        if message.type == "error" and "net::ERR_" not in message.text:
            self.problems.append(message.text)


def open_report(page, path):
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]")


def plotted(page, name, column):
    """A column of the Bokeh data source `name`."""
    return page.evaluate("([name, key]) => Array.from(model(name).data[key])", [name, column])


def echogram(page, name):
    """What an echogram on the page holds, on its own axes `x` and `depth`."""
    values, shape, x, y, width, height = page.evaluate(
        """name => {
            const {image, x, y, dw, dh} = model(`${name}_image`).data;
            return [Array.from(image[0]).join(), image[0].shape, x[0], y[0], dw[0], dh[0]];
        }""",
        name,
    )
    rows, columns = shape
    coords = {
        "depth": y + (np.arange(rows) + 0.5) * height / rows,
        "x": x + (np.arange(columns) + 0.5) * width / columns,
    }
    return xr.DataArray(np.array(values.split(","), float).reshape(shape), coords)
