"""The settings of `plan lines`."""

import datetime as dt
import math
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fishlidar.core.model import Model

_AMOUNTS = ("cv", "spacing_km", "km", "hours")


class LineSettings(Model):
    """Each is the option of `fishlidar plan lines` of the same name."""

    strata: Path
    strata_name: str | None = None
    no_fly: Path | None = None
    cv: float | None = Field(default=None, gt=0, le=5)
    spacing_km: float | None = Field(default=None, gt=0)
    km: float | None = Field(default=None, gt=0)
    hours: float | None = Field(default=None, gt=0)
    earlier: Path | None = None
    cv_of: Literal["schools", "echo"] = "schools"
    pilot_km: float | None = Field(default=None, gt=0)
    pilot_schools: int | None = Field(default=None, ge=1)
    dispersion: float = Field(default=3.0, gt=0)
    q_cv: float | None = Field(default=None, ge=0)
    calibration_cv: float = Field(default=0.0, ge=0)
    design: Literal["parallel", "random", "zigzag"] = "parallel"
    bearing: float | None = Field(default=None, ge=-360, le=360)
    seed: int = Field(ge=0)
    airfield: tuple[float, float] | None = None
    speed_m_s: float = Field(default=80.0, ge=1, le=350)
    turn_deg_s: float = Field(default=3.0, ge=0.1)
    run_in_km: float = Field(default=1.0, ge=0, le=50)
    endurance_h: float | None = Field(default=None, gt=0)
    date: dt.datetime | dt.date | None = None
    bathymetry: Path | None = None

    @field_validator("date", mode="before")
    @classmethod
    def _a_day_alone_is_not_its_midnight(cls, text: Any) -> Any:
        if not isinstance(text, str):
            return text
        try:
            return (dt.datetime if ":" in text else dt.date).fromisoformat(text)
        except ValueError:
            raise ValueError("write it as 2025-06-01, or as 2025-06-01T03:00 in UTC") from None

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        has_pilot = self.pilot_km is not None
        latitude, longitude = self.airfield or (0, 0)
        for is_wrong, advice in (
            (
                sum(getattr(self, key) is not None for key in _AMOUNTS) != 1,
                "give one of --cv, --spacing-km, --km and --hours",
            ),
            (
                has_pilot != (self.pilot_schools is not None),
                "give --pilot-km and --pilot-schools together",
            ),
            (has_pilot and self.earlier, "give --earlier or a pilot's counts, not both"),
            (
                self.cv and not (has_pilot or self.earlier),
                "--cv needs --earlier, or else --pilot-km and --pilot-schools",
            ),
            (self.cv_of == "echo" and not self.earlier, "--cv-of echo needs --earlier"),
            (
                abs(latitude) > 90 or abs(longitude) > 360,
                "--airfield is a latitude and then a longitude, in degrees",
            ),
        ):
            if is_wrong:
                raise ValueError(advice)
        return self

    @property
    def km_per_hour(self) -> float:
        return 3.6 * self.speed_m_s

    @property
    def turn_radius_km(self) -> float:
        return self.speed_m_s / math.radians(self.turn_deg_s) / 1e3

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.strata, self.no_fly, self.bathymetry) if path]
