"""The settings of `process` and `acquire`."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from fishlidar.core.acquisition_settings import AcquisitionSettings
from fishlidar.core.detection_settings import DetectionSettings
from fishlidar.core.errors import SettingsError
from fishlidar.core.model import Model, validate
from fishlidar.core.navigation_settings import NavigationSettings
from fishlidar.core.profile import NamedProfile, read_toml_with_profile


class GatingSettings(Model):
    gate_m: float = Field(0.5, ge=0.1, le=2, description="Height of a gate.")
    max_depth_m: float = Field(60.0, ge=10, le=200, description="Depth of the last gate.")


class WaterSettings(Model):
    bathymetry: Path | None = Field(
        None, description="A gridded chart in NetCDF or GeoTIFF, as GEBCO gives it."
    )
    bathymetry_positive: Literal["up", "down"] | None = Field(
        None, description="Whether the chart holds heights or depths, where it does not say."
    )
    find_bottom: bool = Field(True, description="Whether to look for the sea floor at all.")
    min_soft_bottom_m: float = Field(
        430.0, ge=50, le=450, description="Shortest soft floor. A dense school can look like one."
    )
    min_hard_bottom_m: float = Field(
        100.0, ge=10, le=450, description="Shortest hard floor, or one that the data's end cuts."
    )
    min_fall_per_m: float = Field(
        0.55, gt=0, le=3, description="Slowest fall of the return's natural log under a floor."
    )
    single_alpha: bool = Field(
        False, description="Whether to undo attenuation with one α for the whole column."
    )


class Settings(Model):
    """Everything that a run depends on, other than its inputs."""

    format_version: Literal[1] = Field(1, description="Version of the settings' format.")
    profile: NamedProfile | None = Field(
        None,
        description="A shipped profile's name or a profile file's path. By default, the profile"
        " that each recording carries, else `floe-2011`.",
    )
    gating: GatingSettings = Field(GatingSettings(), description="The gates of depth.")
    navigation: NavigationSettings = Field(
        NavigationSettings(), description="Speed, gaps and turns."
    )
    water: WaterSettings = Field(WaterSettings(), description="The sea floor, the chart and α.")
    detection: DetectionSettings = Field(DetectionSettings(), description="The search for targets.")
    acquisition: AcquisitionSettings = Field(
        AcquisitionSettings(), description="The digitizer and the recorder."
    )

    @model_validator(mode="after")
    def _something_to_search(self) -> Self:
        if self.detection.min_depth_m >= self.gating.max_depth_m:
            raise ValueError("detection.min_depth_m must be less than gating.max_depth_m")
        return self

    @model_validator(mode="after")
    def _model_suits(self) -> Self:
        model = self.detection.model
        if model and (model.method, model.gate_m) != (self.detection.method, self.gating.gate_m):
            raise ValueError(
                f"the model was learned with the {model.method} method and gates of"
                f" {model.gate_m:g} m, and suits no others"
            )
        return self

    def with_detection(self, **changes: Any) -> "Settings":
        """A copy with some `[detection]` keys changed.

        Parameters
        ----------
        **changes
            Keys of that table and their new values. None leaves a key as it is.

        Returns
        -------
        Settings
            The copy.
        """
        changes = {key: value for key, value in changes.items() if value is not None}
        if "tnr" in changes:
            changes.setdefault("false_alarm_probability", None)
        detection = validate(DetectionSettings, dict(self.detection) | changes, "options")
        return validate(Settings, dict(self) | {"detection": detection}, "options")


def load_settings(path: str | Path | None = None) -> Settings:
    """Read settings from a TOML file.

    Parameters
    ----------
    path : str or Path, optional
        The file. A profile, a chart or a model that it names is looked for beside it first.

    Returns
    -------
    Settings
        The defaults, with the file's changes.
    """
    if path is None:
        return Settings()
    path = Path(path)
    values = read_toml_with_profile(path)
    for name, key in (("water", "bathymetry"), ("detection", "model")):
        table = values.get(name)
        if isinstance(table, dict) and (path.parent / str(table.get(key))).is_file():
            table[key] = path.parent / table[key]
    settings = validate(Settings, values, path)
    detection = settings.detection
    if "tnr" in detection.model_fields_set and detection.false_alarm_probability is not None:
        raise SettingsError(f"{path}: give detection.tnr or false_alarm_probability, not both")
    return settings
