"""The block loop: one run of pulses, cut into blocks with the overlap that hides the cuts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import xarray as xr

from fishlidar.core.settings import Settings
from fishlidar.detection import CUT_CELLS, search_reach
from fishlidar.pipeline._block import Block, analyse_block
from fishlidar.processing import (
    EchogramPulses,
    Gated,
    Grid,
    Receiver,
    bottom_reach,
    echogram_reach,
    make_echogram,
    reach,
    steadying,
)

P = TypeVar("P", Gated, EchogramPulses)
_MIN_BLOCK_CELLS = 32
_SPARE_CELLS = 5


@dataclass(frozen=True)
class Blocking:
    """Sizes in pulses."""

    block: int
    back: int
    ahead: int
    # The part of `back` that is analysed. The rest serves only to make its echogram.
    analysed_back: int

    @classmethod
    def of(cls, grid: Grid, settings: Settings) -> "Blocking":
        cell = grid.cell_pulses
        track_back, track_ahead = reach(settings.navigation, grid.period_ns)
        near_back, near_ahead = echogram_reach(grid)
        floor_back, prompt, floor_ahead = bottom_reach(grid, settings.water)
        # The noise comes from water, which the floor before it bounds.
        water_back, water_ahead = (grid.background_cells + cells for cells in steadying(grid))
        analysed = (max(grid.noise_cells, water_back) + floor_back + _SPARE_CELLS) * cell
        ahead = max(max(search_reach(grid), water_ahead) + prompt, floor_ahead + 1)
        if settings.water.bathymetry:
            near_ahead = max(near_ahead, track_ahead)
        return cls(
            # A block must not cross a place where endless targets are cut.
            block=cell * max(CUT_CELLS >> (grid.stack - 1).bit_length(), _MIN_BLOCK_CELLS),
            back=analysed + -(-max(near_back, track_back) // cell) * cell,
            ahead=max(ahead * cell + near_ahead, track_ahead),
            analysed_back=analysed,
        )

    def window(self, first: int, stop: int, pulses: int) -> slice:
        """The pulses, of a run of `pulses`, on which the results for [first, stop) depend."""
        return slice(max(first - self.back, 0), min(stop + self.ahead, pulses))


class Analyser(Generic[P]):
    """Takes a run's pulses from the start of the window of pulse `first` on."""

    def __init__(
        self,
        receiver: Receiver,
        grid: Grid,
        settings: Settings,
        keep_echogram: bool,
        first: int = 0,
    ) -> None:
        self._receiver, self.grid, self._settings = receiver, grid, settings
        self._keep_echogram = keep_echogram
        self._blocking = Blocking.of(grid, settings)
        self._held: list[P] = []
        self._held_from = self._received = max(first - self._blocking.back, 0)
        self._next = first

    def add(self, pulses: P) -> None:
        self._held.append(pulses)
        self._received += len(pulses)

    def ready(self, *, whole_blocks: bool) -> Iterator[Block]:
        """The results that later pulses cannot change: in whole blocks, or as soon as may be."""
        step = self._blocking.block if whole_blocks else self.grid.cell_pulses
        return self.up_to((self._received - self._blocking.ahead) // step * step)

    def up_to(self, stop: int | None = None) -> Iterator[Block]:
        """The results before pulse `stop`; by default, to the end of a run that is over."""
        stop, size = self._received if stop is None else stop, self._blocking.block
        while self._next < stop:
            core = slice(self._next, min(stop, (self._next // size + 1) * size))
            window = self._blocking.window(core.start, core.stop, self._received)
            held = self._held[0].join(self._held)[window.start - self._held_from :]
            self._held, self._held_from, self._next = [held], window.start, core.stop
            # The earliest pulses serve only to make the echogram of the later ones.
            start = max(core.start - self._blocking.analysed_back, 0)
            echogram = self._echogram(held[: window.stop - window.start])
            yield analyse_block(
                echogram.isel(pulse=slice(start - window.start, None)),
                start,
                core,
                self._receiver,
                self.grid,
                self._settings,
                self._keep_echogram,
            )

    def _echogram(self, pulses: P) -> xr.Dataset:
        if isinstance(pulses, EchogramPulses):
            return pulses.dataset
        return make_echogram(pulses, self._receiver, self.grid, self._settings)
