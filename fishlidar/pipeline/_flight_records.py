"""What the recorder keeps beside the raw files, put to use: the GPS feed and the flight log."""

import logging
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fishlidar.acquisition import FEED_HEADER, Track, read_track
from fishlidar.core.arrays import Times
from fishlidar.core.errors import InputError
from fishlidar.core.times import span_of, when_flown
from fishlidar.core.variables import attributes
from fishlidar.formats import (
    COPIES_WORDS,
    LOG_SUFFIX,
    MARKS_OF_EFFORT,
    Event,
    LogEntry,
    begins_as_log,
    beside,
    earlier_logs,
    holdings,
    is_raw,
    log_attribute,
    pulses_in,
    pulses_recorded,
    raw_files_in,
    read_log_file,
    read_raw_attributes,
    read_raw_track,
    steady,
    voltage_corrections,
)

log = logging.getLogger("fishlidar")

# A fix is carried by the pulses for this long, as the recorder does by default.
_MAX_AGE_S = 3.0
_CLOCKS_AGREE_S = 1.0
_HOUR_NS = 3600 * 10**9
_NO_TIME = np.iinfo(np.int64).min
_HEAD_BYTES = 2048
# Of the byte-order marks that an editor may add.
_MARK_BYTES = b"\xef\xbb\xbf\xff\xfe"
_TEXT = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\t\r\n -~]*")


class Stretch(NamedTuple):
    """The pulses [first, stop) of a file, and the index of the first in the detections."""

    file: int
    first: int
    stop: int
    position: int


class Coverage(NamedTuple):
    """The share of a flight's pulses that have a position, and its first and last time."""

    placed: float
    times: Times


def is_flight_record(path: Path) -> bool:
    """Whether the file is a flight log, a stored GPS feed or another NMEA log."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return False
    letters = head.replace(b"\0", b"")
    start = letters.lstrip(_MARK_BYTES)
    if start.startswith(FEED_HEADER.strip()) or begins_as_log(start.decode("latin-1")):
        return True
    # A file of waveforms may hold sentences too.
    if not _TEXT.fullmatch(letters):
        return False
    track = Track()
    track.feed(head)
    return bool(track.newest)


def check_gps_log(path: str | Path) -> None:
    if not _track(Path(path)).newest:
        raise InputError(f"{path}: no measured fix in any GGA, RMC, GLL or GNS sentence")


def place_pulses(waveforms: xr.Dataset, gps: str | Path | None = None) -> xr.Dataset:
    """Give the pulses the fixes of their recording's feed, and over those the fixes of `gps`.

    The recorder knew only the fixes that had come by then, and hindsight fits them better.
    """
    attrs, time_ns = waveforms.attrs, waveforms["time"].values.astype("M8[ns]").view(np.int64)
    source, offset_ns = Path(attrs.get("source", "")), round(attrs.get("clock_offset_s", 0) * 1e9)
    feed = beside(source, attrs, "gps_feed")
    if gps is not None and not (feed and feed.samefile(gps)):
        track = _track(Path(gps))
        error_ns, doubt_s = _clock_error(attrs, time_ns, track)
        found = track.positions(time_ns - error_ns * (time_ns != _NO_TIME), _MAX_AGE_S)
        found["fix_time"] += np.timedelta64(error_ns, "ns")
        found["fix_time_error"] += doubt_s
    elif feed and "ahead_of_computer_s" in attrs and (track := _track(feed)).newest:
        ahead_ns = round(attrs["ahead_of_computer_s"] * 1e9)
        if len(track.batches):
            pulse = attrs["pulses_before"] + waveforms["pulse"].values
            lead_ns, astray = track.stamps_ahead(pulse, time_ns - offset_ns)
            ahead_ns, time_ns = lead_ns + offset_ns, np.where(astray, _NO_TIME, time_ns)
        found = track.positions(time_ns, _MAX_AGE_S, ahead_ns)
        if len(track.batches):
            found["fix_speed"][astray] = track.batch_speed(pulse[astray])
        # A feed that was cut short leaves the recorder's positions after it.
        after = time_ns > track.newest.arrived_ns + ahead_ns + _MAX_AGE_S * 1e9
        for name in ("latitude", "longitude", "fix_time"):
            found[name] = np.where(after, waveforms[name].values, found[name])
    else:
        return waveforms
    return waveforms.assign({name: ("pulse", found[name], attributes(name)) for name in found})


def _doubt_s(attrs: dict[str, Any]) -> float:
    """How far a clock that no GPS has set was ahead of the computer's, if that is much."""
    ahead_s = attrs.get("ahead_of_computer_s", 0) * (attrs.get("time_source") == "instrument")
    return float(ahead_s) if abs(ahead_s) > _CLOCKS_AGREE_S else 0.0


