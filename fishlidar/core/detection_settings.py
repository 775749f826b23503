"""The `[detection]` table of the settings, with the values that were fitted to real water."""

from statistics import NormalDist
from typing import Literal

from pydantic import Field

from fishlidar.core.learned import NamedModel
from fishlidar.core.model import Model

RuleName = Literal[
    "floor",
    "front",
    "between_shadows",
    "whole_column",
    "moved_layer",
    "afterpulse",
    "few_pulses",
    "separate_fish",
    "low_contrast",
    "improbable",
]


class NoiseSettings(Model):
    """How far water without fish can stand above the water beside it."""

    fine_multiple: float = Field(
        1.55, ge=0, description="Patchiness over 10 m, as a multiple of its typical size."
    )
    coarse_multiple: float = Field(0.47, ge=0, description="The same over 40 m.")
    drift_multiple: float = Field(2.2, ge=0, description="The same for the receiver's wander.")
    least_contrast: float = Field(
        0.034, ge=0, description="Patchiness that uneven water is taken to have at the least."
    )
    deep_factor: float = Field(2.0, ge=1, description="How much that grows from 6 to 14 m deep.")
    fish_multiple: float = Field(
        0.8,
        gt=0,
        le=1,
        description="Of the patchiness, for a candidate that depolarises as fish do.",
    )
    water_multiple: float = Field(
        1.6, ge=1, description="The same for one that is soft-edged and polarised like water."
    )
    fish_co_ratio: float = Field(0.18, ge=0, description="Co over cross contrast of fish, at most.")
    water_co_ratio: float = Field(0.38, gt=0, description="The same of water, at least.")
    soft_edge: float = Field(0.6, ge=0, description="Sharpness of a soft edge, at most.")
    clean_edge: float = Field(0.9, gt=0, description="Sharpness of a clean edge, at least.")


class RuleSettings(Model):
    """The bounds by which candidates are rejected or classed."""

    off: tuple[RuleName, ...] = Field((), description="Rules that are not applied.")
    min_clearance_m: float = Field(1.25, description="`floor`: water under a candidate's top.")
    min_above_flanks: float = Field(
        0.45, description="`front`: share of the excess that must stand above both flanks."
    )
    min_above_water: float = Field(
        0.6, description="`between_shadows`: share that must stand above the water's usual level."
    )
    max_column_share: float = Field(
        0.6, gt=0, description="`whole_column`: contrast above and below, over the candidate's own."
    )
    max_displaced: float = Field(
        0.5, gt=0, description="`moved_layer`: share of the excess that is missing above and below."
    )
    afterpulse_margin: float = Field(
        2.5, ge=0, description="`afterpulse`: multiple of the ringing that a candidate must exceed."
    )
    min_core: float = Field(
        0.83, description="`separate_fish`: share of the excess that three pulses have in common."
    )
    min_single_contrast: float = Field(
        0.18, ge=0, description="`low_contrast`: a single's excess over the water's return."
    )
    min_school_contrast: float = Field(0.03, ge=0, description="The same for a school.")
    min_single_snr: float = Field(5.4, gt=0, description="A single's threshold, in deviations.")
    max_surface_share: float = Field(
        0.62, gt=0, description="A greater share of contrast in the top pulse length may be foam."
    )
    max_plume_share: float = Field(
        0.35, gt=0, description="The same for a long, soft-edged patch, which is turbid water."
    )
    min_plume_length_m: float = Field(35.0, ge=0, description="Shortest such patch.")
    min_probability: float | None = Field(
        None, ge=0, le=1, description="`improbable`: in place of the learned model's own bound."
    )
    min_layer_contrast: float = Field(0.5, gt=0, description="A layer reaches this somewhere.")
    min_layer_length_m: float = Field(450.0, ge=50, description="Shortest layer.")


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
    min_depth_m: float = Field(1.0, ge=0, description="The search starts at this depth.")
    min_length_m: float = Field(6.0, ge=0, description="Shortest school.")
    min_height_m: float = Field(2.0, ge=0, description="Thinnest target of the threshold method.")
    min_area_m2: float = Field(20.0, ge=0, description="Smallest target of the threshold method.")
    link_along_m: float = Field(6.0, ge=0, le=50, description="Widest gap within one target.")
    link_depth_m: float = Field(0.5, ge=0, le=10, description="Tallest gap within one target.")
    keep_rejected: bool = Field(False, description="Store the rejected candidates, with reasons.")
    model: NamedModel | None = Field(None, description="A file that `learn` has written.")
    noise: NoiseSettings = Field(NoiseSettings(), description="The model of water without fish.")
    rules: RuleSettings = Field(RuleSettings(), description="The rules that judge candidates.")

    @property
    def threshold(self) -> float:
        """The TNR in force."""
        if self.false_alarm_probability is None:
            return self.tnr
        return -NormalDist().inv_cdf(self.false_alarm_probability)
