"""The verdict file: what an analyst decided about each target, and where the target was."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, Self

import numpy as np
import xarray as xr
from pydantic import AwareDatetime, Field, model_validator

from fishlidar.core.errors import InputError, SettingsError
from fishlidar.core.model import Model, validate
from fishlidar.core.text import read_text
from fishlidar.core.variables import Kind

VERDICTS_FORMAT = "fishlidar-verdicts"
VERDICTS_VERSION = 1

KindName = Literal["school", "single", "layer", "surface_clutter"]


class Target(Model):
    """A detection, described so that it can be found again in another run's output."""

    start_time: AwareDatetime | None
    end_time: AwareDatetime | None
    top_m: float
    bottom_m: float
    detected_as: KindName
    # These settle the place where the clock repeats or has failed.
    file: str | None = None
    file_pulse: int | None = Field(None, ge=0)
    pulses: int = Field(1, ge=1)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if (self.start_time is None) != (self.end_time is None):
            raise ValueError("give both start_time and end_time, or neither")
        if self.start_time and self.end_time and self.end_time < self.start_time:
            raise ValueError("end_time is before start_time")
        if self.bottom_m < self.top_m:
            raise ValueError("bottom_m is above top_m")
        return self


class Verdict(Target):
    """With neither `verdict` nor `kind`, it is only a note."""

    verdict: Literal["accept", "reject"] | None = None
    kind: KindName | None = None
    note: str = ""

    @property
    def judged_kind(self) -> KindName | None:
        """To accept a school is to say that it is one, whatever a later run calls it."""
        if self.verdict == "reject":
            return None
        return self.kind or (self.detected_as if self.verdict == "accept" else None)


def kind_name(value: int) -> str:
    return Kind(value).name.lower()


def describe_targets(detections: xr.Dataset) -> list[Target]:
    """The key under which a verdict on each detection is saved."""
    time, names = detections["time"].values, detections["file_name"].values
    file, file_pulse = detections["source_file"].values, detections["source_pulse"].values
    columns = ("first_pulse", "last_pulse", "top", "bottom", "kind")
    targets = []
    for first, last, top, bottom, kind in zip(
        *(detections[f"detection_{name}"].values.tolist() for name in columns), strict=True
    ):
        times = time[first : last + 1]
        times = times[~np.isnat(times)]
        targets.append(
            Target(
                start_time=_to_datetime(times.min()) if times.size else None,
                end_time=_to_datetime(times.max()) if times.size else None,
                top_m=round(top, 2),
                bottom_m=round(bottom, 2),
                detected_as=kind_name(kind),
                file=str(names[file[first]]),
                file_pulse=int(file_pulse[first]),
                pulses=last - first + 1,
            )
        )
    return targets


def read_verdicts(path: Path) -> list[Verdict]:
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a verdict file, which is JSON: {error}") from None
    if not isinstance(content, dict) or content.get("format") != VERDICTS_FORMAT:
        raise InputError(f"{path}: not a verdict file; save one from a flight report")
    version = content.get("format_version")
    if version != VERDICTS_VERSION:
        raise InputError(
            f"{path}: has verdict format version {version}, and this fishlidar reads version"
            f" {VERDICTS_VERSION}; a newer file needs a newer fishlidar"
        )
    rows = content.get("verdicts")
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f"{path}: 'verdicts' must be a list of objects")
    try:
        return [validate(Verdict, row, f"{path}, verdict {n}") for n, row in enumerate(rows, 1)]
    except SettingsError as error:
        raise InputError(str(error)) from None


def _to_datetime(time: np.datetime64) -> datetime:
    return time.astype("M8[us]").astype(datetime).replace(tzinfo=UTC)
