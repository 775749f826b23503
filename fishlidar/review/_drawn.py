"""Drawn targets, placed in a flight and measured by the detector's own code."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError
from fishlidar.core.outlines import Outline
from fishlidar.core.variables import Kind
from fishlidar.core.version import __version__
from fishlidar.formats import Drawn
from fishlidar.review._measurements import Measurement, Measurements
from fishlidar.review._shapes import kind_by_size, part
from fishlidar.review._timeline import Timeline

if TYPE_CHECKING:
    from fishlidar.pipeline import Signals

# Cells of water around an outline that fill the detector's windows.
_CELLS_BEFORE = 48
_CELLS_AFTER = 24
# Its water is judged from within this many of its own lengths, in pulses, on either side.
_FLANK_LENGTHS = 2
_LEAST_LENGTH = 8
# A longer outline is measured, and counted, in pieces.
_MOST_PULSES = 20_000
_FLOOR = ("bottom_depth", "water_depth")
# The origin of a target that has its place, and is yet to be measured.
WAITING = "waiting"


@dataclass(frozen=True)
class Measured:
    drawn: Drawn
    # The target's own, which lies within the one that was drawn.
    outline: Outline
    kind: Kind
    # As in `Measurement`.
    variables: dict[str, NDArray[Any]]
    origin: str
    under_detected_floor: bool

    @property
    def is_empty_ring(self) -> bool:
        return self.drawn.is_ring and not self.variables.get("detection_traced", [True])[0]


class Measurer:
    """With `puts_off`, what is not known yet is left `WAITING`, and its work is put in `to_do`."""

    def __init__(
        self, flight: xr.Dataset, timeline: Timeline, inputs: Sequence[Path], known: Measurements
    ) -> None:
        self._flight, self._timeline, self._inputs, self._known = flight, timeline, inputs, known
        self.puts_off: Callable[[Drawn], bool] = lambda drawn: False
        self.to_do: list[Callable[[], object]] = []
        self._pieces = cache(self._place)

    @cached_property
    def signals(self) -> "Signals":
        # This brings in the compiler, which a review of verdicts alone does without.
        from fishlidar.pipeline import Signals

        return Signals(self._flight, self._inputs)

    @cached_property
    def _track(self) -> dict[str, NDArray[Any]]:
        return {
            name: self._flight[name].values for name in (*_FLOOR, "cell_first_pulse", "spacing")
        }

    @cached_property
    def _identity(self) -> bytes:
        """A digest of all in the flight that a measurement rests on."""
        flight = self._flight
        names = [str(name) for name, one in flight.variables.items() if one.dims == ("pulse",)]
        names += filter(flight.__contains__, ("transmission", "transmission_error"))
        about = [flight.attrs.get(name) for name in ("settings", "instrument_profile")]
        about += [__version__, *np.atleast_1d(flight.get("file_sha256", ""))]
        return _digest(str(about).encode(), (flight[name].values for name in sorted(names)))

    def measure(self, drawn: Sequence[Drawn], flight: xr.Dataset) -> list[list[Measured | None]]:
        """The pieces of each that lie in this flight; None for one that holds no water.

        `flight` has the analyst's floor, as `TrackEdits` leaves it.
        """
        placed, self.to_do = [self._pieces(one) for one in drawn], []
        both = zip(drawn, placed, strict=True)
        fish = [outline for one, pieces in both if one.kind != "layer" for outline in pieces]
        ends = np.array([outline.pulse[[0, -1]] for outline in fish]).reshape(-1, 2)
        edited = {name: flight[name].values for name in (*_FLOOR, "bottom_corrected")}

        def beside(own: Outline) -> list[Outline]:
            reach = _FLANK_LENGTHS * max(len(own.pulse), _LEAST_LENGTH)
            near = (ends[:, 1] > own.pulse[0] - reach) & (ends[:, 0] < own.pulse[-1] + reach)
            return [fish[row] for row in np.flatnonzero(near) if fish[row] is not own]

        return [
            [self._measured(one, outline, beside(outline), edited) for outline in pieces]
            for one, pieces in zip(drawn, placed, strict=True)
        ]

    def _place(self, drawn: Drawn) -> list[Outline]:
        if not (found := self._timeline.spread(drawn, drawn.top_m, drawn.bottom_m)):
            return []
        return [part(Outline(*found), one) for one in self._timeline.pieces(found[0], _MOST_PULSES)]

    def around(self, first: int, last: int) -> slice:
        """The pulses that show the water in which these lie, from the start of a cell."""
        starts = self._track["cell_first_pulse"]
        begin, end = np.searchsorted(starts, np.array([first, last], starts.dtype), "right")
        later = starts[end + _CELLS_AFTER :]
        stop = int(later[0]) if len(later) else self._timeline.pulses
        return slice(int(starts[max(begin - _CELLS_BEFORE, 0)]), stop)

    def _measured(
        self, drawn: Drawn, outline: Outline, beside: list[Outline], edited: dict[str, NDArray[Any]]
    ) -> Measured | None:
        window = self.around(outline.pulse[0], outline.pulse[-1])
        corrected = edited["bottom_corrected"][window]
        floor = {n: np.where(corrected, edited[n][window], self._track[n][window]) for n in _FLOOR}
        # The analyst outranks the detector: where a target is drawn, the floor was a mistake.
        detected = np.where(corrected, np.nan, floor["water_depth"])[outline.pulse - window.start]
        if buried := share_under(outline, detected) > 1 / 2:
            floor = {name: np.where(corrected, line, np.nan) for name, line in floor.items()}
        lines = (line for one in (outline, *beside, floor.values()) for line in one)
        key = _digest(self._identity + bytes([drawn.is_ring]), lines).hex()

        def measurement() -> Measurement:
            if not (found := self._known.get(key)):
                found = self._measure(outline, beside, window, floor, is_ring=drawn.is_ring)
                self._known.add(key, found)
            return found

        if not self._known.get(key) and self.puts_off(drawn):
            self.to_do.append(measurement)
            variables, origin = _place_alone(outline), WAITING
        else:
            variables, origin = measurement()
        if not variables:
            return None
        own = Outline(*(variables[f"outline_{name}"] for name in Outline._fields))
        kind = Kind[drawn.kind.upper()] if drawn.kind else kind_by_size(own, self._track["spacing"])
        return Measured(drawn, own, kind, variables, origin, buried)

    def _measure(
        self,
        outline: Outline,
        beside: list[Outline],
        window: slice,
        floor: dict[str, Floats],
        *,
        is_ring: bool,
    ) -> Measurement:
        from fishlidar.pipeline import measure_outlines

        own, *others = (one._replace(pulse=one.pulse - window.start) for one in (outline, *beside))
        echogram = self.signals.echogram(window).assign(
            {n: ("pulse", one) for n, one in floor.items()}
        )
        try:
            table = measure_outlines(echogram, [own], self.signals.settings, others, rings=is_ring)
        except InputError:
            return Measurement({}, echogram.attrs["origin"])
        variables = {str(name): one.values for name, one in table.variables.items()}
        for name in ("detection_first_pulse", "detection_last_pulse", "outline_pulse"):
            variables[name] = variables[name] + window.start
        return Measurement(variables, echogram.attrs["origin"])


def _digest(start: bytes, arrays: Iterable[NDArray[Any]]) -> bytes:
    digest = hashlib.sha256(start)
    for values in arrays:
        digest.update(values.tobytes())
    return digest.digest()


def _place_alone(outline: Outline) -> dict[str, NDArray[Any]]:
    pulse, top, bottom = outline
    box = {"first_pulse": pulse[0], "last_pulse": pulse[-1], "outline_count": len(pulse)}
    box |= {"top": top.min(), "bottom": bottom.max()}
    edges = {f"outline_{name}": one for name, one in outline._asdict().items()}
    return edges | {f"detection_{name}": np.array([one]) for name, one in box.items()}


def share_under(outline: Outline, floor: Floats) -> float:
    """Of its area. `floor` is given at its pulses, and NaN is none."""
    under = np.fmax(outline.bottom - np.clip(floor, outline.top, outline.bottom), 0)
    return share_of(outline, under)


def share_of(outline: Outline, metres: Floats) -> float:
    """The share of its area that is this high at each of its pulses."""
    return float(metres.sum() / max((outline.bottom - outline.top).sum(), 1e-6))
