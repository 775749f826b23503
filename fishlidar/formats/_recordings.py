"""Waveform files of every format, recognised by their content."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import xarray as xr

from fishlidar.core.errors import InputError
from fishlidar.core.profile import InstrumentProfile
from fishlidar.formats._floe import read_floe, read_floe_track
from fishlidar.formats._lecroy import is_trc, read_trc
from fishlidar.formats._png import PNG_SIGNATURE
from fishlidar.formats._raw import is_raw, read_raw, read_raw_track

Format = Literal["floe", "raw", "lecroy"]


def recognise(path: Path) -> Format:
    try:
        with path.open("rb") as file:
            head = file.read(64)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if head.startswith(PNG_SIGNATURE):
        return "floe"
    if is_trc(head):
        return "lecroy"
    if is_raw(path):
        return "raw"
    cause = "not a FLOE image, a raw recording or a LeCroy trace" if head else "the file is empty"
    raise InputError(f"{path}: {cause}")


def checksum(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


@dataclass(frozen=True)
class Recording:
    """One file; or for LeCroy traces, one for each channel."""

    paths: tuple[Path, ...]
    format: Format

    def track(self, profile: InstrumentProfile | None) -> xr.Dataset:
        """At least the pulses' times, the channels and the records' layout."""
        if self.format == "floe":
            return read_floe_track(self.paths[0], profile)
        return read_raw_track(self.paths[0]) if self.format == "raw" else self.read(profile)

    def read(self, profile: InstrumentProfile | None, pulses: slice = slice(None)) -> xr.Dataset:
        """`profile` describes files that carry none of their own."""
        if self.format == "raw":
            return read_raw(self.paths[0], pulses)
        if self.format == "floe":
            return read_floe(self.paths[0], profile).isel(pulse=pulses)
        return read_trc(self.paths, profile).isel(pulse=pulses)


def open_waveforms(path: str | Path, profile: InstrumentProfile | None = None) -> xr.Dataset:
    """Read a FLOE image, a raw recording or a LeCroy trace as a waveform Dataset.

    `profile` replaces the instrument profile that the file carries or would be assumed to have.
    """
    waveforms = Recording((Path(path),), recognise(Path(path))).read(profile)
    if profile is not None:
        waveforms.attrs["instrument_profile"] = profile.model_dump_json()
    return waveforms
