"""The settings of `process` and `acquire`."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from fishlidar.core.acquisition_settings import AcquisitionSettings
from fishlidar.core.errors import SettingsError
from fishlidar.core.model import Model, validate
from fishlidar.core.navigation_settings import NavigationSettings
from fishlidar.core.profile import NamedProfile, read_toml_with_profile


class GatingSettings(Model):
    gate_m: float = Field(0.5, ge=0.1, le=2, description="Height of a gate.")
    max_depth_m: float = Field(60.0, ge=10, le=200, description="Depth of the last gate.")


class WaterSettings(Model):
    bathymetry: Path | None = Field(
        None, description="A gridded chart in NetCDF, as GEBCO gives it."
    )


class DetectionSettings(Model):
    method: Literal["matched", "threshold"] = Field(
        "matched", description="The search across pulses, or Lo's per-pulse threshold."
    )
    channel: str | None = Field(
        None, description="Channel to search. By default the cross-polarised one, else the first."
    )
    tnr: float = Field(3.0, gt=0, le=100, description="Per-pulse threshold, in noise deviations.")
    false_alarm_probability: float | None = Field(
        None, gt=0, lt=0.5, description="Per gate; sets the threshold in place of `tnr`."
    )
    false_alarms_per_km: float = Field(
        0.005, gt=0, le=100, description="Rate of false schools that the matched method allows."
    )
    keep_rejected: bool = Field(False, description="Store the rejected candidates, with reasons.")
    min_depth_m: float = Field(1.0, ge=0, description="Shallower gates are not searched.")
    min_length_m: float = Field(6.0, ge=0, description="Shortest school.")
    min_height_m: float = Field(2.0, ge=0, description="Thinnest target of the threshold method.")
    min_area_m2: float = Field(20.0, ge=0, description="Smallest target of the threshold method.")
    link_along_m: float = Field(6.0, ge=0, le=50, description="Widest gap within one target.")
    link_depth_m: float = Field(0.5, ge=0, le=10, description="Tallest gap within one target.")

    @property
    def threshold(self) -> float:
        """The TNR in force."""
        from statistics import NormalDist

        if self.false_alarm_probability is None:
            return self.tnr
        return -NormalDist().inv_cdf(self.false_alarm_probability)


class Settings(Model):
    """Everything that a run depends on, other than its inputs."""

    format_version: Literal[1] = 1
    profile: NamedProfile | None = Field(
        None,
        description="A shipped profile's name or a profile file's path. By default, the profile"
        " that each recording carries, else `floe-2011`.",
    )
    gating: GatingSettings = GatingSettings()
    navigation: NavigationSettings = NavigationSettings()
    water: WaterSettings = WaterSettings()
    detection: DetectionSettings = DetectionSettings()
    acquisition: AcquisitionSettings = AcquisitionSettings()

    @model_validator(mode="after")
    def _something_to_search(self) -> Self:
        if self.detection.min_depth_m >= self.gating.max_depth_m:
            raise ValueError("detection.min_depth_m must be less than gating.max_depth_m")
        return self

    def with_detection(self, **changes: Any) -> "Settings":
        """A copy with some `[detection]` keys changed; None leaves a key as it is."""
        changes = {key: value for key, value in changes.items() if value is not None}
        if "tnr" in changes:
            changes.setdefault("false_alarm_probability", None)
        detection = validate(DetectionSettings, dict(self.detection) | changes, "options")
        return validate(Settings, dict(self) | {"detection": detection}, "options")


def load_settings(path: str | Path | None = None) -> Settings:
    """Read settings from a TOML file; with no file, give the defaults."""
    if path is None:
        return Settings()
    path = Path(path)
    settings = validate(Settings, read_toml_with_profile(path), path)
    detection = settings.detection
    if "tnr" in detection.model_fields_set and detection.false_alarm_probability is not None:
        raise SettingsError(f"{path}: give detection.tnr or false_alarm_probability, not both")
    return settings
