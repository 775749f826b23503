"""Lets `xarray.open_dataset` open FLOE files.

xarray imports this module whatever file it is asked for, so the reader is imported on use.
"""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

_PNG_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
_FLOE_HEIGHT_AND_BITS = (2200).to_bytes(4, "big") + b"\x08"


class FloeBackend(BackendEntrypoint):
    """Gives the waveform Dataset. `profile` is a shipped profile's name or a profile's path."""

    description = "Open the flight files of NOAA's fish lidar (FLOE) with fishlidar"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "profile")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        profile: str | Path | None = None,
    ) -> xr.Dataset:
        from fishlidar.core.profile import load_profile
        from fishlidar.formats.recordings._floe import read_floe

        path = Path(filename_or_obj).expanduser()
        waveforms = read_floe(path, load_profile(profile) if profile else None)
        return waveforms.drop_vars(drop_variables or (), errors="ignore")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        try:
            with Path(filename_or_obj).expanduser().open("rb") as file:
                head = file.read(25)
        except (OSError, RuntimeError, ValueError):
            return False
        return head.startswith(_PNG_START) and head[20:] == _FLOE_HEIGHT_AND_BITS
