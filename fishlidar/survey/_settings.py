"""The settings of `survey`."""

import math
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fishlidar.core.model import Model, validate
from fishlidar.core.toml import read_toml
from fishlidar.core.variables import UNSEARCHED, Quality

_FILES = ("depth_table", "strata", "catches")
# At most one key of each group may be given.
_ALTERNATIVES = (("depths", "mean_depth_m", "depth_table"), ("square_deg", "strata", "area_km2"))
_GRAMS_PER_CM3 = 0.008


class FishSettings(Model):
    """A fish is a matt reflector. The defaults stand for a sardine."""

    length_cm: float = Field(default=13.0, ge=1, le=1000)
    weight_g: float | None = Field(default=None, gt=0, description="By default 0.008 · length_cm³.")
    reflectivity: float = Field(default=0.13, gt=0, le=1, description="At the laser's wavelength.")
    depolarisation: float = Field(
        default=0.3, gt=0, lt=1, description="Cross-polarised share of its echo."
    )
    area_ratio: float = Field(default=0.1, gt=0, le=1, description="Area from above, over length².")
    correct_shadow: bool = Field(
        default=True, description="Allow for fish shading those below them."
    )
    c: float | None = Field(
        default=None,
        gt=0,
        description="Fish per km² for each unit of echo; replaces the reflectivity law.",
    )
    calibration_cv: float = Field(
        default=0.0,
        ge=0,
        le=10,
        description="Relative error of tonnes per echo, added to the intervals.",
    )

    @property
    def tonnes(self) -> float:
        return (self.weight_g or _GRAMS_PER_CM3 * self.length_cm**3) / 1e6

    @property
    def area_m2(self) -> float:
        return self.area_ratio * (self.length_cm / 100) ** 2

    def backscatter_m2_sr(self, polarisation: str) -> float:
        """What one fish in a cubic metre adds to a channel's volume backscatter."""
        share = {"cross": self.depolarisation, "co": 1 - self.depolarisation, "none": 1.0}
        return self.area_m2 * self.reflectivity * share[polarisation] / math.pi


class SurveySettings(Model):
    """What a survey estimate assumes, and how it is cut into cells and strata."""

    format_version: Literal[1] = 1
    depths: Literal["sun", "day", "night"] = Field(
        default="sun", description="Lo's depths of schools by day, by night, or as the sun stood."
    )
    mean_depth_m: float | None = Field(
        default=None, ge=0.1, le=1000, description="Of an exponential."
    )
    depth_table: Path | None = Field(default=None, description="CSV: top_m, bottom_m, schools.")
    water_depth_m: float | None = Field(
        default=None, gt=0, description="Where the lidar sees no bottom."
    )
    surface_m: float = Field(
        default=1.0,
        ge=0,
        le=10,
        description="A school with a shallower top is lost among surface clutter.",
    )
    deep_score: float = Field(
        default=4.0, ge=1, le=1e6, description="Score that counts below the penetration depth."
    )
    min_q: float = Field(
        default=0.02, gt=0, le=1, description="No school stands for more than 1/min_q."
    )
    square_deg: tuple[float, float] = Field(
        default=(0.5, 1.0), description="Latitude by longitude."
    )
    min_square_effort_km: float = Field(
        default=5.0, ge=0, description="Less is not raised to a square."
    )
    strata: Path | None = Field(default=None, description="Polygons, as CSV or GeoJSON.")
    area_km2: float | None = Field(
        default=None, gt=0, description="Of one region round the whole track."
    )
    catches: Path | None = Field(default=None, description="CSV to refit the area regression to.")
    exclude: tuple[str, ...] = Field(
        default=("turn", "bad_time"),
        description="Flags whose pulses are off effort, as unsearched ones are.",
    )
    interval_km: float = Field(
        default=0.5, ge=0.05, le=100, description="Length of an integration cell."
    )
    layer_m: float = Field(
        default=5.0, ge=0.5, le=200, description="Height of an integration cell."
    )
    segments: int = Field(default=30, ge=5, le=1000, description="Lengths of track to resample.")
    replicates: int = Field(default=4000, ge=200, le=100_000)
    confidence: float = Field(default=0.95, ge=0.5, le=0.999)
    seed: int = Field(default=0, ge=0)
    fish: FishSettings = FishSettings()

    @field_validator("exclude")
    @classmethod
    def _flags_exist(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        known = [name.lower() for name in Quality.__members__]
        if unknown := set(names) - set(known):
            raise ValueError(f"no flag is called '{min(unknown)}'; allowed: {', '.join(known)}")
        return names

    @field_validator("square_deg")
    @classmethod
    def _squares_fit_the_globe(cls, size: tuple[float, float]) -> tuple[float, float]:
        if not all(0.01 <= degrees <= 30 for degrees in size):
            raise ValueError("each side must be from 0.01 to 30 degrees")
        return size

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for keys in _ALTERNATIVES:
            fields = type(self).model_fields
            given = [key for key in keys if getattr(self, key) != fields[key].default]
            if len(given) > 1:
                raise ValueError(f"give {' or '.join(given)}, not both")
        return self

    @property
    def off_effort(self) -> Quality:
        flags = UNSEARCHED
        for name in self.exclude:
            flags |= Quality[name.upper()]
        return flags

    @property
    def files(self) -> list[Path]:
        return [path for key in _FILES if (path := getattr(self, key))]

    def changed(self, fish: dict[str, Any], **changes: Any) -> "SurveySettings":
        """A copy with the keys that are not None changed. Each displaces its alternatives."""
        changes = _given(changes)
        displaced = {key for keys in _ALTERNATIVES if changes.keys() & keys for key in keys}
        kept = self.model_dump(exclude_unset=True, exclude=displaced)
        kept["fish"] = kept.get("fish", {}) | _given(fish)
        return validate(SurveySettings, kept | changes, "options")


def load_survey_settings(path: str | Path | None = None) -> SurveySettings:
    """Read settings from a TOML file, beside which the files that it names are looked for."""
    if path is None:
        return SurveySettings()
    values = read_toml(Path(path))
    for key in _FILES:
        if isinstance(values.get(key), str):
            values[key] = Path(path).parent / values[key]
    return validate(SurveySettings, values, path)


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}
