"""The steps of a bench series, from a table of readings, a table of recordings or recordings."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError, SettingsError
from fishlidar.core.paths import as_paths
from fishlidar.core.profile import ChannelProfile, InstrumentProfile
from fishlidar.formats import Table, is_raw, is_trc, read_raw, read_table, read_trc

Inputs = str | Path | Sequence[str | Path]
# One value for all steps, or one for each recording.
Given = float | Sequence[float] | None

# Of each recording; more would add nothing.
_MAX_PULSES = 500
# A steady step is left out if more than this share of its samples is clipped.
_MAX_CLIPPED = 0.002
# An echo is left out if this share of its peaks is clipped. The ringing after it may undershoot
# the range, which takes nothing from its charge; but the baseline must lie within the range.
_MAX_CLIPPED_PEAKS = 0.02
_MAX_CLIPPED_DARK = 0.25


@dataclass(frozen=True)
class Condition:
    """Something that the engineer set for each step. With no default, it must be given."""

    given: Given
    default: float | None = None
    low: float = 0.0
    high: float = math.inf
    may_be_low: bool = False

    def refusal(self, value: float) -> str | None:
        if (value > self.low or (value == self.low and self.may_be_low)) and value <= self.high:
            return None if math.isfinite(value) else "must be finite"
        lower = f"at least {self.low:g}" if self.may_be_low else f"more than {self.low:g}"
        return f"must be {lower}" + (f" and at most {self.high:g}" if self.high < math.inf else "")


@dataclass(frozen=True)
class Step:
    """One channel at one step: its conditions and readings, or its recorded digitizer volts."""

    where: str
    values: Mapping[str, float]
    clipped: bool
    volts: Floats | None = None
    sample_interval_s: float = math.nan


@dataclass(frozen=True)
class Series:
    origin: str
    files: tuple[Path, ...]
    steps: dict[str, list[Step]]
    """By channel."""


def read_series(
    inputs: Inputs,
    profile: InstrumentProfile,
    channel: str | None,
    conditions: Mapping[str, Condition],
    readings: Sequence[str],
    *,
    echoes: bool = False,
) -> Series:
    paths = as_paths(inputs)
    if not paths:
        raise InputError("no table or recording was given")
    if channel is not None:
        profile.channel(channel)
    reader = _Reader(profile, channel, conditions, echoes)
    if len(paths) == 1 and not (paths[0].is_dir() or _is_recording(paths[0])):
        reader.read_table(paths[0], readings)
    else:
        reader.read_recordings(paths)
    origin = str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    if not reader.steps:
        raise InputError(f"{origin}: no step is of channel '{channel}'")
    return Series(origin, tuple(reader.files), reader.steps)


class _Reader:
    def __init__(
        self,
        profile: InstrumentProfile,
        channel: str | None,
        conditions: Mapping[str, Condition],
        echoes: bool,
    ) -> None:
        self._profile, self._channel, self._conditions = profile, channel, conditions
        self._echoes = echoes
        self.files: list[Path] = []
        self.steps: dict[str, list[Step]] = {}

    def read_table(self, path: Path, readings: Sequence[str]) -> None:
        table = read_table(path, readings, ["recording"])
        self.files.append(path)
        columns = self._given(len(table))
        for name, condition in self._conditions.items():
            if name in table and condition.given is not None:
                raise SettingsError(f"{path}: {name} is a column, so it cannot also be an option")
            if name in table:
                columns[name] = table.numbers(name)
        if table.layout == 0:
            columns |= {name: table.numbers(name) for name in readings}
        recordings = table.text("recording", optional=table.layout == 0)
        for row, named in enumerate(self._channels_named(table)):
            where = f"{path}, line {table.lines[row]}"
            values = {name: float(column[row]) for name, column in columns.items()}
            if named and self._channel not in (None, named):
                continue
            if table.layout == 1:
                recording = path.parent / recordings[row].replace("\\", "/")
                self._add_recording(recording, where, values, named or self._channel)
                continue
            channel = self._profile.channel(named or self._only_channel(where))
            codes = [_code(channel, name, values[name], where) for name in readings if "_v" in name]
            clipped = any(min(abs(code), abs(code - 255)) < 0.5 for code in codes)
            step = Step(where, self._complete(values, where), clipped)
            self.steps.setdefault(channel.name, []).append(step)

    def read_recordings(self, paths: list[Path]) -> None:
        columns = self._given(len(paths))
        for index, path in enumerate(paths):
            values = {name: float(column[index]) for name, column in columns.items()}
            self._add_recording(path, str(path), values, self._channel)

    def _given(self, count: int) -> dict[str, Floats]:
        columns = {}
        for name, condition in self._conditions.items():
            if condition.given is not None:
                values = np.array(condition.given, float, ndmin=1)
                if len(values) not in (1, count):
                    raise SettingsError(f"{name} has {len(values)} values for {count} steps")
                columns[name] = np.broadcast_to(values, count)
        return columns

    def _channels_named(self, table: Table) -> Iterator[str]:
        known = {channel.name.casefold(): channel.name for channel in self._profile.channels}
        for row, name in enumerate(table.text("channel", optional="channel" not in table)):
            if name and name.casefold() not in known:
                have = ", ".join(known.values())
                raise table.error(row, f"the profile has no channel '{name}'; it has {have}")
            yield known.get(name.casefold(), "")

    def _only_channel(self, where: str) -> str:
        names = [channel.name for channel in self._profile.channels]
        if self._channel is None and len(names) > 1:
            raise InputError(
                f"{where}: which channel is this, {' or '.join(names)}? Add a column 'channel',"
                " or give --channel"
            )
        return self._channel or names[0]

    def _complete(self, values: dict[str, float], where: str) -> dict[str, float]:
        for name, condition in self._conditions.items():
            if name in values:
                if refusal := condition.refusal(values[name]):
                    raise InputError(f"{where}: {name} is {values[name]:g}, but {refusal}")
            elif condition.default is None:
                option = "--" + name.replace("_", "-")
                raise InputError(
                    f"{where}: {name} is not known; give it as a column or as {option}"
                )
            else:
                values = values | {name: condition.default}
        return values

    def _add_recording(
        self, path: Path, where: str, values: dict[str, float], wanted: str | None
    ) -> None:
        waveforms = self._open(path, where, wanted)
        names = [str(name) for name in waveforms["channel"].values]
        if wanted is not None and wanted not in names:
            raise InputError(f"{path}: has no channel '{wanted}'; it has {', '.join(names)}")
        for name in names if wanted is None else [wanted]:
            one = waveforms.sel(channel=name)
            voltage = one["pmt_voltage"].values
            known = {"pmt_voltage_v": float(voltage.mean())} if np.isfinite(voltage).all() else {}
            step = Step(
                where,
                self._complete(known | values, where),
                clipped=self._is_clipped(one, self._profile.channel(name)),
                volts=one["codes"].values * one["code_step"].item() + one["code_zero"].item(),
                sample_interval_s=one["sample_interval"].item(),
            )
            self.steps.setdefault(name, []).append(step)

    def _is_clipped(self, one: xr.Dataset, channel: ChannelProfile) -> bool:
        codes = one["codes"].values
        dark, bright = codes <= one["clip_low"].item(), codes >= one["clip_high"].item()
        if not self._echoes:
            return bool((dark | bright).mean() > _MAX_CLIPPED)
        if channel.log_amplifier and channel.log_amplifier.decades_per_volt < 0:
            dark, bright = bright, dark
        return bright.any(axis=1).mean() > _MAX_CLIPPED_PEAKS or dark.mean() > _MAX_CLIPPED_DARK

    def _open(self, path: Path, where: str, wanted: str | None) -> xr.Dataset:
        """A raw or LeCroy file, or a folder that holds one recording."""
        place = str(path) if where == str(path) else f"{where}: {path}"
        if not path.exists():
            raise InputError(f"{place}: no such file or folder")
        files = list(filter(_is_recording, sorted(path.iterdir()) if path.is_dir() else [path]))
        if len(files) != 1:
            found = f"holds {len(files)} recordings" if files else "is not a raw or .trc recording"
            raise InputError(f"{place}: {found}; give one table, or one recording for each step")
        self.files += files
        if is_raw(files[0]):
            waveforms = read_raw(files[0], slice(_MAX_PULSES))
        else:
            waveforms = read_trc(files, self._profile).isel(pulse=slice(_MAX_PULSES))
            waveforms = waveforms.assign_coords(channel=[wanted or self._only_channel(place)])
        if not waveforms.sizes["pulse"]:
            raise InputError(f"{place}: holds no pulses")
        return waveforms


def _is_recording(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return is_trc(file.read(64)) or is_raw(path)
    except OSError:
        return False


def _code(channel: ChannelProfile, name: str, volts: float, where: str) -> float:
    """The digitizer's code for a reading, which a voltmeter may take somewhat beyond its range."""
    low_v, span_v = channel.digitizer.low_v, 255 * channel.digitizer.step_v
    if not low_v - span_v < volts < low_v + 2 * span_v:
        raise InputError(
            f"{where}: {name} is {volts:g}, but the profile's digitizer spans {low_v:.3g} to"
            f" {low_v + span_v:.3g} V; is it in volts?"
        )
    return (volts - low_v) / channel.digitizer.step_v
