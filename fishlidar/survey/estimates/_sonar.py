"""Misund's (1993) sonar survey: school areas to biomass, raised to statistical squares."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fishlidar.calibration import AreaRegression, sonar_ellipse_area, sonar_school_area
from fishlidar.core.arrays import Floats
from fishlidar.core.checks import checked
from fishlidar.core.constants import NAUTICAL_MILE_M
from fishlidar.core.errors import InputError
from fishlidar.formats import Table, read_table

STRIP_M = 600.0
SQUARE_NMI2 = 900.0
_SONAR_RANGE_M = (100, 300)


@dataclass(frozen=True)
class SonarSurvey:
    schools: pd.DataFrame
    squares: pd.DataFrame
    """One row for each square and species; empty without a table of effort."""
    remarks: list[str]


def searched_area_nmi2(sailed_nmi: ArrayLike, strip_m: float = STRIP_M) -> Floats:
    """SA: the distance sailed times the full width of the strip searched.

    Parameters
    ----------
    sailed_nmi : array_like
        Distance sailed, in nautical miles.
    strip_m : float, optional
        Full width of the strip searched, in m.

    Returns
    -------
    numpy.ndarray
        In square nautical miles.
    """
    strip_nmi = checked("the strip's width", strip_m, above=0) / NAUTICAL_MILE_M
    return checked("the distance sailed", sailed_nmi, above=0) * strip_nmi


def estimate_sonar_survey(
    schools: str | Path,
    effort: str | Path | None = None,
    *,
    scale_m2: float | None = None,
    regression: AreaRegression | None = None,
    strip_m: float = STRIP_M,
    sounder: str | Path | None = None,
    **sonar: Any,
) -> SonarSurvey:
    """Convert a table of schools one by one, and raise their sum in each square by RA/SA.

    Parameters
    ----------
    schools : str or Path
        A CSV file with a row for each school.
    effort : str or Path, optional
        A CSV file with `square`, `sailed_nmi` and `area_nmi2`.
    scale_m2 : float, optional
        The area of one unit of the sonar's reading, in m².
    regression : AreaRegression, optional
        From area to biomass. By default, Misund's.
    strip_m : float, optional
        Full width of the strip searched, in m.
    sounder : str or Path, optional
        A CSV file with `square`, `species` and `biomass_t`: an echo sounder's totals for the
        water below the sonar's, which are added to the sonar's.
    **sonar
        Passed to `sonar_school_area`.

    Returns
    -------
    SonarSurvey
        The tables `schools` and `squares`, and `remarks`.
    """
    table = read_table(
        schools,
        ["reading", "range_m", "beams"],
        ["apparent_area_m2", "range_m", "beams"],
        ["area_m2"],
        ["crosswise_m", "lengthwise_m", "range_m"],
    )
    if sounder and effort is None:
        raise InputError(f"{sounder}: its totals are added to those of squares, which need effort")
    area, remarks = _areas(table, scale_m2, sonar)
    biomass = (regression or AreaRegression()).biomass_kg(np.nan_to_num(area)) / 1e3
    found = pd.DataFrame(
        {
            "line": table.lines,
            "square": table.names("square", optional=effort is None),
            "species": _species(table),
            "area_m2": area,
            "biomass_t": np.where(np.isnan(area), np.nan, biomass),
        }
    )
    if effort is None:
        return SonarSurvey(found, pd.DataFrame(), remarks)
    squares = _read_effort(Path(effort), strip_m)
    if unstated := squares["area_nmi2"].isna().sum():
        remarks.append(f"Squares with no area_nmi2, taken as {SQUARE_NMI2:g} nmi²: {unstated}.")
    squares = squares.fillna({"area_nmi2": SQUARE_NMI2})
    squares["raising_factor"] = squares["area_nmi2"] / squares["searched_nmi2"]
    found["square"] = _squares_of(table, squares, effort)
    below = found[:0]
    if sounder:
        below = _read_sounder(Path(sounder), squares, effort)
        remarks.append(
            f"{Path(sounder).name} adds {below['biomass_t'].sum():,.0f} t in"
            f" {below['square'].nunique()} of {len(squares)} squares, taken to lie below the water"
            " that the sonar searched."
        )
    sums = found.groupby(["square", "species"])["biomass_t"].agg(schools="count", seen_t="sum")
    species = pd.concat([found["species"], below["species"]]).drop_duplicates()
    squares = squares.merge(species.to_frame(), how="cross")
    squares = squares.join(sums, on=["square", "species"]).fillna({"schools": 0, "seen_t": 0.0})
    squares["total_t"] = squares["seen_t"] * squares["raising_factor"]
    if sounder:
        deep = below.groupby(["square", "species"])["biomass_t"].sum().rename("sounder_t")
        squares = squares.rename(columns={"total_t": "sonar_t"})
        squares = squares.join(deep, on=["square", "species"]).fillna({"sounder_t": 0.0})
        squares["total_t"] = squares["sonar_t"] + squares["sounder_t"]
    return SonarSurvey(found, squares.astype({"schools": int}), remarks)


def _species(table: Table) -> list[str]:
    return [
        one.casefold().rstrip(".") or "unnamed" for one in table.names("species", optional=True)
    ]


def _squares_of(table: Table, squares: pd.DataFrame, effort: str | Path) -> list[str]:
    """Each row's square, as the table of effort spells it."""
    names = dict(zip(map(_square_key, squares["square"]), squares["square"], strict=True))
    for row, name in enumerate(own := table.names("square")):
        if _square_key(name) not in names:
            raise table.error(row, f"square '{name}' is not in {effort}")
    return [names[_square_key(name)] for name in own]


