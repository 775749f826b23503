"""The detections of one unbroken run, from the hits of its blocks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fishlidar.core.outlines import Outline
from fishlidar.core.settings import Settings
from fishlidar.core.variables import Kind
from fishlidar.detection._bank import MIN_SCHOOL_COLUMNS
from fishlidar.detection._describe import Target, describe, without_overlaps
from fishlidar.detection._hits import HIT, Hits
from fishlidar.detection._layers import MIN_LAYER_M
from fishlidar.detection._linking import Linker
from fishlidar.processing import CELL, Beam, Grid

# A target that goes on and on is cut at the first multiple of this many cells that lies more than
# half as many past its start. That bounds what is held, and how long a layer waits to be reported.
CUT_CELLS = 256
_KEPT = ("time", "latitude", "longitude", "bottom_depth", "start_mm")

Detection = dict[str, Any]


class Tracker:
    """Pulse numbers count from the run's start."""

    def __init__(self, grid: Grid, beam: Beam, settings: Settings) -> None:
        self._grid, self._beam, self._settings = grid, beam, settings.detection
        self._gate_m = settings.gating.gate_m
        self._targets = Linker(
            round(self._settings.link_along_m * 1000),
            int(self._settings.link_depth_m / self._gate_m + 1e-9),
        )
        self._layers = Linker(0, 0)
        # The pulses from `_first` on, which open targets may need.
        self._track: dict[str, NDArray[Any]] = {}
        self._first = self._end_mm = 0

    def add(
        self, variables: dict[str, NDArray[Any]], hits: Hits, layer_hits: Hits
    ) -> list[Detection]:
        """Take the next block; give the detections that have ended."""
        steps = np.rint(variables["spacing"].astype(float) * 1000).astype(np.int64)
        newest = variables | {"start_mm": self._end_mm + np.cumsum(steps) - steps}
        self._end_mm += int(steps.sum())
        self._track = {
            name: np.concatenate([self._track.get(name, newest[name][:0]), newest[name]])
            for name in _KEPT
        }
        cells, rest = divmod(self._first + len(self._track["time"]), self._grid.cell_pulses)
        cut = cells - CUT_CELLS // 2 if cells % CUT_CELLS == rest == 0 else -np.inf
        found = self._ended(hits, layer_hits, cut)
        self._forget(cells)
        return found

    def finish(self) -> list[Detection]:
        nothing = np.zeros(0, HIT)
        return self._ended(nothing, nothing, np.inf) if self._track else []

    def _ended(self, hits: Hits, layer_hits: Hits, cut_cell: float) -> list[Detection]:
        return [*self._schools(hits, cut_cell * CELL), *self._long_layers(layer_hits, cut_cell)]

    def _schools(self, hits: Hits, cut_column: float) -> Iterator[Detection]:
        settings, size = self._settings, self._grid.stack
        matched = settings.method == "matched"
        edges, first = self._edges(size), self._first // size
        least = 1 if matched else MIN_SCHOOL_COLUMNS
        for group in self._targets.add(hits, edges, first, cut_column, least):
            group = self._above_bottom(group)
            if not (group["score"][group["inside"]] > 1).any():
                continue
            if matched:
                group = without_overlaps(group)
            target = describe(group, edges, first, self._gate_m, self._beam)
            columns = len(np.unique(group["column"][group["inside"]]))
            is_long = (
                columns >= MIN_SCHOOL_COLUMNS and target.seen_length_m >= settings.min_length_m
            )
            is_large = (
                target.seen_height_m >= settings.min_height_m
                and target.seen_area_m2 >= settings.min_area_m2
            )
            if not (matched or (is_long and is_large)):
                continue
            if target.values["kind"] != Kind.SURFACE_CLUTTER:
                target.values["kind"] = Kind.SCHOOL if is_long else Kind.SINGLE
            yield self._placed(target, size)

    def _long_layers(self, hits: Hits, cut_cell: float) -> Iterator[Detection]:
        size = self._grid.cell_pulses
        edges, first = self._edges(size), self._first // size
        for group in self._layers.add(hits, edges, first, cut_cell, 2):
            target = describe(group, edges, first, self._gate_m, self._beam)
            if target.seen_length_m >= MIN_LAYER_M:
                yield self._placed(target, size)

    def _above_bottom(self, hits: Hits) -> Hits:
        """Drop the hits in or below the bottom's echo, and the finds that are mostly so."""
        bottom = self._track["bottom_depth"][hits["column"] * self._grid.stack - self._first]
        buried = (hits["gate"] + 0.5) * self._gate_m >= bottom - self._beam.pulse_length_m
        if not buried.any():
            return hits
        find = np.unique(hits["score"], return_inverse=True)[1]
        excess = np.where(hits["inside"], hits["excess"], 0)
        mostly = np.bincount(find, excess * buried) > 0.3 * np.bincount(find, excess)
        return hits[~buried & ~mostly[find]]

    def _edges(self, size: int) -> NDArray[np.int64]:
        return np.append(self._track["start_mm"][::size], self._end_mm)

    def _placed(self, target: Target, size: int) -> Detection:
        track = self._track
        first = target.first_column * size
        last = min((target.last_column + 1) * size, self._first + len(track["time"])) - 1
        span = np.arange(first, last + 1) - self._first
        by_nearness = span[np.argsort(np.abs(span - span.mean()), kind="stable")]
        dated = by_nearness[(~np.isnat(track["time"][by_nearness])).argmax()]
        located = by_nearness[(~np.isnan(track["latitude"][by_nearness])).argmax()]
        return target.values | {
            "outline": Outline(
                span + self._first,
                *(np.full(len(span), target.values[n]) for n in ("top", "bottom")),
            ),
            "outline_count": len(span),
            "first_pulse": first,
            "last_pulse": last,
            "time": track["time"][dated],
            "latitude": track["latitude"][located],
            "longitude": track["longitude"][located],
        }

    def _forget(self, cells: int) -> None:
        column, cell = self._targets.oldest, self._layers.oldest
        needed = min(
            cells, cells if column is None else column // CELL, cells if cell is None else cell
        )
        first = needed * self._grid.cell_pulses
        self._track = {name: values[first - self._first :] for name, values in self._track.items()}
        self._first = first
