"""Layouts: small TOML files that say what the variables of someone's file mean."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fishlidar.core.model import Model, validate
from fishlidar.core.profile import NamedProfile, read_toml_with_profile, shipped_or_file
from fishlidar.core.waveforms import MAX_CHANNELS
from fishlidar.formats.layouts._containers import Array, Arrays
from fishlidar.formats.tables._numbers import readings

_SHIPPED = Path(__file__).parent


class Variable(Model):
    variable: str = Field(min_length=1)
    scale: float = 1.0
    offset: float = 0.0
    optional: bool = False

    @property
    def key(self) -> str:
        """Its name in `open_arrays`. MATLAB's `a.b` is found as `a/b`."""
        return self.variable.lstrip("/")

    def find(self, arrays: Mapping[str, Array]) -> Array | None:
        return arrays.get(self.key) or arrays.get(self.key.replace(".", "/"))

    def why_unread(self, arrays: Arrays) -> str:
        """What it is, or is part of, if the file has it in a form that cannot be read."""
        own = f"{self.key.replace('.', '/')}/"
        said = (f"'{k}' is {v}" for k, v in arrays.others.items() if own.startswith(f"{k}/"))
        return next(said, "")


class Channel(Variable):
    name: str | None = Field(None, min_length=1)
    polarisation: Literal["co", "cross", "none"] | None = None
    index: int | None = Field(None, ge=0)
    full_scale: float | None = None


class Quantity(Variable):
    """A variable of the file; or with `value`, a number that the layout itself gives."""

    variable: str = ""
    value: float | None = None
    column: int | None = Field(None, ge=0)
    absolute: bool = False

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.variable) == (self.value is not None):
            raise ValueError("give a number, or the name of a variable")
        return self


class Time(Quantity):
    units: str | None = None
    date: str | None = Field(None, pattern=r"^(\d{4})-(\d\d-\d\d|MM-DD)$|^YYYY-MM-DD$")
    day_begins_h: float | None = Field(None, ge=0, lt=24)


def _as_table(given: Any) -> Any:
    if isinstance(given, dict):
        return given | {"date": str(given["date"])} if "date" in given else given
    is_name = isinstance(given, str) and "." not in readings(given)
    return {"variable" if is_name else "value": given}


def _as_pairs(given: Any) -> Any:
    return list(given.items()) if isinstance(given, dict) else given


_Given = Annotated[Quantity, BeforeValidator(_as_table)]


class Layout(Model):
    """The keys are described in docs/your-own-lidar.md."""

    format_version: Literal[1] = 1
    channels: tuple[Channel, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    axes: tuple[Literal["pulse", "channel", "sample"], ...] | None = None
    profile: NamedProfile | None = None
    sample_interval_s: _Given
    pulse_width_ns: _Given | None = None
    tilt_deg: _Given | None = None
    altitude_m: _Given | None = None
    divergence_mrad: _Given | None = None
    pulse_rate_hz: _Given | None = None
    spacing_m: _Given | None = None
    distance_m: _Given | None = None
    latitude: _Given | None = None
    longitude: _Given | None = None
    surface_sample: _Given | None = None
    time: Annotated[Time, BeforeValidator(_as_table)] | None = None
    assumptions: Annotated[tuple[tuple[str, str], ...], BeforeValidator(_as_pairs)] = ()

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.axes is not None and sorted(self.axes) not in (
            ["pulse", "sample"],
            ["channel", "pulse", "sample"],
        ):
            raise ValueError(
                "axes must name 'pulse' and 'sample', and may name 'channel', once each"
            )
        if self.spacing_m and self.distance_m:
            raise ValueError("give spacing_m or distance_m, not both")
        if any(one and not one.variable for one in (self.time, self.distance_m)):
            raise ValueError("time and distance_m must name a variable")
        if any(not channel.scale for channel in self.channels):
            raise ValueError("a channel's scale must not be 0")
        return self

    def lacking(self, arrays: Mapping[str, Array]) -> list[Variable]:
        """The variables that it needs and the file does not have."""
        named = [*self.channels, *(one for _, one in self if isinstance(one, Variable))]
        absent = [one for one in named if one.variable and one.find(arrays) is None]
        no_signal = all(channel in absent for channel in self.channels)
        return [one for one in absent if no_signal or not one.optional]


def load_layout(name_or_path: str | Path) -> Layout:
    path = shipped_or_file("layout", name_or_path, _SHIPPED)
    return validate(Layout, read_toml_with_profile(path), path)


@cache
def shipped_layouts() -> list[Layout]:
    return [load_layout(path) for path in sorted(_SHIPPED.glob("*.toml"))]
