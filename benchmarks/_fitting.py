"""What the scripts that fit fishlidar/processing/weights share."""

import argparse
import json
from multiprocessing import Pool

import numpy as np

from fishlidar import Settings
from fishlidar.processing import Receiver, gate_pulses, split_runs
from fishlidar.processing._network import WEIGHTS
from tests.cases import seas


def gated_flight(source, seed, names, settings=Settings()):  # noqa: B008
    """One flight's truth, pulses, receiver and grid. `names` are the real files to draw on."""
    floe = [name for name in names if name in seas.FLOE_FILES]
    case = {
        "simulated": lambda seed: seas.simulated_flight(seed, 0.5),
        "calm": lambda seed: seas.simulated_flight(seed + 20_000, 0.4, seas.calm_scene),
        "surf": seas.surf_flight,
        "painted": lambda seed: seas.real_flight(seed, floe),
        "inland": lambda seed: seas.real_flight(seed + 5000, floe, is_covered=True),
        "unpainted": lambda seed: seas.unpainted(names[seed % len(names)]),
    }.get(source, seas.SOURCES.get(source))(seed)
    receiver = Receiver.of(case.waveforms, settings)
    pulses = gate_pulses(case.waveforms, receiver, settings)
    grid = split_runs([(pulses, 0)], settings, receiver.profile.pulse_rate_hz)[0][1]
    return case, pulses, receiver, grid


def gathered(measure, flights):
    """`measure(source, seed, names)` for these numbers of flights, as the command line asks."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--share", type=float, default=1, help="of the usual number of flights")
    parser.add_argument("--without", nargs="*", default=[], help="real files, to judge the result")
    given = parser.parse_args()
    names = [name for name in seas.REAL_FLOORS if name not in given.without]
    jobs = [
        (source, seed, names)
        for source, count in flights.items()
        for seed in range(round(given.share * count))
    ]
    with Pool() as pool:
        return pool.starmap(measure, jobs, 8)


def write_weights(name, features, layers, mean, spread, rarer=0):
    """`layers` are (weights, biases) for the features less `mean`, over `spread`.

    `rarer` is by how many e-folds each outcome is rarer at sea than in the flights of the fit.
    """
    layers = [np.column_stack(pair).astype(float) for pair in layers]
    layers[0][:, :-1] /= spread
    layers[0][:, -1] -= layers[0][:, :-1] @ mean
    layers[-1][:, -1] -= rarer
    # The weights of a unit that has died are so tiny that the processor is slow to multiply them.
    layers = [np.where(np.abs(one) > 1e-9, one, 0) for one in layers]
    text = "],\n[".join(
        ",\n".join(json.dumps([float(f"{x:.4g}") for x in row]) for row in one) for one in layers
    )
    (WEIGHTS / f"{name}.json").write_text(
        f'{{"features": {json.dumps(features)},\n"layers": [[\n{text}]]}}\n'
    )
