"""The detections of one unbroken run, from the hits of its blocks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fishlidar.core.arrays import Mask
from fishlidar.core.settings import Settings
from fishlidar.core.variables import Kind
from fishlidar.detection._bank import MIN_SCHOOL_COLUMNS
from fishlidar.detection._describe import Detection, Track, describe, without_overlaps
from fishlidar.detection._hits import HIT, Hits
from fishlidar.detection._layers import Ribbons
from fishlidar.detection._linking import Linker
from fishlidar.processing import CELL, Beam, Grid

# A target that goes on and on is cut at the first multiple of this many cells that lies more than
# half as many past its start. That bounds what is held, and how long a layer waits to be reported.
CUT_CELLS = 256
_MAX_FLOOR_SHARE = 0.55
# A string has this many echoes, each at most this many columns and pulse lengths from the last.
_STRING_ECHOES, _STRING_COLUMNS, _STRING_STEP = 4, 2, 1.25


class Tracker:
    """Pulse numbers count from the run's start."""

    def __init__(self, grid: Grid, beam: Beam, settings: Settings) -> None:
        self._grid, self._beam, self._settings = grid, beam, settings.detection
        self._gate_m = settings.gating.gate_m
        self._targets = Linker(
            round(self._settings.link_along_m * 1000),
            int(self._settings.link_depth_m / self._gate_m + 1e-9),
        )
        self._layers = Ribbons(CELL * grid.column_m, self._gate_m)
        # The pulses that open targets may need.
        self._track = Track()

    def add(
        self, variables: dict[str, NDArray[Any]], hits: Hits, layer_hits: Hits
    ) -> list[Detection]:
        """Take the next block; give the detections that have ended."""
        self._track.extend(variables)
        cells, rest = divmod(self._track.end, self._grid.cell_pulses)
        cut = cells - CUT_CELLS // 2 if cells % CUT_CELLS == rest == 0 else -np.inf
        found = self._ended(hits, layer_hits, cut)
        column, cell = self._targets.oldest, self._layers.oldest
        needed = min(
            cells, cells if column is None else column // CELL, cells if cell is None else cell
        )
        self._track.forget(needed * self._grid.cell_pulses)
        return found

    def finish(self) -> list[Detection]:
        nothing = np.zeros(0, HIT)
        return self._ended(nothing, nothing, np.inf) if self._track.end else []

    def _ended(self, hits: Hits, layer_hits: Hits, cut_cell: float) -> list[Detection]:
        found: list[Detection] = []
        size = self._grid.stack
        matched = self._settings.method == "matched"
        least = 1 if matched else MIN_SCHOOL_COLUMNS
        edges, first = self._track.edges_mm(size), self._track.first // size
        for group in self._targets.add(hits, edges, first, cut_cell * CELL, least):
            if len(group := self._above_bottom(group)):
                found += self._matched(group) if matched else self._thresholded(group)
        size = self._grid.cell_pulses
        for ribbon in self._layers.add(layer_hits, -(-self._track.end // size), cut_cell):
            layer = self._described(ribbon, size)
            if layer["seen_length"] >= self._settings.rules.min_layer_length_m:
                found.append(layer)
        return found

    def _matched(self, group: Hits) -> Iterator[Detection]:
        """Singles stay apart, unless they form a string or touch a school or another single."""
        group["kind"][
            _in_string(group, _STRING_STEP * self._beam.pulse_length_m / self._gate_m)
        ] = Kind.SCHOOL
        is_single = group["kind"] == Kind.SINGLE
        taken: set[tuple[int, int]] = set()
        own = group[group["inside"] & ~is_single]
        if (own["score"] > 1).any():
            school = without_overlaps(group[~is_single])
            found = self._described(school, self._grid.stack)
            # A bright spot does not make a school of the turbid patch that it is part of.
            found["kind"] = own["kind"][_largest(own)]
            if found["kind"] == Kind.SCHOOL and found["seen_length"] < self._settings.min_length_m:
                found["kind"] = Kind.SINGLE
            # A fish can swim in a turbid patch.
            if found["kind"] != Kind.SURFACE_CLUTTER:
                taken.update(school[["column", "gate"]].tolist())
            yield found
        scores = np.unique(group["score"][is_single & (group["score"] > 1)])[::-1]
        singles = [group[group["score"] == score] for score in scores]
        # A thin echo goes before a thick one, which may be several fish.
        for single in sorted(singles, key=lambda one: np.ptp(one["gate"])):
            gates = single[single["inside"]][["column", "gate"]].tolist()
            if gates and taken.isdisjoint(gates):
                taken.update(gates)
                yield self._described(single, self._grid.stack)

    def _thresholded(self, group: Hits) -> Iterator[Detection]:
        found, settings = self._described(group, self._grid.stack), self._settings
        if (
            len(np.unique(group["column"])) >= MIN_SCHOOL_COLUMNS
            and found["seen_length"] >= settings.min_length_m
            and found["seen_height"] >= settings.min_height_m
            and found["seen_area"] >= settings.min_area_m2
        ):
            yield found

    def _described(self, hits: Hits, size: int) -> Detection:
        return describe(hits, self._track, size, self._gate_m, self._beam)

    def _above_bottom(self, hits: Hits) -> Hits:
        """Drop the hits in or below the bottom's echo, and the candidates that are mostly so.

        The far end of a long candidate lay beyond the floor that was known when it was judged.
        """
        pulse = hits["column"] * self._grid.stack - self._track.first
        bottom = self._track.variables["bottom_depth"][pulse]
        buried = (hits["gate"] + 0.5) * self._gate_m >= bottom - self._beam.pulse_length_m
        if not buried.any() or "floor" in self._settings.rules.off:
            return hits
        owner = np.unique(hits["score"], return_inverse=True)[1]
        excess = np.where(hits["inside"], hits["excess"], 0)
        mostly = np.bincount(owner, excess * buried) > _MAX_FLOOR_SHARE * np.bincount(owner, excess)
        return hits[~buried & ~mostly[owner]]


def _largest(hits: Hits) -> int:
    """A hit of the candidate with the most excess."""
    _, first, owner = np.unique(hits["score"], return_index=True, return_inverse=True)
    return int(first[np.bincount(owner, hits["levelled"]).argmax()])


def _in_string(hits: Hits, step_gates: float) -> Mask:
    """The hits of singles that follow each other as a thin, slanting school does."""
    inside = hits[(hits["kind"] == Kind.SINGLE) & hits["inside"]]
    scores, owner = np.unique(inside["score"], return_inverse=True)
    if len(scores) < _STRING_ECHOES:
        return np.zeros(len(hits), bool)
    column, gate = (np.bincount(owner, inside[n]) / np.bincount(owner) for n in ("column", "gate"))
    chains: list[list[int]] = []
    for echo in np.argsort(column, kind="stable").tolist():
        before = [
            chain
            for chain in chains
            if 0 < column[echo] - column[chain[-1]] <= _STRING_COLUMNS
            and abs(gate[echo] - gate[chain[-1]]) <= step_gates
        ]
        chains.append([*max(before, key=len, default=[]), echo])
    strung = [echo for chain in chains if len(chain) >= _STRING_ECHOES for echo in chain]
    return np.isin(hits["score"], scores[strung])
