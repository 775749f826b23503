"""What the answer stands for, the screen that it is printed on, and R's version of it."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fishlidar import Kind
from fishlidar.formats import write_survey
from fishlidar.survey import SurveySettings, estimate_survey_from_tables, survey_answer
from tests.cases import few_transects
from tests.survey.flights import flight_with, survey_of
from tests.survey.test_tables import WREN_KM, WRENS, tables


@pytest.mark.parametrize(("inshore", "offshore"), [(4, 12), (12, 4)])
def test_the_index_stands_for_the_region_wherever_the_lines_are(tmp_path, inshore, offshore):
    near = np.arange(inshore + offshore) < inshore
    effort = {"stratum": np.where(near, "in", "off"), "area_km2": np.where(near, 1000, 3000)}
    counts = np.where(near, 5, 1) + np.arange(16) % 2 * 2 - 1
    result = estimate_survey_from_tables(*tables(tmp_path, [10] * 16, counts, **effort))
    variance = 0.25**2 * 0.01 / (inshore - 1) + 0.75**2 * 0.01 / (offshore - 1)
    for index in (result.index, result.indices.iloc[0]):
        assert index["schools_per_km"] == approx(0.25 * 0.5 + 0.75 * 0.1)
        assert index["schools_per_km_se"] == approx(variance**0.5)


@pytest.mark.parametrize(("unflown_deg", "rank"), [(0.01, 2), (0.9, 0)])
def test_a_dropped_stratum_ranks_by_its_area(tmp_path, unflown_deg, rank):
    def box(name, west, east):
        return "".join(
            f"{name},{at}\n" for at in (f"0.4,{west}", f"0.7,{west}", f"0.7,{east}", f"0.4,{east}")
        )

    text = "stratum,lat,lon\n" + box("a", 0.4, 0.7) + box("b", 0.7, 0.7 + unflown_deg)
    (tmp_path / "s.csv").write_text(text)
    flight = flight_with(
        *((10 * n + 5, {"top": n / 1.3, "bottom": n / 1.3 + 4}) for n in range(20))
    ).assign(detection_accepted=("detection", [True] * 20))
    result = survey_of(flight, strata=tmp_path / "s.csv", fish={"length_cm": 13}, depths="night")
    share = unflown_deg / (0.3 + unflown_deg)
    assert result.warnings[rank].startswith(f"The answer leaves out {share:.0%} of the area")
    assert len(result.warnings) == 3


@pytest.mark.parametrize("seed", range(4))
def test_the_answer_fits_one_screen_whatever_there_is_to_say(seed):
    rng = np.random.default_rng(seed)

    def sentences(word, most):
        return [f"{word}{n} " + "word " * rng.integers(90) for n in range(rng.integers(4, most))]

    result = survey_of(flight_with(50, 90, (120, {"kind": Kind.SINGLE}), spacing=3))
    assert "input0 word" in survey_answer(
        replace(result, accounts=sentences("input", 5)[:2]), "", 80
    )
    result = replace(result, warnings=sentences("warning", 9), accounts=sentences("input", 40))
    printed = survey_answer(result, "The rest.", rng.integers(20, 100))
    assert len(printed.splitlines()) <= 30 and printed.endswith("The rest.")
    assert re.findall(r"warning\d", printed) == ["warning0", "warning1", "warning2"]
    assert f"3 of {len(result.warnings)}" in printed and "Tonnes from echo" in printed


@pytest.mark.parametrize("seed", range(4))
def test_the_account_of_a_review_is_whole_or_ends_with_a_whole_clause(seed):
    rng = np.random.default_rng(seed)
    result = survey_of(flight_with(50, 90, (120, {"kind": Kind.SINGLE}), spacing=3))
    head, ends = "Review of a.nc: of 46 detections, 3 accepted", set()
    for clauses in range(0, 60, 4):
        said = "; ".join([head, *("word " * rng.integers(9) + "end" for _ in range(clauses))]) + "."
        printed = " ".join(survey_answer(replace(result, accounts=[said]), "Rest.", 80).split())
        ends.add(printed.partition(head)[2].replace(said.removeprefix(head), "."))
    assert ends == {". Rest.", "; more in the report. Rest."}


def test_four_transects_in_two_strata_get_moderated_limits_and_say_so(tmp_path):
    effort = {"stratum": list("AABB"), "area_km2": [200, 200, 2000, 2000]}
    paths = tables(tmp_path, [10] * 4, [9, 7, 1, 0], **effort)
    result = estimate_survey_from_tables(*paths, SurveySettings(swath_m=1000))
    # By hand: totals of 160 and 100 from 16 schools and 1, with variances of 20² and 100².
    priors = np.array([160**2 * (1 / 16 + 0.49 / 2), 100**2 * (1 + 0.49 / 2)])
    variance = priors.sum() * (2 + (np.array([20**2, 100**2]) / priors).sum()) / 4
    factor = np.exp(2.7764 * np.log1p(variance / 260**2) ** 0.5)
    found = [result.total[f"schools_{end}"] for end in ("low", "high", "se", "moderated")]
    assert found == approx([260 / factor, 260 * factor, np.hypot(20, 100), 1], rel=1e-4)
    assert ")*" in survey_answer(result, "", 80) and "* Moderated" in survey_answer(result, "", 80)
    wrens = tables(tmp_path, WREN_KM, WRENS)
    ordinary = estimate_survey_from_tables(*wrens, SurveySettings(swath_m=200))
    assert "*" not in survey_answer(ordinary, "", 80)


def test_equal_counts_do_not_give_limits_of_no_width(tmp_path):
    paths = tables(tmp_path, [10] * 4, [2] * 4)
    total = estimate_survey_from_tables(*paths, SurveySettings(swath_m=1000)).total
    # Eight schools are known to no better than a factor of about 2.
    assert total["schools_per_km2_high"] > 1.9 * total["schools_per_km2"]
    assert total["schools_limits_cv"] > 0.25


def test_a_large_empty_stratum_raises_the_upper_limit(tmp_path):
    def total(area_km2):
        effort = {"stratum": list("AAAAABB"), "area_km2": [100] * 5 + [area_km2] * 2}
        paths = tables(tmp_path, [10] * 7, [9, 4, 14, 6, 17, 0, 0], **effort)
        return estimate_survey_from_tables(*paths, SurveySettings(swath_m=1000)).total

    small, large = total(20), total(20_000)
    assert (large["schools"], large["schools_low"]) == approx((100, small["schools_low"]))
    # A count of 0 is at most 3.69, and each would stand for 1,000 schools.
    assert large["schools_high"] == approx(100 + 3690, rel=0.01) and small["schools_high"] < 250
    assert (small["schools_moderated"], large["schools_moderated"]) == (0, 1)


def test_a_stratum_with_one_transect_has_an_assumed_error(tmp_path):
    effort = {"stratum": list("AAAB"), "area_km2": [200] * 4}
    paths = tables(tmp_path, [10] * 4, [9, 4, 14, 6], **effort)
    result = estimate_survey_from_tables(*paths, SurveySettings(swath_m=1000))
    assert 60 < result.total["schools_low"] < 300 < result.total["schools_high"] < 1500
    # B holds 120 of the 300, and has a CV of at least √(1/6 + 0.7²).
    assert result.total["schools_limits_cv"] > 0.81 * 120 / 300
    assert "in B, so the error is partly assumed" in " ".join(result.warnings)


@pytest.mark.parametrize(("lines", "patchiness"), [([2], 1), ([2, 2], 0.6), ([2, 3, 3], 0.3)])
def test_the_limits_of_few_transects_hold_the_truth_and_can_be_used(lines, patchiness):
    found = few_transects.run(lines, patchiness, 300, seed=2)
    assert found["given_covered"] > 0.9 and found["given_width"] < min(15, found["ordinary_width"])


def test_the_error_of_the_singles_depth_is_that_among_transects(tmp_path):
    rows = {"transect": np.repeat(list("ABCD"), 50), "depth_m": np.repeat([2, 4, 6, 8], 50)}
    pd.DataFrame(rows).assign(kind="single").to_csv(tmp_path / "t.csv")
    [error] = estimate_survey_from_tables(tmp_path / "t.csv").singles_summary["depth_m_se"]
    assert error == approx(np.std([2, 4, 6, 8], ddof=1) / 2)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize("case", ["random", "systematic", "no areas", "one line"])
def test_r_reproduces_the_estimate(tmp_path, case):
    if case == "one line":
        result = survey_of(flight_with(50, 52, (300, {"length": 80})), area_km2=9, depths="night")
    else:
        effort = {"stratum": ["NA"] * 9 + ["Ø"] * 10}
        effort |= {} if case == "no areas" else {"area_km2": [2] * 9 + [5] * 10}
        settings = SurveySettings(swath_m=200, q=0.7, design=case.replace("no areas", "random"))
        result = estimate_survey_from_tables(*tables(tmp_path, WREN_KM, WRENS, **effort), settings)
    write_survey(result, tmp_path / "out")
    printed = subprocess.check_output(["Rscript", "estimate.R"], cwd=tmp_path / "out/r", text=True)
    found = [float(line.split(": ")[1]) for line in printed.splitlines()[:2]]
    assert found == approx([result.total["schools_per_km2"], result.total["schools_cv"]], rel=1e-6)
