"""Verdicts: what an analyst decided about each target, and where the target was."""

from datetime import UTC, datetime
from typing import Literal, Self

import numpy as np
import xarray as xr
from pydantic import AwareDatetime, ConfigDict, Field, model_validator

from fishlidar.core.model import Model
from fishlidar.core.variables import Kind, Quality

KindName = Literal["school", "single", "layer", "surface_clutter", "other"]
MAX_DEPTH_M = 10_000.0
_MAX_PULSES = 2**31 - 1


class Stretch(Model):
    """Consecutive pulses, described so that they can be found again in another run's output."""

    # With a limit, text is also checked to be Unicode that can be written out again.
    model_config = ConfigDict(str_max_length=100_000)

    start_time: AwareDatetime | None
    end_time: AwareDatetime | None
    # These settle the place where the clock repeats or has failed.
    file: str | None = None
    file_pulse: int | None = Field(None, ge=0, le=_MAX_PULSES)
    pulses: int = Field(1, ge=1, le=_MAX_PULSES)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if (self.start_time is None) != (self.end_time is None):
            raise ValueError("give both start_time and end_time, or neither")
        if self.start_time and self.end_time and self.end_time < self.start_time:
            raise ValueError("end_time is before start_time")
        return self


class Target(Stretch):
    """A detection, described likewise."""

    top_m: float = Field(ge=-MAX_DEPTH_M, le=MAX_DEPTH_M)
    bottom_m: float = Field(ge=-MAX_DEPTH_M, le=MAX_DEPTH_M)
    detected_as: KindName
    # Whether it is not a detection after all, but was drawn in the same review.
    drawn: bool = False

    @model_validator(mode="after")
    def _upright(self) -> Self:
        if self.bottom_m < self.top_m:
            raise ValueError("bottom_m is above top_m")
        return self


class Verdict(Target):
    """With neither `verdict` nor `kind`, it is only a note."""

    verdict: Literal["accept", "reject"] | None = None
    kind: KindName | None = None
    species: str = ""
    note: str = ""

    @property
    def judged_kind(self) -> KindName | None:
        """To accept a school is to say that it is one, whatever a later run calls it."""
        if self.verdict == "reject":
            return None
        return self.kind or (self.detected_as if self.verdict == "accept" else None)


def kind_name(value: int) -> str:
    return Kind(value).name.lower()


class Stretches:
    """Describes any consecutive pulses of one flight."""

    def __init__(self, flight: xr.Dataset) -> None:
        self._time, self._names = flight["time"].values, flight["file_name"].values
        self._is_good = flight["quality"].values.astype(int) & Quality.BAD_TIME == 0
        self._file, self._file_pulse = flight["source_file"].values, flight["source_pulse"].values

    def __call__(self, first: int, last: int) -> Stretch:
        times, is_good = self._time[first : last + 1], self._is_good[first : last + 1]
        times = times[is_good] if is_good.any() else times
        times = times[~np.isnat(times)]
        return Stretch(
            start_time=_to_datetime(times.min()) if times.size else None,
            end_time=_to_datetime(times.max()) if times.size else None,
            file=str(self._names[self._file[first]]),
            file_pulse=int(self._file_pulse[first]),
            pulses=int(last - first + 1),
        )


def describe_targets(detections: xr.Dataset) -> list[Target]:
    """The key under which a verdict on each detection is saved."""
    stretch, names = Stretches(detections), ("first_pulse", "last_pulse", "top", "bottom", "kind")
    columns = [detections[f"detection_{name}"].values.tolist() for name in names]
    drawn = np.broadcast_to(detections.get("detection_drawn", False), len(columns[0])).tolist()
    return [
        Target(
            **dict(stretch(first, last)),
            top_m=round(top, 2),
            bottom_m=round(bottom, 2),
            detected_as=kind_name(kind),
            drawn=is_drawn,
        )
        for first, last, top, bottom, kind, is_drawn in zip(*columns, drawn, strict=True)
    ]


def _to_datetime(time: np.datetime64) -> datetime:
    return time.astype("M8[us]").astype(datetime).replace(tzinfo=UTC)
