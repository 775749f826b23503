import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fishlidar import InputError
from fishlidar.formats.tables._table import read_table, write_table

CLEAN = "name,area_m2\nÅlesund,1.234\nB,2500.5\n"


def table_of(tmp_path, content, *column_sets, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, *(column_sets or [["name", "area_m2"]]), **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("area_m2", "Area (m²)").encode("cp1252"),
        CLEAN.replace("\n", "\n-,[m^2]\n", 1),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "name;area_m2\nÅlesund;1,234\nB;2.500,5\n",
        "sep=|\nname|area_m2\nÅlesund|1.234\nB|2 500.5",
        'name,area_m2\nÅlesund,"1,234"\nB,"2500,5"\n',
        'name,area_m2\nÅlesund,1.234\nB,"2,500.5"\n',
        'Catches; "autumn, 2011\n\n,,\n Name , Area (m²),\n\nÅlesund , 1.234,\n,,\n "B" ,2500.5,\n',
        "name,area_m2\nÅlesund,1.234\n# next day\nname,area_m2\nB,2.5005E+03\n",
    ],
)
def test_saved_forms_read_as_the_clean_file(tmp_path, content):
    table = table_of(tmp_path, content)
    assert table.text("name") == ["Ålesund", "B"]
    assert table.numbers("area_m2").tolist() == [1.234, 2500.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,area_m2\nМурманск,1\n".encode("cp1251"), "line 2.*legacy code page"),
        (CLEAN.encode() + "Å,1".encode("cp1252"), "line 4.*legacy code page"),
        ("name,area_m2\n,km²\nA,1\n", "units gives area_m2 in km2"),
        ("name;area_m2\nA;1.234\nB;17\n", "line 2.*ambiguous.*1.2340 or 1234"),
        ('name,area_m2\nA,17\nB,"1,234"\n', "line 3.*ambiguous"),
        ("name,area_m2\nA,1,5\n", "line 2: 3 cells under a header of 2"),
        ("title\nname,aera_m2\nA,1\n", "line 2: the header lacks area_m2"),
        ("A,1\n", "no header found"),
        ("\n", "empty"),
        ("name,area_m2\n", "no rows"),
        ("name,area_m2\n\nA,\n", "line 3: area_m2 has no value"),
        ("name,area_m2\nA,12 m2\n", "line 2.*not a number"),
        ("name,area_m2\nA,1e999\n", "line 2.*not a number"),
        ("name,area_m2\nA,−3\n", "line 2.*more than 0"),
        ('name,area_m2\nA,1\n"B,2\nC,3\n', "line 3.*never closed"),
        ("name,area_m2\nA,1\nTotal,1\n", "line 3.*totals"),
        ("name,area_m2,Area m2\nA,1,2\n", "2 columns are named"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        table_of(tmp_path, content).numbers("area_m2", above=0)


@pytest.mark.parametrize(
    "cell", ["88°53.07'W", "W 88 53.07", "-88:53:04.2", "88° 53′ 4,2″ w", "88.8845W", "−88,8845"]
)
def test_degrees_and_minutes(tmp_path, cell):
    table = table_of(tmp_path, f"id;Start lon\n1;{cell}\n", ["start_lon"])
    assert table.numbers("start_lon") == pytest.approx([-88.8845])


@pytest.mark.parametrize("cell", ["88 61 W", "-88 53 W", "88 53 N", "88.5 30"])
def test_an_impossible_angle_is_refused(tmp_path, cell):
    with pytest.raises(InputError, match="line 2"):
        table_of(tmp_path, f"id,lon\n1,{cell}\n", ["lon"]).numbers("lon")


def test_a_name_in_two_letter_cases_is_one_name(tmp_path):
    table = table_of(tmp_path, "name,area_m2\nHerring,1\nHERRING ,2\nsprat,3\n")
    assert table.names("name") == ["Herring", "Herring", "sprat"]


def test_noaa_labels_choose_their_column_set(floe):
    sets = (["file", "shot1", "shot2", "top_sample"], ["file", "shot1", "depth1"], ["file", "shot"])
    schools, layers, singles = (
        read_table(floe / f"{name}.csv", *sets) for name in ("schools", "layers", "singles")
    )
    assert (schools.layout, layers.layout, singles.layout) == (0, 1, 2)
    assert schools.integers("shot1").tolist() == [683, 706, 873, 898, 962]
    assert layers.numbers("depth1")[0] == -3.01087
    assert singles.numbers("depol")[0] == 0.097


def test_times_become_utc_and_local_forms_are_refused(tmp_path):
    table = table_of(tmp_path, "t,u\n2011-09-24 21:43:03.5+02:00,01/02/2011 10:00\n", ["t"])
    assert table.times("t")[0] == np.datetime64("2011-09-24T19:43:03.5")
    assert np.isnat(table.times("absent", optional=True)).all()
    with pytest.raises(InputError, match="line 2: u is '01/02/2011 10:00'"):
        table.times("u")


def test_formulas_are_written_as_text_and_negative_numbers_as_numbers(tmp_path):
    write_table(tmp_path / "t.csv", pd.DataFrame({"note": ["=1+1", "@A1"], "x": [-1.5, np.nan]}))
    assert (tmp_path / "t.csv").read_text("utf-8") == "note,x\n'=1+1,-1.5\n'@A1,\n"


@given(
    st.lists(
        st.tuples(
            st.floats(allow_nan=False, allow_infinity=False),
            st.text("ab=+-@',;\"\n#é", max_size=6).map(str.strip),
        ),
        min_size=1,
    )
)
def test_what_is_written_reads_back(tmp_path, rows):
    write_table(tmp_path / "t.csv", pd.DataFrame(rows, columns=["x", "note"]))
    table = read_table(tmp_path / "t.csv", ["x", "note"])
    assert list(zip(table.numbers("x"), table.text("note", optional=True), strict=True)) == rows
