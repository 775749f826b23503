"""The tubes' voltages as the flight log gives them, so that correcting it mends a recording.

The log overrules the voltages that were entered and stored in flight, but not measured ones. A
restart leaves the knobs where they were, so a correction goes on into the folder's next recording.
"""

import json
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Mask, Times
from fishlidar.core.errors import InputError, SettingsError
from fishlidar.core.profile import InstrumentProfile
from fishlidar.core.receiver import check_voltages
from fishlidar.core.waveforms import profile_of
from fishlidar.formats.recordings._flight_log import (
    KEPT_WORDS,
    Event,
    LogLine,
    beside,
    earlier_logs,
    read_log_file,
    steady,
    voltages_in_words,
)
from fishlidar.formats.recordings._holdings import holdings, raw_files_in
from fishlidar.formats.recordings._raw import is_raw, read_raw_attributes, read_raw_track

# The recorder's own entry and the change that it stored can be timed this far apart.
_SAME_CHANGE = np.timedelta64(500, "ms")
# An entry further than this outside its recording is on another clock.
_OUTSIDE = np.timedelta64(10, "m")
# The log has six digits.
_SAME_VOLTS = 1e-5
# A reading that leaves a steady level by more than this share, and is back in time, is a glitch.
_STEADY_SHARE = 0.005
_GLITCH_S = 1.0
_ITEM = re.compile(r"\s*(.+?)\s+(\d*[.,]?\d+(?:e[-+]?\d+)?)\s*V?\s*", re.IGNORECASE)
Volts = tuple[float, ...]


class End(NamedTuple):
    """The voltages at one end of a recording: as the recorder had them, and by the log."""

    recorded: Volts
    logged: Volts


class Corrections(NamedTuple):
    """The arrays are for each pulse of a raw file."""

    volts: Floats
    is_corrected: Mask
    # Corrected by the log of an earlier recording.
    is_carried: Mask
    # The log differs here too, but it was cut short before this pulse, and so is not believed.
    is_beyond_log: Mask
    is_glitch: Mask
    # None where the voltages were measured, or the log itself opens with them.
    opening: End | None
    closing: End | None
    # Whether the recorder took its first voltages from the recording before.
    was_kept: bool

    def breaks_with(self, before: "Corrections") -> bool:
        """Whether this recording took over voltages that the one before does not end with."""
        start, end = self.opening, before.closing
        if not (start and end) or _alike(start.logged, end.logged):
            return False
        return self.was_kept or bool(_alike(start.recorded, end.recorded))


def with_logged_voltages(waveforms: xr.Dataset, path: Path) -> xr.Dataset:
    """Of pulses that were read from the raw file at `path`."""
    found, pulses = voltage_corrections(path), waveforms["pulse"].values
    if found is None or not (found.is_corrected | found.is_glitch)[pulses].any():
        return waveforms
    return waveforms.assign(pmt_voltage=waveforms["pmt_voltage"].copy(data=found.volts[pulses]))


def voltage_corrections(path: Path) -> Corrections | None:
    """None if the file has no log."""
    if (log := beside(path, read_raw_attributes(path), "flight_log")) is None:
        return None
    earlier = tuple(earlier_logs(log))
    handed_on = _handed_on(earlier, _states(*earlier)) if earlier else None
    return _corrections(path, log, handed_on, _states(path, log))


def check_copies_agree(one: Path, other: Path) -> None:
    """Of two files that share pulses, as a mirror's do. Only one's voltages will be used."""
    if not (is_raw(one) and is_raw(other)):
        return
    found = voltage_corrections(one), voltage_corrections(other)
    if not (found[0] and found[1] and (found[0].is_corrected.any() or found[1].is_corrected.any())):
        return
    times = read_raw_track(one)["time"].values, read_raw_track(other)["time"].values
    here, there = np.intersect1d(*times, return_indices=True)[1:]
    is_corrected = found[0].is_corrected[here] | found[1].is_corrected[there]
    if (is_corrected & ~_alike(found[0].volts[here], found[1].volts[there])).any():
        raise InputError(
            f"{one} and {other} hold the same pulses, but the flight logs beside them give"
            " different voltages; copy the corrected log over the other"
        )


