"""Blocks, in order, turned into pieces of the detections file."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core.outlines import Outline
from fishlidar.core.settings import Settings
from fishlidar.core.variables import DETECTIONS_FILE, Quality
from fishlidar.core.version import __version__
from fishlidar.detection import Detection, Tracker
from fishlidar.formats import (
    FORMAT_VERSION,
    DetectionsWriter,
    Piece,
    as_dataset,
    detections_writer,
    packings,
)
from fishlidar.pipeline._block import Block
from fishlidar.processing import Beam, Grid, Receiver, gate_centres


class Assembler:
    """Numbers pulses and measures distance through the whole flight."""

    def __init__(self, receiver: Receiver, settings: Settings) -> None:
        self._receiver, self._settings = receiver, settings
        self._run_start = self._distance_mm = self._without_position = self.pulses = 0
        self._previews = packings(receiver.brightest_a)
        self._tracker: Tracker | None = None
        self._layout: dict[str, NDArray[Any]] = {}

    @property
    def axes(self) -> dict[str, NDArray[Any]]:
        return {
            "depth": gate_centres(self._settings.gating),
            "channel": np.array(self._receiver.channels, object),
        }

    @property
    def attributes(self) -> dict[str, Any]:
        """The global attributes that say how the results so far were made."""
        receiver, settings = self._receiver, self._settings
        searched = receiver.profile.channel(receiver.channels[receiver.searched])
        assumed = f"an assumed ground speed of {settings.navigation.ground_speed_m_s:g} m/s"
        if self._without_position == self.pulses:
            distance_source = f"{assumed}: there are no positions"
        elif self._without_position:
            distance_source = (
                f"positions, and for {self._without_position} pulses without, {assumed}"
            )
        else:
            distance_source = "positions"
        return {
            "format_version": FORMAT_VERSION,
            "fishlidar_version": __version__,
            "method": settings.detection.method,
            "tnr": settings.detection.threshold,
            "searched_channel": searched.name,
            "backscatter_calibration": "absolute"
            if searched.system_constant_a_m3_sr
            else "relative",
            "distance_source": distance_source,
            "settings": settings.model_dump_json(),
            "instrument_profile": receiver.profile.model_dump_json(),
        }

    def add(self, block: Block, grid: Grid) -> Piece:
        """Take the next block of the run, or after `end_run` the first of a new one."""
        variables = dict(block.variables)
        if self._tracker is None:
            self._tracker = Tracker(grid, Beam.of(self._receiver.profile), self._settings)
            self._run_start = self.pulses
            if self.pulses:
                variables["quality"][0] |= int(Quality.AFTER_GAP)
        detections = self._tracker.add(variables, block.hits, block.layer_hits)

        steps = np.rint(variables["spacing"].astype(float) * 1000).astype(np.int64)
        variables["distance"] = (self._distance_mm + np.cumsum(steps)) / 1000
        starts = np.arange(0, len(block), grid.cell_pulses)
        variables["cell_first_pulse"] = self.pulses + starts
        variables["cell_last_pulse"] = self.pulses + np.append(starts[1:], len(block)) - 1
        piece = Piece(self.pulses, variables | self._table(detections))
        self._distance_mm += int(steps.sum())
        self._without_position += int(np.isnan(variables["latitude"]).sum())
        self.pulses += len(block)
        self._layout = {name: values[:0].copy() for name, values in variables.items()}
        return piece

    def end_run(self) -> Piece:
        """The detections that were still open; the piece has no pulses."""
        assert self._tracker is not None
        detections, self._tracker = self._tracker.finish(), None
        return Piece(self.pulses, self._layout | self._table(detections))

    def writer(self, path: Path) -> AbstractContextManager[DetectionsWriter]:
        calibrated = self.attributes["backscatter_calibration"] == "absolute"
        return detections_writer(path, self.axes, calibrated, self._previews)

    def dataset(self, piece: Piece) -> xr.Dataset:
        previews = {name: one.unpack(piece.variables[name]) for name, one in self._previews.items()}
        return as_dataset(
            piece.variables | previews,
            self.axes,
            self.attributes | {"first_pulse": piece.first_pulse},
        )

    def _table(self, detections: list[Detection]) -> dict[str, NDArray[Any]]:
        table = {
            name: np.array(
                [row[name.removeprefix("detection_")] for row in detections], variable.dtype
            )
            for name, variable in DETECTIONS_FILE.items()
            if variable.dims == ("detection",)
        }
        for index, field in enumerate(Outline._fields):
            empty = np.zeros(0, DETECTIONS_FILE[f"outline_{field}"].dtype)
            rows = [row["outline"][index] for row in detections]
            table[f"outline_{field}"] = np.concatenate([empty, *rows]).astype(empty.dtype)
        for name in ("detection_first_pulse", "detection_last_pulse", "outline_pulse"):
            table[name] += self._run_start
        return table
