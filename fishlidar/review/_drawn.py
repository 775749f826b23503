"""Drawn targets, placed in a flight and measured by the detector's own code."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError
from fishlidar.core.outlines import Outline
from fishlidar.formats import Drawn
from fishlidar.review._shapes import part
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


@dataclass(frozen=True)
class Measured:
    drawn: Drawn
    outline: Outline
    # Its row of each `detection_` variable but the kind, and its rows of the `outline_` ones.
    variables: dict[str, NDArray[Any]]
    # Where the signal came from: "inputs", "echogram" or "preview".
    origin: str
    under_detected_floor: bool


class Measurer:
    def __init__(self, flight: xr.Dataset, timeline: Timeline, inputs: Sequence[Path]) -> None:
        self._flight, self._timeline, self._inputs = flight, timeline, inputs
        self._known: dict[tuple[bytes, ...], tuple[dict[str, NDArray[Any]], str] | None] = {}

    @cached_property
    def signals(self) -> "Signals":
        # This brings in the compiler, which a review of verdicts alone does without.
        from fishlidar.pipeline import Signals

        return Signals(self._flight, self._inputs)

    def measure(self, drawn: Sequence[Drawn], flight: xr.Dataset) -> list[list[Measured | None]]:
        """The pieces of each that lie in this flight; None for one that holds no water.

        `flight` has the analyst's floor, as `TrackEdits` leaves it.
        """
        placed = [list(self._pieces(one)) for one in drawn]
        both = zip(drawn, placed, strict=True)
        fish = [outline for one, pieces in both if one.kind != "layer" for outline in pieces]
        ends = np.array([outline.pulse[[0, -1]] for outline in fish]).reshape(-1, 2)

        def beside(own: Outline) -> list[Outline]:
            reach = _FLANK_LENGTHS * max(len(own.pulse), _LEAST_LENGTH)
            near = (ends[:, 1] > own.pulse[0] - reach) & (ends[:, 0] < own.pulse[-1] + reach)
            return [fish[row] for row in np.flatnonzero(near) if fish[row] is not own]

        return [
            [self._measured(one, outline, beside(outline), flight) for outline in pieces]
            for one, pieces in zip(drawn, placed, strict=True)
        ]

    def _pieces(self, drawn: Drawn) -> Iterator[Outline]:
        if found := self._timeline.spread(drawn, drawn.top_m, drawn.bottom_m):
            for piece in self._timeline.pieces(found[0], _MOST_PULSES):
                yield part(Outline(*found), piece)

    def around(self, first: int, last: int) -> slice:
        """The pulses that show the water in which these lie, from the start of a cell."""
        starts = self._flight["cell_first_pulse"].values
        begin, end = np.searchsorted(starts, [first, last], "right")
        later = starts[end + _CELLS_AFTER :]
        stop = int(later[0]) if len(later) else self._timeline.pulses
        return slice(int(starts[max(begin - _CELLS_BEFORE, 0)]), stop)

    def _measured(
        self, drawn: Drawn, outline: Outline, beside: list[Outline], flight: xr.Dataset
    ) -> Measured | None:
        window = self.around(outline.pulse[0], outline.pulse[-1])
        corrected = flight["bottom_corrected"].values[window]
        floor = {
            name: np.where(
                corrected, flight[name].variable[window], self._flight[name].variable[window]
            )
            for name in ("bottom_depth", "water_depth")
        }
        # The analyst outranks the detector: where a target is drawn, the floor was a mistake.
        detected = np.where(corrected, np.nan, floor["water_depth"])[outline.pulse - window.start]
        if buried := share_under(outline, detected) > 1 / 2:
            floor = {name: np.where(corrected, line, np.nan) for name, line in floor.items()}
        key = tuple(line.tobytes() for one in (outline, *beside, floor.values()) for line in one)
        if key not in self._known:
            own, *others = (
                one._replace(pulse=one.pulse - window.start) for one in (outline, *beside)
            )
            self._known[key] = self._variables(own, others, window, floor)
        found = self._known[key]
        return Measured(drawn, outline, *found, buried) if found else None

    def _variables(
        self, outline: Outline, beside: list[Outline], window: slice, floor: dict[str, Floats]
    ) -> tuple[dict[str, NDArray[Any]], str] | None:
        from fishlidar.pipeline import measure_outlines

        echogram = self.signals.echogram(window).assign(
            {n: ("pulse", one) for n, one in floor.items()}
        )
        try:
            table = measure_outlines(echogram, [outline], self.signals.settings, beside)
        except InputError:
            return None
        variables = {str(name): one.values for name, one in table.items()}
        for name in ("detection_first_pulse", "detection_last_pulse", "outline_pulse"):
            variables[name] = variables[name] + window.start
        return variables, echogram.attrs["origin"]


def share_under(outline: Outline, floor: Floats) -> float:
    """Of its area. `floor` is given at its pulses, and NaN is none."""
    under = np.nan_to_num(outline.bottom - np.clip(floor, outline.top, outline.bottom))
    return float(under.sum() / max((outline.bottom - outline.top).sum(), 1e-6))
