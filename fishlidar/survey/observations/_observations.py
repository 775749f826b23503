"""What was searched and what was found, whether it came from detections files or from tables."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from fishlidar.survey._doubt import Doubt
from fishlidar.survey.schools._mixture import Mixture
from fishlidar.survey.schools._visibility import Visibility
from fishlidar.survey.track._strata import Strata


@dataclass
class Observations:
    intervals: pd.DataFrame
    """Lengths of track on effort; `stratum` indexes the regions. Empty if effort is unknown."""
    schools: pd.DataFrame
    singles: pd.DataFrame
    cells: pd.DataFrame
    visibility: Visibility
    strata: Strata
    fish: Mixture
    inputs: list[Path]
    other_visibilities: list[Visibility] = field(default_factory=list)
    """Each lies one independent error of a trial from `visibility`."""
    calibrated: bool = False
    calibration_cv: float = 0.0
    """Of the instrument's system constant."""
    left_out_km: dict[str, float] = field(default_factory=dict)
    lines: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Those of the plan, with the share of each that was flown."""
    accounts: list[str] = field(default_factory=list)
    """What each side input did."""
    assumptions: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    warnings: list[Doubt] = field(default_factory=list)

    @property
    def gives_fish(self) -> bool:
        """Whether echoes can be turned into numbers of fish."""
        return self.calibrated or self.fish.c is not None