def _read_sounder(path: Path, squares: pd.DataFrame, effort: str | Path) -> pd.DataFrame:
    table = read_table(path, ["square", "biomass_t"])
    names = {"square": _squares_of(table, squares, effort), "species": _species(table)}
    return pd.DataFrame(names).assign(biomass_t=table.numbers("biomass_t", minimum=0))


def _areas(table: Table, scale_m2: float | None, sonar: dict[str, Any]) -> tuple[Floats, list[str]]:
    if table.layout == 2:
        return table.numbers("area_m2", above=0), ["area_m2 is taken as already corrected."]
    range_m = table.numbers("range_m", above=0)
    if table.layout == 3:
        across, along = (table.numbers(name, minimum=0) for name in ("crosswise_m", "lengthwise_m"))
        area = sonar_ellipse_area(across, along, range_m, **sonar)
    else:
        apparent_m2, beams = _apparent_m2(table, scale_m2), table.numbers("beams", above=0)
        area = sonar_school_area(apparent_m2, range_m, beams, **sonar)
    remarks = []
    if rejected := np.isnan(area).sum():
        remarks.append(f"Rejected as no larger than the sonar's own smearing: {rejected}.")
    if outside := ((range_m < _SONAR_RANGE_M[0]) | (range_m > _SONAR_RANGE_M[1])).sum():
        remarks.append(f"Kept, though outside Misund's range of 100 to 300 m: {outside}.")
    return area, remarks


def _apparent_m2(table: Table, scale_m2: float | None) -> Floats:
    if table.layout == 1:
        return table.numbers("apparent_area_m2", minimum=0)
    if scale_m2 is None:
        raise InputError(f"{table.path}: readings need the sonar's m² for each unit (--scale-m2)")
    return table.numbers("reading", minimum=0, maximum=100) * checked(
        "the scale", scale_m2, above=0
    )


def _read_effort(path: Path, strip_m: float) -> pd.DataFrame:
    table = read_table(path, ["square", "sailed_nmi"])
    names = table.names("square")
    for row in np.flatnonzero(pd.Index(map(_square_key, names)).duplicated()).tolist():
        raise table.error(row, f"square '{names[row]}' is listed twice")
    area = table.numbers("area_nmi2", optional=True, above=0)
    searched = searched_area_nmi2(table.numbers("sailed_nmi", above=0), strip_m)
    return pd.DataFrame({"square": names, "area_nmi2": area, "searched_nmi2": searched})


def _square_key(name: str) -> str:
    """A spreadsheet turns square 0916 into 916."""
    return name.casefold().lstrip("0")
