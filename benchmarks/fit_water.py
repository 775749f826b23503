"""Fit the weights that tell water from land and cloud, and that find the sea floor.

    python -m benchmarks.fit_water {medium,floor} [--share X] [--without FILE...]

It needs the real files, takes about half an hour on two cores, and rewrites that network's file in
fishlidar/processing/weights. `--without` leaves real files out, so that they can judge the result.
"""

import argparse
import json
import warnings
from multiprocessing import Pool

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from fishlidar import Quality, Settings
from fishlidar.processing import (
    Receiver,
    _echogram,
    _medium,
    gate_centres,
    gate_pulses,
    make_echogram,
    split_runs,
)
from fishlidar.processing._channels import Channels
from fishlidar.processing._network import WEIGHTS
from fishlidar.processing._soundings import GATE_M, STEP, Soundings
from tests.cases import seas

HIDDEN = {"medium": (128, 64, 32), "floor": (80, 40, 16)}
FLIGHTS = {
    "medium": {"simulated": 5000, "calm": 1200, "plain": 6000, "painted": 500, "unpainted": 240}
    | {"covered": 3000, "blurred": 3000, "bare": 12000},
    "floor": {"simulated": 3000, "calm": 1500, "plain": 7000, "painted": 700, "unpainted": 240}
    | {"blurred": 3000, "bare": 4000},
}
# In e-folds, how much rarer each outcome is at sea than in these flights.
RARER = {"medium": np.array([0, 0.8, 1.5]), "floor": np.array([1, 0])}
# The most rows that one flight gives.
ROWS = {"medium": 130, "floor": 300}


def medium_rows(case, pulses, receiver, grid, settings):
    """Features, labels, and how much each column should count."""
    gain = _echogram._gain(pulses.pmt_voltage, receiver, 0)
    features = _medium.medium_features(pulses, gain, receiver, grid, gate_centres(settings.gating))
    starts = np.arange(0, len(pulses), grid.stack)
    solid, cloud = (np.maximum.reduceat(one, starts) for one in (case.solid, case.cloud))
    label = np.select([solid > 0.05, cloud > 0.02], [_medium.LAND, _medium.CLOUD], _medium.WATER)
    weight = np.isfinite(features["noise"]) * ((label > 0) | (solid + cloud == 0)) * 1.0
    # What is rare and easily mistaken is shown more often.
    weight *= 1 + 2 * seas.widened(np.diff(label, prepend=label[0]) != 0, 8)
    for school in case.schools.query("top_m < 4 and contrast > 1").itertuples():
        first, last = int(school.first_pulse) // grid.stack, int(school.last_pulse) // grid.stack
        weight[first : last + 1] *= 4
    return features, label, weight


def floor_rows(case, pulses, receiver, grid, settings):
    echogram = make_echogram(pulses, receiver, grid, settings)
    echogram["quality"].values[:] &= ~int(Quality.LAND | Quality.CLOUD)
    echogram["quality"].values[case.solid + case.cloud > 0] |= int(Quality.LAND)
    soundings = Soundings.of(Channels.of(echogram, grid), settings.water.min_fall_per_m)
    row, gate = soundings.places
    pulse = np.minimum(row * STEP * grid.stack + grid.stack // 2, len(pulses) - 1)
    floor_m, is_hard = case.floor_m[pulse], case.is_hard[pulse]
    away_m = np.abs((gate + 0.5) * GATE_M - floor_m)
    is_floor = away_m < np.where(is_hard, 0.5, 0.8)
    weight = np.where(is_floor, 1.5, ~(away_m < np.where(is_hard, 1, 1.6))) * ~np.isinf(floor_m)
    for school in case.schools.query("contrast > 2").itertuples():
        weight[(pulse >= school.first_pulse) & (pulse <= school.last_pulse)] *= 3
    return soundings.features, np.column_stack([is_floor, is_floor & is_hard]), weight


def rows_of(which, source, seed, names):
    """The features' names, and a sample of one flight's rows and labels."""
    random = np.random.default_rng(seed)
    case = {
        "simulated": lambda seed: seas.simulated_flight(seed, 0.5),
        "calm": lambda seed: seas.simulated_flight(seed + 20_000, 0.4, seas.calm_scene),
        "painted": lambda seed: seas.real_flight(seed, [n for n in names if n in seas.FLOE_FILES]),
        "unpainted": lambda seed: seas.unpainted(names[seed % len(names)]),
    }.get(source, seas.SOURCES.get(source))(seed)
    gate_m, depth_m = random.choice([0.5] * 8 + [0.25, 1]), random.choice([60] * 5 + [25])
    settings = Settings(gating={"gate_m": gate_m, "max_depth_m": depth_m})
    receiver = Receiver.of(case.waveforms, settings)
    pulses = gate_pulses(case.waveforms, receiver, settings)
    grid = split_runs([(pulses, 0)], settings, receiver.profile.pulse_rate_hz)[0][1]
    rows = {"medium": medium_rows, "floor": floor_rows}[which]
    features, label, weight = rows(case, pulses, receiver, grid, settings)
    count = min(ROWS[which] * (1 + 2 * source.endswith("painted")), np.count_nonzero(weight) // 3)
    kept = random.choice(len(weight), count, p=weight / weight.sum()) if count else []
    table = np.nan_to_num(np.array(list(features.values()), "f4").T)
    return list(features), table[kept], label[kept]


def gathered(which, share, names):
    jobs = [
        (which, source, seed, names)
        for source, flights in FLIGHTS[which].items()
        for seed in range(round(share * flights))
    ]
    with Pool() as pool:
        features, tables, labels = zip(*pool.starmap(rows_of, jobs, 8), strict=True)
    return features[0], np.concatenate(tables), np.concatenate(labels)


def fit(which, features, table, label):
    mean, spread = table.mean(axis=0, dtype=float), table.std(axis=0, dtype=float) + 1e-6
    scaled = ((table - mean) / spread).astype("f4")
    network = MLPClassifier(
        HIDDEN[which], alpha=0.005, batch_size=1024, random_state=0, warm_start=True
    )
    warnings.simplefilter("ignore", ConvergenceWarning)
    for rate, rounds in ((2e-3, 20), (7e-4, 18), (2e-4, 10), (5e-5, 4)):
        network.set_params(learning_rate_init=rate, max_iter=rounds).fit(scaled, label)
        print(f"{which}: {len(table):,} rows, loss {network.loss_:.4f}", flush=True)
    weights, biases = [one.T.astype(float) for one in network.coefs_], list(network.intercepts_)
    weights[0] = weights[0] / spread
    biases[0] = biases[0] - weights[0] @ mean
    biases[-1] = biases[-1] - RARER[which]
    # The weights of a unit that has died are so tiny that the processor is slow to multiply them.
    weights = [np.where(np.abs(one) > 1e-9, one, 0) for one in weights]
    layers = [
        ",\n".join(json.dumps([float(f"{x:.4g}") for x in row]) for row in np.column_stack(pair))
        for pair in zip(weights, biases, strict=True)
    ]
    text = "],\n[".join(layers)
    (WEIGHTS / f"{which}.json").write_text(
        f'{{"features": {json.dumps(features)},\n"layers": [[\n{text}]]}}\n'
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("network", choices=FLIGHTS)
    parser.add_argument("--share", type=float, default=1, help="of the usual number of flights")
    parser.add_argument("--without", nargs="*", default=[])
    given = parser.parse_args()
    names = [name for name in seas.REAL_FLOORS if name not in given.without]
    fit(given.network, *gathered(given.network, given.share, names))
