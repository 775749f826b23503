"""The results of a survey."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from fishlidar.formats import Region
from fishlidar.survey._settings import SurveySettings
from fishlidar.survey.outputs._layout import as_html, as_text
from fishlidar.survey.outputs._report import brief


@dataclass(frozen=True, repr=False)
class Survey:
    """The results of a survey. Read `warnings` before quoting any of them.

    Attributes
    ----------
    total : dict
        Densities and totals of the whole survey, each with `_se`, `_low` and `_high`, and each
        quantity's `_cv`, `_df` and `_moderated`, which is 1 if its limits lean on a prior for want
        of transects, and `_limits_cv`, which includes that prior. What the data do not support is
        NaN.
    strata : pandas.DataFrame
        The same for each stratum or square.
    intervals : pandas.DataFrame
        Effort, rates and densities of each length of track. Empty if the effort is unknown.
    cells : pandas.DataFrame
        The echo by interval and depth layer.
    schools : pandas.DataFrame
        Each school that was counted, with its size, its q and its biomass.
    left_out_km : dict
        Track that is off effort, by reason.
    assumptions : list of str
        What had to be assumed.
    cautions : list of str
        The warnings, then the lesser doubts.
    settings : SurveySettings
        The settings used.
    calibrated : bool
        Whether backscatter is in m⁻¹ sr⁻¹ rather than relative.
    regions : list of Region
        The outline of each row of `strata`.
    inputs : list of Path
        The files that were read.
    warnings : list of str
        Whatever could move the answer far, the gravest first.
    withheld : dict
        For each total that is NaN, the reason.
    index : dict
        Lo's index of abundance: `schools_per_km`, `singles_per_km`, `echo_per_km`, `chord_per_km`
        and `volume_per_km`, each with `_se`. Strata in the total are weighted by their areas.
    indices : pandas.DataFrame
        The index by flight and by day or night. Pooled rows are named "all".
    transects : pandas.DataFrame
        Effort, rates and densities of each transect.
    singles : pandas.DataFrame
        Each single target on effort.
    aggregations : pandas.DataFrame
        Each run of ten or more singles with no step of over 1 km.
    singles_summary : pandas.DataFrame
        Depths of singles and sizes of aggregations, by day and by night.
    depth_fits : pandas.DataFrame
        The distributions of depth behind q.
    species : pandas.DataFrame
        The biomass from the echo, shared among the species of the hauls.
    lines : pandas.DataFrame
        Each line of the plan, with the share of it that was flown.
    accounts : list of str
        What each side input did. `assumptions` holds these too.
    """

    total: dict[str, float]
    strata: pd.DataFrame
    intervals: pd.DataFrame
    cells: pd.DataFrame
    schools: pd.DataFrame
    left_out_km: dict[str, float]
    assumptions: list[str]
    cautions: list[str]
    settings: SurveySettings
    calibrated: bool
    regions: list[Region]
    inputs: list[Path]
    warnings: list[str] = field(default_factory=list)
    withheld: dict[str, str] = field(default_factory=dict)
    index: dict[str, float] = field(default_factory=dict)
    indices: pd.DataFrame = field(default_factory=pd.DataFrame)
    transects: pd.DataFrame = field(default_factory=pd.DataFrame)
    singles: pd.DataFrame = field(default_factory=pd.DataFrame)
    aggregations: pd.DataFrame = field(default_factory=pd.DataFrame)
    singles_summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    depth_fits: pd.DataFrame = field(default_factory=pd.DataFrame)
    species: pd.DataFrame = field(default_factory=pd.DataFrame)
    lines: pd.DataFrame = field(default_factory=pd.DataFrame)
    accounts: list[str] = field(default_factory=list)

    @property
    def headline(self) -> str | None:
        """The key in `total` of the biomass that is fit to lead with, if any is.

        That from area is so only with the user's own catches.
        """
        ways = ["biomass_echo_t", *(["biomass_area_t"] if self.settings.catches else [])]
        return next((way for way in ways if math.isfinite(self.total[f"{way}_per_km2"])), None)

    def __repr__(self) -> str:
        return as_text(brief(self))

    def _repr_html_(self) -> str:
        return as_html(brief(self))
