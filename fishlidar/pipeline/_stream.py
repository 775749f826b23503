"""The pipeline for pulses that are handed over as they come."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from fishlidar.core.errors import InputError, OutputError
from fishlidar.core.settings import Settings
from fishlidar.core.waveforms import record_layout
from fishlidar.formats import DetectionsWriter, Piece, checksum, join
from fishlidar.pipeline._analyser import Analyser
from fishlidar.pipeline._assembler import Assembler
from fishlidar.processing import Gated, Receiver, RunSplitter, Stretch, gate_pulses


class Stream:
    """Process waveforms a batch at a time, with the results that `process` gives for their files.

    `feed` and `finish` give pieces in the detections file's layout. A piece's attribute
    `first_pulse`, and its detections' pulse indices, count from the first pulse that was fed.

    Parameters
    ----------
    settings : Settings, optional
        By default, `Settings()`.
    output : str or Path, optional
        Also write this detections file. It appears at `finish`.
    echogram : bool
        Also give `signal` and `snr` for every gate.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        output: str | Path | None = None,
        *,
        echogram: bool = False,
    ) -> None:
        self._settings, self._output, self._echogram = settings or Settings(), output, echogram
        self._sources: dict[str, int] = {}
        self._flight: tuple[Receiver, Assembler, RunSplitter[Gated]] | None = None
        self._run: Analyser[Gated] | None = None
        self._last_file = self._gaps = 0
        self._closing = ExitStack()
        self._writer: DetectionsWriter | None = None

    def feed(self, waveforms: xr.Dataset) -> list[xr.Dataset]:
        """Take the next pulses, and give the results that later ones cannot change.

        Parameters
        ----------
        waveforms : xarray.Dataset
            Any number of pulses, with the profile and channels of the earlier ones.

        Returns
        -------
        list of xarray.Dataset
            The pieces that are now complete, in order.
        """
        return [self._deliver(piece) for piece in self._feed(waveforms)]

    def finish(self) -> list[xr.Dataset]:
        """Give the remaining results, and complete the output.

        Returns
        -------
        list of xarray.Dataset
            The last pieces, in order.
        """
        with self._closing:
            pieces = [self._deliver(piece) for piece in self._finish()]
            if self._writer and self._flight:
                paths = [Path(source) for source in self._sources]
                files = [(path.name, checksum(path) if path.is_file() else "") for path in paths]
                self._flight[1].read_records(paths)
                self._writer.complete(files, self._flight[1].attributes | {"skipped_inputs": ""})
            self._writer = None
        return pieces

    def _feed(self, waveforms: xr.Dataset) -> Iterator[Piece]:
        if not waveforms.sizes["pulse"]:
            return
        source = waveforms.attrs.get("source", "")
        receiver = Receiver.of(waveforms, self._settings)
        if self._flight is None:
            splitter: RunSplitter[Gated] = RunSplitter(
                self._settings, receiver.profile.pulse_rate_hz
            )
            self._flight = receiver, Assembler(receiver, self._settings), splitter
        elif receiver != self._flight[0]:
            raise InputError(f"{source}: its profile or channels differ from the earlier pulses'")
        self._flight[1].assume(waveforms.attrs.get("assumptions", ""))
        file = self._sources.setdefault(source, len(self._sources))
        gated = gate_pulses(waveforms, receiver, self._settings, file)
        gaps = set(np.flatnonzero(np.asarray(waveforms.variables.get("given_gap", False))).tolist())
        # Without times, nothing shows that pulses follow on from another source's.
        if file != self._last_file and np.isnat(gated.time).all():
            gaps.add(0)
        self._last_file = file
        for first, stop in pairwise(sorted({0, len(gated), *gaps})):
            self._gaps += first in gaps
            key = record_layout(waveforms), self._gaps
            yield from self._analyse(self._flight[2].add(gated[first:stop], key))

    def _finish(self) -> Iterator[Piece]:
        if self._flight:
            yield from self._analyse(self._flight[2].finish())
            yield from self._end_run()
            self._flight[1].warn()

    def _analyse(self, stretches: Iterable[Stretch[Gated]]) -> Iterator[Piece]:
        assert self._flight is not None
        receiver, assembler, _ = self._flight
        for pulses, grid, begins_run in stretches:
            if begins_run or self._run is None:
                yield from self._end_run()
                self._run = Analyser(receiver, grid, self._settings, self._echogram)
            self._run.add(pulses)
            for block in self._run.ready(whole_blocks=False):
                yield assembler.add(block, grid)

    def _end_run(self) -> Iterator[Piece]:
        if self._flight and self._run:
            run, self._run = self._run, None
            for block in run.up_to():
                yield self._flight[1].add(block, run.grid)
            yield self._flight[1].end_run()

    def _deliver(self, piece: Piece) -> xr.Dataset:
        assert self._flight is not None
        assembler = self._flight[1]
        if self._output is not None:
            if self._writer is None:
                self._writer = self._closing.enter_context(assembler.writer(Path(self._output)))
            try:
                self._writer.append(piece.variables)
            except BaseException:
                self._writer = self._output = None
                with self._closing:
                    raise
        return assembler.dataset(piece)


class LiveStream(Stream):
    """In flight, results are still wanted after their file's disk has failed."""

    def __init__(
        self, settings: Settings, output: Path, echogram: bool, say: Callable[[str], None]
    ) -> None:
        super().__init__(settings, output, echogram=echogram)
        self.output: Path | None = output
        self._say = say

    def give_up_output(self, cause: str) -> None:
        if self.output:
            self.output = self._output = self._writer = None
            with suppress(OutputError), self._closing:
                raise OutputError(cause)
            self._say(f"Detection goes on, but without its file: {cause}")

    def _deliver(self, piece: Piece) -> xr.Dataset:
        try:
            return super()._deliver(piece)
        except OutputError as error:
            self.give_up_output(str(error))
            return super()._deliver(piece)


def process_waveforms(
    waveforms: xr.Dataset, settings: Settings | None = None, *, echogram: bool = True
) -> xr.Dataset:
    """Run the whole pipeline in memory.

    Parameters
    ----------
    waveforms : xarray.Dataset
        From `open_waveforms` or `waveforms_from_array`.
    settings : Settings, optional
        By default, `Settings()`.
    echogram : bool
        Also give `signal` and `snr` for every gate.

    Returns
    -------
    xarray.Dataset
        The content of a detections file. Saved with `to_netcdf`, it is one.
    """
    stream = Stream(settings, echogram=echogram)
    pieces = [*stream._feed(waveforms), *stream._finish()]
    if stream._flight is None:
        raise InputError(f"{waveforms.attrs.get('source') or 'the waveforms'}: there are no pulses")
    name = np.array([Path(waveforms.attrs.get("source", "")).name])
    variables = join([piece.variables for piece in pieces]) | {"file_name": name}
    return stream._flight[1].dataset(Piece(0, variables))
