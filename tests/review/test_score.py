import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fishlidar
from fishlidar import InputError, Kind
from fishlidar.detection import score
from fishlidar.formats import read_labels
from tests.cases.floe_files import write_floe
from tests.synthetic import SPACING_M, school, water

NOAA = (
    "time, lon, lat, length, depth, shot1, shot2, top_sample,bot_sample, file, number,\n"
    "19.7,-88.8,30.0,13.4,2.5,100,111,94,130,C:\\raw data\\FL1.PNG,6,g\n"
    "19.7,-88.8,30.0,13.4,2.5,300,311,230,260,C:\\raw data\\FL1.PNG,6,g\n"
    "19.7,-88.8,30.0,13.4,2.5,300,311,94,130,C:\\raw data\\FL2.PNG,7,g\n"
)


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """Schools from 5 to 9 m at pulses 100, 300 and 500."""
    folder = tmp_path_factory.mktemp("score")
    schools = [school(first, 12, 5, 9, 1) for first in (100, 300, 500)]
    image = write_floe(water(750, *schools, shot=0.05), folder / "FL1.png")
    return fishlidar.process(image, folder / "flight.nc")


def scored(flight, text, encoding="utf-8"):
    labels = flight.with_name("labels.csv")
    labels.write_bytes(text.encode(encoding))
    with fishlidar.open_detections(flight) as detections:
        return score(detections, read_labels(labels))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (NOAA, "utf-8"),
        (NOAA.replace("\n", "\r\n"), "utf-16"),
        ("Schools, 24 Sept\n\n" + NOAA.replace(",", ";").replace(".8;", ",8;"), "utf-8-sig"),
    ],
)
def test_noaas_table_as_people_save_it(flight, text, encoding):
    result = scored(flight, text, encoding)
    tally = result.kinds[Kind.SCHOOL]
    assert (tally.recall, tally.precision, result.outside) == (0.5, pytest.approx(1 / 3), 1)
    assert tally.false_alarms_per_km == pytest.approx(2 / (0.75 * SPACING_M), rel=0.01)
    assert result.unlabelled.tolist() == [False, True, True]


def test_labels_by_time_and_by_pulse_and_without_depths(flight):
    by_time = "kind,start_time,end_time\nSchool,2011-09-24T19:00:10Z,2011-09-24T19:00:11Z\n"
    assert scored(flight, by_time).matches["detection"].tolist() == [1]
    result = scored(flight, "kind,first_pulse,last_pulse,top_m,bottom_m\nsingle,505,505,-6,-6\n")
    assert (result.kinds[Kind.SINGLE].found, result.kinds[Kind.SINGLE].found_as_other) == (0, 1)
    assert result.kinds[Kind.SCHOOL].unlabelled == 2


def test_a_flight_labelled_as_empty(flight):
    tally = scored(flight, "kind,first_pulse,last_pulse\n").kinds[Kind.SCHOOL]
    assert np.isnan(tally.recall) and tally.unlabelled == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("kind,first_pulse,last_pulse\nwhale,1,2", "line 2: kind is 'whale'"),
        ("kind,first_pulse,last_pulse\nschool,9,2", "line 2: the label ends before"),
        ("kind,first_pulse,last_pulse\nschool,1,5,2,5", "line 2: 5 cells"),
        ("format_version,kind,first_pulse,last_pulse\n2,school,1,2", "upgrade"),
        ("file,shot1,shot2\na.png,1,2", "lacks top_sample"),
        (NOAA.replace("FL1", "FL3"), "lies in the flight"),
        (NOAA.replace("19.7,-88.8,30.0,13.4,2.5", "19,7,-88,8,30,0,13,4,2,5"), "line 2"),
    ],
)
def test_bad_labels_name_the_file_and_the_cause(flight, text, cause):
    with pytest.raises(InputError, match=f"labels.csv.*{cause}"):
        scored(flight, text)


@given(st.integers(0, len(NOAA) - 1), st.text('0-.,;"\n\\e9', max_size=3), st.integers(0, 4))
def test_garbled_labels_never_crash(flight, at, inserted, removed):
    try:
        tally = scored(flight, NOAA[:at] + inserted + NOAA[at + removed :]).kinds[Kind.SCHOOL]
    except InputError as error:
        assert "labels.csv" in str(error)
    else:
        assert tally.found <= tally.labelled <= 3


def test_the_command(flight, cli):
    labels = flight.with_name("noaa.csv")
    labels.write_text(NOAA)
    assert json.loads(cli("score", flight, labels, "--json").stdout)["school"]["recall"] == 0.5
    listed = cli("score", flight, labels, "--list").stdout
    assert f"missed school: {labels}, line 3" in listed
    assert "unlabelled school: detection 2 at 19:00:16" in listed