def _states(*paths: Path) -> object:
    """What shows that a file has changed since it was last read."""
    return tuple((state.st_size, state.st_mtime_ns) for state in map(Path.stat, paths))


@lru_cache(maxsize=4)
def _handed_on(logs: tuple[Path, ...], _: object) -> End | None:
    """The correction that was in force at the last pulse of these recordings."""
    files, end = holdings(raw_files_in(logs[0].parent)), None
    for log in logs:
        before, end = end, None
        # A log that cannot be read is reported with its own recording.
        with suppress(InputError):
            if held := [one.path for one in files.get(log.name, []) if one.stop > one.first]:
                found = _corrections(held[-1], log, before, _states(held[-1], log))
                end = found.closing if found.is_corrected[-1] else None
    return end


@lru_cache(maxsize=4)
def _corrections(path: Path, log: Path, handed_on: End | None, _: object) -> Corrections:
    track, (lines, unreadable) = read_raw_track(path), read_log_file(log)
    names, profile = [str(name) for name in track["channel"].values], profile_of(track)
    usual = [profile.channel(name).pmt_voltage_v for name in names]
    stored = track["pmt_voltage"].values
    recorded = np.where(np.isnan(stored), usual, stored)
    time = steady(track["time"].values, track.attrs.get("clock_offset_s", 0))
    is_whole = any(line.event == Event.STOP for line in lines)
    # A crash cuts one line at most.
    for line in unreadable if is_whole or len(unreadable) > 1 else ():
        if "volt" in line.lower() or not lines:
            raise InputError(f"{log}: this line cannot be read: {line[:200]}\n{_example(names)}")

    settings = json.loads(track.attrs.get("acquisition_settings", "{}"))
    at_start = tuple(settings.get("pmt_voltage_v") or usual)
    kept = _kept(log, lines, names, profile)
    own = kept or at_start
    inherits = _alike(own, at_start) and handed_on and _alike(handed_on.recorded, at_start)
    latest = handed_on.logged if handed_on and inherits else own
    opening = End(at_start, latest) if _alike(own, at_start) else None
    logged, is_carried = np.full(recorded.shape, latest, float), np.full(len(time), bool(inherits))
    started = _span([line for line in lines if line.event == Event.START])[0]
    for moment, latest in _entries(log, lines, names, profile):
        # Counting the earlier pulses, a wrong stamp moves an entry by one pulse at most.
        first = 0 if moment <= started else np.count_nonzero(time < moment)
        stored_from = np.flatnonzero(np.diff(_alike(recorded, latest), prepend=False))[::2]
        same = stored_from[np.abs(time[stored_from] - moment) < _SAME_CHANGE]
        first = same[np.abs(same - first).argmin()] if len(same) else first
        logged[first:], is_carried[first:] = latest, False
        opening = opening if first else None

    is_measured = np.broadcast_to(np.asarray(track.get("voltage_measured", 0), bool), len(time))
    differs = ~_alike(recorded, logged) & ~is_measured & ~np.isnat(time)
    # What is carried over does not rest on this log, however short it is.
    is_beyond = differs & (not is_whole) & ~(time <= _span(lines)[1])
    is_beyond &= ~(is_carried & _alike(recorded, at_start))
    is_corrected = differs & ~is_beyond
    volts = np.where(is_corrected[:, None], logged, stored)
    is_glitch = _mend_glitches(volts, is_measured, round(_GLITCH_S * profile.pulse_rate_hz))
    return Corrections(
        volts,
        is_corrected,
        is_carried & is_corrected,
        is_beyond,
        is_glitch,
        None if is_measured[:1].all() else opening,
        None if is_measured[-1:].all() else End(tuple(recorded[-1]), latest),
        kept is not None,
    )