def _clock_error(attrs: dict[str, Any], time_ns: Any, track: Track) -> tuple[int, float]:
    """Nanoseconds by which the pulses' clock is ahead of UTC, and its standard error in seconds."""
    path = beside(Path(attrs.get("source", "")), attrs, "flight_log")
    offsets = [line.clock_offset_s for line in read_log_file(path)[0]] if path else []
    if attrs.get("time_source") != "gps" and len(set(offsets)) > 1:
        # The clock was set in flight, and is the likelier to be right afterwards.
        doubt_s = np.ptp(offsets) / 2 * (attrs["time_source"] == "computer")
        return round((attrs["clock_offset_s"] - offsets[-1]) * 1e9), doubt_s + _CLOCKS_AGREE_S / 2
    # As in the recorder, the computer's clock is believed if the log is of its time.
    error_ns, (first, last) = round(_doubt_s(attrs) * 1e9), track.fixes["time_ns"][[0, -1]]
    near = (first - _HOUR_NS < time_ns - error_ns) & (time_ns - error_ns < last + _HOUR_NS)
    return error_ns if track.is_dated and near.any() else 0, _CLOCKS_AGREE_S / 2


def describe_records(
    paths: Sequence[Path], stretches: Sequence[Stretch], gps: str | Path | None, coverage: Coverage
) -> dict[str, str]:
    """The attributes that tell of the flight's records, where they apply."""
    files = {number: read_raw_attributes(path) for number, path in enumerate(paths) if is_raw(path)}
    logs: dict[str, dict[int, dict[str, Any]]] = {}
    feeds, lost = set(), set()
    for number, attrs in files.items():
        if found := beside(paths[number], attrs, "flight_log"):
            logs.setdefault(found.name, {})[number] = attrs
        elif "flight_log" in attrs:
            lost.add(str(attrs["flight_log"]))
        if (feed := beside(paths[number], attrs, "gps_feed")) and "ahead_of_computer_s" in attrs:
            feeds.add(feed)
    for name in sorted(lost):
        log.warning(
            "%s is not beside its raw files: no transects, notes or corrected voltages are known",
            name,
        )
    entries = [entry for one in logs.values() for entry in _entries(one, paths, stretches)]
    described = {
        "flight_log": log_attribute(sorted(entries, key=lambda entry: entry.pulse)),
        "position_source": _position_source(sorted(feeds), list(files.values()), gps, coverage),
        "voltage_source": _voltage_source([paths[n] for one in logs.values() for n in one]),
        "absent_pulses": _absent_pulses([paths[number] for number in files]),
    }
    return {name: text for name, text in described.items() if text}


def flight_logs(paths: Sequence[Path]) -> list[Path]:
    """The logs of those inputs that are raw files, and the earlier ones that may correct them."""
    found = (
        beside(path, read_raw_attributes(path), "flight_log") for path in paths if is_raw(path)
    )
    return sorted({one for path in set(found) if path for one in (path, *earlier_logs(path))})


def _absent_pulses(paths: list[Path]) -> str:
    """What the inputs' folders lack. To choose some of a folder's files is no fault."""
    folders = sorted({one for path in paths for one in (path.parent, path.resolve().parent)})
    held = holdings({*paths, *(path for folder in folders for path in raw_files_in(folder))})
    parts, elsewhere = [], set()
    for name in holdings(paths):
        copies = [read_log_file(one / name)[0] for one in folders if (one / name).is_file()]
        lines = [line for copy in copies for line in copy]
        found, recorded = pulses_in(held[name]), pulses_recorded(held[name], lines)
        if found < recorded:
            parts.append(f"only {found:,} of the {recorded:,} pulses of {name} are here")
        elif copies and all(line.event != Event.STOP for line in lines):
            parts.append(f"{name} breaks off, so pulses after the first {found:,} may be missing")
        for line in (line for line in lines if line.text.startswith(COPIES_WORDS)):
            elsewhere.update(re.findall(rf"[\w-]+{re.escape(LOG_SUFFIX)}", line.text))
    parts += [f"none of the pulses of {name} are here" for name in sorted(elsewhere - held.keys())]
    if parts:
        parts.append("if there is a mirror, give both folders")
        log.warning("The inputs are incomplete: %s", "; ".join(parts))
    return "; ".join(parts)


def _voltage_source(paths: list[Path]) -> str:
    corrected = carried = glitches = beyond = 0
    doubts, before, its_log = [], None, ""
    for path in paths:
        if not (found := voltage_corrections(path)):
            continue
        corrected += int(found.is_corrected.sum())
        carried += int(found.is_carried.sum())
        glitches += int(found.is_glitch.sum())
        beyond += int(found.is_beyond_log.sum())
        name = str(read_raw_attributes(path)["flight_log"])
        if before and name != its_log and found.breaks_with(before):
            doubts.append(
                f"not the same at the start of {name} as at the end of {its_log};"
                " enter them at its start"
            )
            log.warning("The tubes' voltages are %s", doubts[-1])
        before, its_log = found, name
    counts = {
        f"corrected by the flight log at {corrected:,} pulses": corrected,
        f"{carried:,} of those follow a restart, and go by the log before it": carried,
        f"a glitch of the voltmeter was bridged at {glitches:,} pulses": glitches,
    }
    parts = [text for text, count in counts.items() if count] + doubts
    if beyond:
        parts.append(
            f"as recorded at {beyond:,} pulses after the end of a flight log that says otherwise;"
            " if the log is right, end it with a stop entry"
        )
        log.warning("The tubes' voltages are %s", parts[-1])
    return "; ".join(parts)


