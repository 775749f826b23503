"""Where the water ends: at the floor that an echogram carries, or else at the one that is found."""

from dataclasses import dataclass

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.settings import WaterSettings
from fishlidar.processing._bottom import Bottom, follow_bottom, water_end
from fishlidar.processing._channels import Channels
from fishlidar.processing._chart import charted_depth, is_too_shallow
from fishlidar.processing._grid import CELL
from fishlidar.processing._soundings import Soundings

FLOOR_VARIABLES = ("bottom_depth", "bottom_confidence", "water_depth")


@dataclass(frozen=True)
class Floor:
    """For each column, but for the last."""

    # NaN where no floor is seen.
    depth: Floats
    confidence: Floats
    # That depth, or else the chart's.
    water_depth: Floats
    # The depth down to which there is surely water; and the same as far as it is known at once.
    end: Floats
    prompt_end: Floats
    # For each cell, where the return ends as if at a floor, even one too short to be believed.
    possible: Floats

    @classmethod
    def of(cls, channels: Channels, settings: WaterSettings) -> "Floor":
        grid, chart = channels.grid, charted_depth(channels, settings)
        soundings = Soundings.of(channels, settings.min_fall_per_m)
        found, prompt, possible = follow_bottom(soundings, chart, grid, settings)
        chart = np.where(is_too_shallow(chart, channels, settings), np.nan, chart)
        depth = channels.given("bottom_depth", grid.stack, found.depth)
        # A water depth that only repeats the floor found says nothing of a chart.
        given = channels.given("water_depth", grid.stack, _or_else(found.depth, chart))
        chart = np.where(given == found.depth, chart, given)
        # Of a floor that is where it was found, the top of its echo is known too.
        kept = np.isclose(depth, found.depth, 0, channels.gate_m / 2, equal_nan=True)
        top = _or_else(depth - np.float32(channels.beam.pulse_length_m), _or_else(chart, np.inf))

        def end_of(line: Bottom, both_ways: bool) -> Floats:
            line = line._replace(top=np.where(kept, line.top, np.nan))
            return np.where(kept, water_end(line, chart, grid, both_ways), top).astype(np.float32)

        return cls(
            depth=depth,
            confidence=np.where(kept, found.confidence, 0 * depth + 1),
            water_depth=_or_else(depth, chart),
            end=end_of(found, True),
            prompt_end=end_of(prompt, False),
            possible=possible,
        )

    @property
    def cell_end(self) -> Floats:
        """For each cell, the depth down to which it is all water."""
        return np.minimum.reduceat(self.end, np.arange(0, len(self.end), CELL))

    def along_track(self, channels: Channels, pulses: slice) -> dict[str, Floats]:
        lines = zip(FLOOR_VARIABLES, (self.depth, self.confidence, self.water_depth), strict=True)
        return {name: channels.by_pulse(line, channels.grid.stack, pulses) for name, line in lines}


def _or_else(values: Floats, fallback: Floats | float) -> Floats:
    return np.where(np.isnan(values), fallback, values)
