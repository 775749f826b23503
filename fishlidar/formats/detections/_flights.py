"""Several detections files, opened together."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr

from fishlidar.core.errors import InputError
from fishlidar.core.paths import visible_in
from fishlidar.formats.detections._dataset import open_detections

Detections = xr.Dataset | str | Path


def open_flights(
    sources: Detections | Iterable[Detections], opened: ExitStack
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """Flights by name, each recording once, and what had to be skipped."""
    flights: dict[str, xr.Dataset] = {}
    skipped: list[str] = []
    sources = [sources] if isinstance(sources, Detections) else sources
    for number, source in enumerate(_without_folders(sources, skipped), 1):
        if isinstance(source, xr.Dataset):
            name, flight = f"flight {number}", source
        else:
            name, flight = str(source), opened.enter_context(open_detections(source))
        twins = [one for one, other in flights.items() if _share_pulses(flight, other)]
        if name in flights or any(flight.identical(flights[one]) for one in twins):
            skipped.append(f"{name} was given twice, and counts once.")
        elif twins:
            raise InputError(f"{name} and {twins[0]} hold the same recording; give one of them")
        else:
            flights[name] = flight
    if not flights:
        raise InputError("no detections were given")
    return flights, skipped


def _without_folders(sources: Iterable[Detections], skipped: list[str]) -> Iterator[Detections]:
    """Each folder gives the detections files in it. Its other NetCDF files go into `skipped`."""
    for source in sources:
        if isinstance(source, xr.Dataset) or not Path(source).is_dir():
            yield source
            continue
        found = []
        for path in visible_in(Path(source)):
            try:
                if path.suffix.lower() == ".nc":
                    open_detections(path).close()
                    found.append(path)
            except InputError as error:
                skipped.append(f"Passed over: {error}")
        if not found:
            raise InputError(
                f"{source}: this folder holds no detections file; make one with `fishlidar process`"
            )
        yield from found


def _share_pulses(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Two stretches of one recording need not."""
    sums = [np.asarray(flight.get("file_sha256", []), str) for flight in (one, other)]
    for checksum in set(sums[0]) & set(sums[1]) - {""}:
        if "source_pulse" not in one or "source_pulse" not in other:
            return True
        ours, theirs = (
            flight["source_pulse"].values[(files == checksum)[flight["source_file"].values]]
            for flight, files in zip((one, other), sums, strict=True)
        )
        if np.isin(ours, theirs).any():
            return True
    return False
