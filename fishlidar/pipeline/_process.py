"""The pipeline for files."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby
from pathlib import Path

from fishlidar.core.errors import InputError, OutputError
from fishlidar.core.output import check_output
from fishlidar.core.settings import Settings
from fishlidar.formats import Recording, recognise
from fishlidar.pipeline._analyser import Analyser, Blocking
from fishlidar.pipeline._assembler import Assembler
from fishlidar.pipeline._block import Block
from fishlidar.pipeline._checkpoints import Checkpoints
from fishlidar.pipeline._flight import Flight, Part, list_files, plan_flight
from fishlidar.pipeline._workers import Workers, open_workers
from fishlidar.processing import Gated, Grid, Receiver, gate_pulses

log = logging.getLogger("fishlidar")

# Called with the stage's name, how much of it is done, and how much there is.
Progress = Callable[[str, int, int], None]
# Blocks in one task of a worker. Each task reads its neighbours' pulses again.
_TASK_BLOCKS = 4
_READ_SAMPLES = 2**22


@dataclass(frozen=True)
class _Task:
    """The pulses [first, stop) of a run. `parts` hold those and the overlap around them."""

    parts: tuple[Part, ...]
    first: int
    stop: int
    grid: Grid
    receiver: Receiver
    settings: Settings
    echogram: bool


def process(
    inputs: str | Path | Sequence[str | Path],
    output: str | Path,
    settings: Settings | None = None,
    *,
    echogram: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Path:
    """Process waveform files and folders into the detections file `output`.

    Inputs that cannot be used are logged as warnings and named in the output. With `echogram` the
    file holds `signal` and `snr` too. The work is shared among `workers` local processes, or
    those of the dask `scheduler`, which must see the inputs under the same paths. A run that was
    interrupted goes on from where it stopped.
    """
    settings, output = settings or Settings(), Path(output)
    report = progress or (lambda stage, done, total: None)
    given = [Path(path) for path in ([inputs] if isinstance(inputs, str | Path) else inputs)]
    check_not_a_recording(output, given)
    files = [path for path in list_files(given) if not (output.exists() and path.samefile(output))]
    if not files:
        raise InputError(f"{', '.join(map(str, given))}: there are no files")
    skipped: list[str] = []

    def skip(reason: str) -> None:
        log.warning("skipped %s", reason)
        skipped.append(reason)

    with open_workers(workers, scheduler) as pool:

        def read_all(
            function: Callable[[Recording], object], items: Sequence[Recording]
        ) -> Iterator[object]:
            for done, result in enumerate(pool.map(function, items), 1):
                report("Reading", done, len(items))
                yield result

        flight = plan_flight(files, settings, read_all, skip)
        lengths = [[len(part) for part in run.parts] for run in flight.runs]
        checkpoints = Checkpoints(output, repr((flight.files, lengths, settings, echogram)))
        assembler, total = Assembler(flight.receiver, settings), sum(map(len, flight.runs))
        with assembler.writer(output) as writer:
            for number, block in _blocks(flight, settings, echogram, pool, checkpoints):
                run = flight.runs[number]
                writer.append(assembler.add(block, run.grid).variables)
                if block.first_pulse + len(block) == len(run):
                    writer.append(assembler.end_run().variables)
                report("Detecting", assembler.pulses, total)
            writer.complete(
                flight.files, assembler.attributes | {"skipped_inputs": "\n".join(skipped)}
            )
    checkpoints.discard()
    return output


def check_not_a_recording(output: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse to write over an input, or over waveforms even if they are not among the inputs."""
    check_output(output, inputs)
    try:
        recognise(output)
    except InputError:
        return
    raise OutputError(f"{output}: the output would overwrite a recording; choose another name")


def _blocks(
    flight: Flight, settings: Settings, echogram: bool, pool: Workers, checkpoints: Checkpoints
) -> Iterator[tuple[int, Block]]:
    """Every block in order with its run's number: kept from before, or computed and kept."""
    blockings = [Blocking.of(run.grid, settings) for run in flight.runs]

    def task(number: int, starts: Sequence[int]) -> _Task:
        run, blocking = flight.runs[number], blockings[number]
        stop = min(starts[-1] + blocking.block, len(run))
        parts = tuple(run.parts_of(blocking.window(starts[0], stop, len(run))))
        return _Task(parts, starts[0], stop, run.grid, flight.receiver, settings, echogram)

    plan = [
        (number, checkpoints.has(number, first), first)
        for number, run in enumerate(flight.runs)
        for first in range(0, len(run), blockings[number].block)
    ]
    if kept := sum(is_kept for _, is_kept, _ in plan):
        log.info("going on from an interrupted run: %d of %d blocks are done", kept, len(plan))
    tasks = []
    for (number, is_kept), group in groupby(plan, key=lambda entry: entry[:2]):
        starts = [first for _, _, first in group]
        size = _TASK_BLOCKS if pool.executor else len(starts)
        if not is_kept:
            tasks += [task(number, starts[at : at + size]) for at in range(0, len(starts), size)]
    computed = chain.from_iterable(pool.map(_analyse_all if pool.executor else _analyse, tasks))
    for number, is_kept, first in plan:
        block = checkpoints.load(number, first) if is_kept else None
        if block is None:
            block = next(_analyse(task(number, [first])) if is_kept else computed)
            checkpoints.save(number, block)
        yield number, block


def _analyse(task: _Task) -> Iterator[Block]:
    analyser: Analyser[Gated] = Analyser(
        task.receiver, task.grid, task.settings, task.echogram, task.first
    )
    for part in chain.from_iterable(map(_readable, task.parts)):
        waveforms = part.recording.read(task.settings.profile, slice(part.first, part.stop))
        if waveforms.sizes["pulse"] != len(part):
            raise InputError(f"{part.recording.paths[0]}: the file changed while it was being read")
        analyser.add(gate_pulses(waveforms, task.receiver, task.settings, part.file))
        del waveforms
        yield from analyser.ready(whole_blocks=True)
    yield from analyser.up_to(task.stop)


def _analyse_all(task: _Task) -> list[Block]:
    return list(_analyse(task))


def _readable(part: Part) -> Iterator[Part]:
    """A raw file in portions of bounded size. The other formats can only be decoded whole."""
    size = max(_READ_SAMPLES // part.samples, 1) if part.recording.format == "raw" else len(part)
    for first in range(part.first, part.stop, size):
        yield replace(part, first=first, stop=min(first + size, part.stop))
