import pandas as pd
import pytest
from pydantic import TypeAdapter

import fishlidar
from fishlidar import Kind
from fishlidar.hil_sim import load_scene, record_scene
from fishlidar.review import Action, Editing
from tests.synthetic import found


def box(first, end, top, bottom):
    return [(first, top), (end, top), (end, bottom), (first, bottom)]


def row_at(flight, pulse, kind=Kind.SCHOOL):
    table = found(flight, kind)
    [row] = table.index[(table["first_pulse"] <= pulse) & (table["last_pulse"] >= pulse)]
    return int(row)


def drawn_of(reviewed):
    return found(reviewed).query("drawn")


def stamp(flight, pulse):
    time = flight["time"].values
    at = pd.Timestamp(time[0] + (time[1] - time[0]) * pulse)
    return at.strftime("%Y%m%d %H%M%S%f")[:-2]


@pytest.fixture(scope="package")
def recorded(tmp_path_factory):
    """The demo scene's recording and truth in `raw`, and its detections in `flight.nc`."""
    folder = tmp_path_factory.mktemp("recorded")
    scene = load_scene("demo")
    record_scene(scene, folder / "raw")
    fishlidar.process(folder / "raw", folder / "flight.nc")
    return folder


@pytest.fixture
def flight(recorded):
    with fishlidar.open_detections(recorded / "flight.nc") as opened:
        yield opened


class Session:
    """An editing session, spoken to as the page does."""

    def __init__(self, flight, path):
        self.editing, self.flight, self.path = Editing(flight, path), flight, path

    def __call__(self, do, *rows, **said):
        action = {"do": do, **({"rows": rows} if rows else {}), **said}
        return self.editing.do(TypeAdapter(Action).validate_python(action))

    def saved(self, flight=None):
        """The flight as the file on the disk leaves it."""
        return fishlidar.review.apply_review(self.flight if flight is None else flight, self.path)


@pytest.fixture
def edit(flight, tmp_path):
    return Session(flight, tmp_path / "flight.review.json")