def _mend_glitches(volts: Floats, is_measured: Mask, reach: int) -> Mask:
    """Give the level around it to each brief excursion. A knob's step or ramp is left alone."""
    is_glitch, read, last = np.zeros(len(volts), bool), volts.copy(), len(volts) - 1
    pulses = np.flatnonzero(is_measured)
    before, after = read[np.maximum(pulses - reach, 0)], read[np.minimum(pulses + reach, last)]
    strays = ~_alike(read[pulses], before, 2 * _STEADY_SHARE) & _alike(before, after, _STEADY_SHARE)
    for pulse, level in zip(pulses[strays], before[strays], strict=True):
        around = np.median(read[max(pulse - reach, 0) : pulse + reach + 1], axis=0)
        if _alike(around, level, _STEADY_SHARE):
            volts[pulse], is_glitch[pulse] = around, True
    return is_glitch


def _kept(
    log: Path, lines: list[LogLine], names: list[str], profile: InstrumentProfile
) -> Volts | None:
    """The voltages in the notice of a restart, which may have been corrected too."""
    for line in (line for line in lines if line.event == Event.NOTICE):
        if line.text.startswith(KEPT_WORDS) and (text := line.text.partition("the voltages ")[2]):
            said = line._replace(text=text.removesuffix("."))
            return _volts(log, said, names, profile, line is lines[-1])
    return None


def _entries(
    log: Path, lines: list[LogLine], names: list[str], profile: InstrumentProfile
) -> list[tuple[np.datetime64, Volts]]:
    first, last = _span([line for line in lines if line.event != Event.PMT_VOLTAGE])
    is_whole, entries = any(line.event == Event.STOP for line in lines), []
    for line in (line for line in lines if line.event == Event.PMT_VOLTAGE):
        moment, where = steady(line.time, line.clock_offset_s), f"{log}: the entry of {line.time}"
        if moment < first - _OUTSIDE or (is_whole and moment > last + _OUTSIDE):
            raise InputError(
                f"{where} lies outside the recording; give it a time in UTC, and the"
                " clock_offset_s of its neighbours"
            )
        if volts := _volts(log, line, names, profile, line is lines[-1] and not is_whole):
            entries.append((moment, volts))
    return sorted(entries, key=lambda entry: entry[0])


def _volts(
    log: Path, line: LogLine, names: list[str], profile: InstrumentProfile, may_be_cut: bool
) -> Volts | None:
    where = f"{log}: the entry of {line.time}"
    items = [_ITEM.fullmatch(item) for item in re.split(r"(?<=[\dVv])\s*[,;](?!\d)", line.text)]
    volts = {item[1]: float(item[2].replace(",", ".")) for item in items if item}
    if len(items) != len(names) or set(volts) != set(names):
        if may_be_cut:
            return None
        raise InputError(f"{where} says '{line.text[:200]}'\n{_example(names)}")
    try:
        check_voltages(volts, profile)
    except SettingsError as error:
        raise InputError(f"{where}: {error}") from None
    return tuple(volts[name] for name in names)


def _span(lines: list[LogLine]) -> Times:
    times = np.sort(np.array([steady(line.time, line.clock_offset_s) for line in lines], "M8[ms]"))
    return times[[0, -1]] if lines else np.full(2, "NaT", "M8[ms]")


def _alike(one: Floats | Volts, other: Floats | Volts, share: float = _SAME_VOLTS) -> Mask:
    if np.shape(one)[-1] != np.shape(other)[-1]:  # Recordings of different channels.
        return np.asarray(False)
    return np.asarray(np.isclose(one, other, rtol=share, atol=0).all(axis=-1))


def _example(names: list[str]) -> str:
    text = voltages_in_words(dict.fromkeys(names, 2.05))
    return f'A change of voltage is written as 2024-06-01T12:00:15Z,0.0,pmt_voltage,"{text}"'
