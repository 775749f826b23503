"""A trial: stretches of a flight, each processed as it is and then with targets painted in."""

import json
import math
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishlidar.core.errors import InputError
from fishlidar.core.output import atomic_output
from fishlidar.core.paths import Paths
from fishlidar.core.settings import Settings
from fishlidar.core.variables import UNSEARCHED
from fishlidar.core.version import __version__
from fishlidar.core.waveforms import profile_of
from fishlidar.formats import kind_name, write_table
from fishlidar.pipeline import (
    Excerpt,
    Progress,
    Workers,
    excerpts_of,
    open_flight,
    process_waveforms,
)
from fishlidar.processing import CELL
from fishlidar.survey import PAINTED_FILE, TRIAL_FILE
from fishlidar.trial._outcome import COLUMNS, detections_of, outcome_of, truth_of
from fishlidar.trial._painter import Painter
from fishlidar.trial._targets import draw_targets

# Long enough for the floor and the noise to be measured as in a whole flight.
_EXCERPT_M = 5000.0
# How often one stretch is painted.
_FEWEST_ROUNDS = 3
_MOST_ROUNDS = 60


@dataclass(frozen=True)
class Trial:
    painted: pd.DataFrame
    # The searched track that was painted, and the share of the flight's pulses that was sampled.
    km: float
    share: float
    # By class, the detections in that track as it was recorded.
    unpainted: dict[str, int]
    lidar: str
    settings: Settings
    seed: int
    inputs: list[Path]


@dataclass(frozen=True)
class _Task:
    excerpt: Excerpt
    rounds: range
    seed: int
    settings: Settings
    gps: Path | None


def run_trial(
    inputs: Paths,
    settings: Settings,
    pulses: int,
    seed: int = 0,
    workers: Workers | None = None,
    progress: Progress | None = None,
    layout: str | Path | None = None,
    gps: Path | None = None,
) -> Trial:
    """About `pulses` are processed in all. A long flight is sampled evenly."""
    workers, report = workers or Workers(), progress or (lambda stage, done, total: None)
    with ExitStack() as closing:
        flight = open_flight(closing, inputs, settings, workers, report, layout, gps)
        every = excerpts_of(flight, _EXCERPT_M)
        total = sum(map(len, every))
        count = math.ceil(len(every) * min(pulses / (_FEWEST_ROUNDS + 1) / total, 1))
        chosen = [every[int((place + 0.5) * len(every) / count)] for place in range(count)]
        sampled = sum(map(len, chosen))
        rounds = int(np.clip(round(pulses / sampled) - 1, 1, _MOST_ROUNDS))
        # A short flight is shared out by rounds, so that there is progress to show.
        size = max(rounds * count // 20, 2 * _FEWEST_ROUNDS)
        tasks = [
            _Task(
                excerpt, range(rounds)[first : first + size], seed, settings, gps and gps.absolute()
            )
            for excerpt in chosen
            for first in range(0, rounds, size)
        ]
        rows, km, unpainted = [], 0.0, Counter[str]()
        report("Painting", 0, len(tasks))
        for number, (found, searched_m, kinds) in enumerate(workers.map(_paint, tasks)):
            rows += found
            if tasks[number].rounds.start == 0:
                km, unpainted = km + searched_m / 1000, unpainted + Counter(kinds)
            report("Painting", number + 1, len(tasks))
    painted = pd.DataFrame(rows).reindex(columns=[*COLUMNS, "round"])
    if not (painted["kind"] == "school").any():
        raise InputError(
            f"{', '.join(name for name, _ in flight.files[:3])}: there is no searched water long"
            " and deep enough to paint a school in; see what `fishlidar process` makes of it"
        )
    lidar = flight.receiver.in_words
    return Trial(painted, km, sampled / total, dict(unpainted), lidar, settings, seed, flight.paths)


def _paint(task: _Task) -> tuple[list[dict[str, Any]], float, list[str]]:
    """A row for each target; the metres searched; and the classes of what was there already."""
    waveforms, start = task.excerpt.read(task.settings.profile, task.gps), task.excerpt.first_pulse
    clean = process_waveforms(waveforms, task.settings, echogram=False)
    is_water, spacing = clean["quality"].values & UNSEARCHED == 0, clean["spacing"].values
    surface = np.where(is_water, clean["surface_sample"].values, np.nan)
    searched, floor_m = clean.attrs["searched_channel"], clean["water_depth"].values
    painter = Painter(waveforms, profile_of(clean), searched, surface, float(np.median(spacing)))
    stack, rows = max((int(clean["cell_last_pulse"][0]) + 1) // CELL, 1), []
    for number in task.rounds:
        random = np.random.default_rng([task.seed, start, number])
        targets = [
            (target, water)
            for target in draw_targets(clean, stack, random)
            if (water := painter.water_at(target, np.fmin.reduce(floor_m[target.pulses])))
        ]
        if not targets:
            continue
        flight = process_waveforms(painter.painted(targets, random), task.settings, echogram=False)
        found = detections_of(flight)
        for target, water in targets:
            truth = truth_of(target, water.true[painter.searched], painter.sample_m, clean)
            ends = {name: truth[name] + start for name in ("first_pulse", "last_pulse")}
            rows.append(truth | outcome_of(truth, found) | ends | {"round": number})
    return (
        rows,
        float(spacing[is_water].sum()),
        list(map(kind_name, clean["detection_kind"].values)),
    )


def write_trial(trial: Trial, folder: Path) -> None:
    about = {
        "format": "fishlidar-trial",
        "format_version": 1,
        "fishlidar_version": __version__,
        "files": [path.name for path in trial.inputs],
        "km": round(trial.km, 3),
        "unpainted": trial.unpainted,
        "seed": trial.seed,
        "lidar": trial.lidar,
        "settings": trial.settings.model_dump(mode="json"),
    }
    table = trial.painted.map(lambda one: float(f"{one:.4g}") if isinstance(one, float) else one)
    write_table(folder / PAINTED_FILE, table.assign(format_version=1), trial.inputs)
    with atomic_output(folder / TRIAL_FILE, trial.inputs) as temporary:
        temporary.write_text(json.dumps(about) + "\n", "utf-8")
