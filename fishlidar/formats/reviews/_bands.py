"""Bands of depth along the track, in which a review says that the data are bad or hold nothing."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.outlines import Outline

BandName = Literal["bad_data", "empty_water"]
BAND_NAMES: tuple[BandName, ...] = ("bad_data", "empty_water")


class Bands:
    """At each pulse, any number of spans of depth that do not overlap."""

    def __init__(self, flight: xr.Dataset, name: BandName) -> None:
        """Those that a reviewed flight holds under this name; otherwise none."""
        self._name, none = name, np.empty((flight.sizes["pulse"], 0), np.float32)
        # On (pulse, band), and NaN where a pulse has fewer bands.
        self._top, self._bottom = (
            np.array(flight.variables.get(f"{name}_{edge}", none)) for edge in ("top", "bottom")
        )

    def add(self, band: Outline) -> None:
        tops, bottoms = self._top[band.pulse], self._bottom[band.pulse]
        joins = (tops <= band.bottom[:, None]) & (bottoms >= band.top[:, None])
        top = np.minimum(band.top, tops.min(axis=1, where=joins, initial=np.inf))
        bottom = np.maximum(band.bottom, bottoms.max(axis=1, where=joins, initial=0))
        tops[joins] = bottoms[joins] = np.nan
        self._top[band.pulse], self._bottom[band.pulse] = tops, bottoms
        if not np.isnan(tops).any(axis=1).all():
            self._top, self._bottom = (
                np.pad(edge, ((0, 0), (0, 1)), constant_values=np.nan)
                for edge in (self._top, self._bottom)
            )
        free = np.isnan(self._top[band.pulse]).argmax(axis=1)
        self._top[band.pulse, free], self._bottom[band.pulse, free] = top, bottom

    def clear(self, pulses: Ints) -> None:
        self._top[pulses] = self._bottom[pulses] = np.nan

    @property
    def pulses(self) -> Mask:
        """Whether each pulse has any."""
        return np.asarray(np.isfinite(self._top).any(axis=1))

    def metres_within(self, outline: Outline) -> Floats:
        """At each of its pulses."""
        top = np.maximum(self._top[outline.pulse], outline.top[:, None])
        bottom = np.minimum(self._bottom[outline.pulse], outline.bottom[:, None])
        return np.asarray(np.fmax(bottom - top, 0).sum(axis=1))

    def holds(self, depth: float) -> Mask:
        """For each pulse."""
        return np.asarray(((self._top <= depth) & (depth < self._bottom)).any(axis=1))

    def __iter__(self) -> Iterator[Outline]:
        """In pieces that each have one top and one bottom, and no step from one band to another."""
        for top, bottom in zip(self._top.T, self._bottom.T, strict=True):
            pulse = np.flatnonzero(np.isfinite(top))
            top, bottom = top[pulse], bottom[pulse]
            apart = (np.diff(pulse) > 1) | (top[1:] > bottom[:-1]) | (bottom[1:] < top[:-1])
            pieces = (np.split(one, np.flatnonzero(apart) + 1) for one in (pulse, top, bottom))
            yield from (Outline(*one) for one in zip(*pieces, strict=True) if len(pulse))

    def variables(self) -> dict[str, Any]:
        """As a reviewed flight holds them. One that has no such band has no such variables."""
        words = self._name.replace("_", " ")
        return {
            f"{self._name}_{edge}": (
                ("pulse", f"{self._name}_band"),
                values,
                {"long_name": f"{edge} of a band marked as {words} in review", "units": "m"},
            )
            for edge, values in (("top", self._top), ("bottom", self._bottom))
            if self.pulses.any()
        }