def _position_source(
    feeds: list[Path], files: list[dict[str, Any]], gps: str | Path | None, coverage: Coverage
) -> str:
    parts = []
    for path in feeds if gps is None else [Path(gps)]:
        track = _track(path)
        faults = {"bad sentences": track.bad_sentences, "wild fixes dropped": track.dropped_fixes}
        counts = "".join(f", {count:,} {name}" for name, count in faults.items() if count)
        if gps is not None or counts:
            parts.append(f"placed again from {path.name}{counts}")
    if gps is not None:
        parts.append(_placing(Path(gps), coverage))
    if gps is not None and (off_s := max((abs(_doubt_s(one)) for one in files), default=0)):
        parts.append(
            f"no GPS set the digitizer's clock, which was {off_s:,.0f} s off the computer's;"
            " the computer's was believed if the log is of its time, so check the track"
        )
        log.warning("%s: %s", gps, parts[-1])
    return "; ".join(parts)


def _placing(path: Path, coverage: Coverage) -> str:
    """What a track did, which is also a warning if it left most pulses without a place."""
    track = _track(path)
    said = f"its {len(track.fixes):,} fixes place {100 * coverage.placed:.3g}% of the pulses"
    if coverage.placed < 1 / 2:
        time = track.fixes["time_ns"].astype("M8[ns]")
        step_s = np.median(np.diff(time) / np.timedelta64(1, "s")) if len(time) > 1 else 0
        why = f"They run {span_of(time)}. " * track.is_dated + when_flown(coverage.times)
        if step_s > 1:
            why += f" Fixes are {step_s:g} s apart; see navigation.max_fix_gap_s."
        log.warning("%s: %s. %s", path, said, why)
    return said


def _fullest(copies: set[Path]) -> Path:
    """Of one log on a disk and its mirror, of which either may have been cut short."""
    entries = {path: read_log_file(path)[0] for path in sorted(copies)}
    path, lines = max(entries.items(), key=lambda one: len(one[1]))
    for other, fewer in entries.items():
        # A correction may have been added at the end, whatever its time.
        added = [one.time for one in lines[len(fewer) :] if one.event == Event.PMT_VOLTAGE]
        if fewer != lines[: len(fewer)] or (fewer and added and min(added) < fewer[-1].time):
            raise InputError(
                f"{path} and {other} are copies of one log, but differ; copy the right one over"
                " the other"
            )
    return path


def _entries(
    files: dict[int, dict[str, Any]],
    paths: Sequence[Path],
    stretches: Sequence[Stretch],
) -> list[LogEntry]:
    """Each entry at the first pulse after it, by the instrument's clock, which never steps."""
    copies = (beside(paths[number], attrs, "flight_log") for number, attrs in files.items())
    lines, unreadable = read_log_file(path := _fullest(set(filter(None, copies))))
    if unreadable:
        log.warning("%s: %d lines cannot be read, and are left out", path, len(unreadable))
    own = [stretch for stretch in stretches if stretch.file in files]
    if not own:
        return []
    moments = np.array([steady(line.time, line.clock_offset_s) for line in lines], "M8[ns]")
    # Counting the earlier pulses, a wrong stamp moves a mark by one pulse at most.
    earlier = np.zeros(len(lines), int)
    for file, first, stop, _ in own:
        time = read_raw_track(paths[file], slice(first, stop))["time"].values
        earlier += np.searchsorted(
            np.sort(steady(time, files[file].get("clock_offset_s", 0))), moments
        )
    indices = np.concatenate([np.arange(one.stop - one.first) + one.position for one in own])
    pulses = np.append(indices, indices[-1] + 1)[earlier]
    pulses[[line.event == Event.START for line in lines]] = indices[0]
    pulses[[line.event == Event.STOP for line in lines]] = indices[-1] + 1
    # The log's order counts, whatever its times say.
    pulses = np.minimum.accumulate(pulses[::-1])[::-1]
    entries = [
        LogEntry(line.time, int(pulse), line.event, line.text)
        for line, pulse in zip(lines, pulses, strict=True)
    ]
    # A start ends every mark, so those typed during the set-up must follow it.
    begun = next((at + 1 for at, line in enumerate(lines) if line.event == Event.START), 0)
    return (
        sorted(entries[:begun], key=lambda entry: entry.event in MARKS_OF_EFFORT) + entries[begun:]
    )


def _track(path: Path) -> Track:
    try:
        state = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return _read_once(path, state.st_size, state.st_mtime_ns)


@lru_cache(maxsize=4)
def _read_once(path: Path, *_: int) -> Track:
    return read_track(path)
