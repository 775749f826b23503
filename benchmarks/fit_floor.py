"""Fit the weights that find the sea floor.

    python -m benchmarks.fit_floor [--share X] [--without FILE...]

It needs the real files, takes about half an hour on two cores, and rewrites floor.json.
"""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from benchmarks._fitting import gated_flight, gathered, write_weights
from fishlidar import Quality, Settings
from fishlidar.processing import make_echogram
from fishlidar.processing._channels import Channels
from fishlidar.processing._soundings import GATE_M, STEP, Soundings

HIDDEN = (80, 40, 16)
FLIGHTS = {"simulated": 3000, "calm": 1500, "plain": 7000, "painted": 700, "unpainted": 240}
FLIGHTS |= {"blurred": 3000, "bare": 4000}
# The most rows that one flight gives.
ROWS = 300


def rows_of(source, seed, names):
    """The features' names, and a sample of one flight's rows and labels."""
    random = np.random.default_rng(seed)
    gate_m, depth_m = random.choice([0.5] * 8 + [0.25, 1]), random.choice([60] * 5 + [25])
    settings = Settings(gating={"gate_m": gate_m, "max_depth_m": depth_m})
    case, pulses, receiver, grid = gated_flight(source, seed, names, settings)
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
    count = min(ROWS * (1 + 2 * source.endswith("painted")), np.count_nonzero(weight) // 3)
    kept = random.choice(len(weight), count, p=weight / weight.sum()) if count else []
    table = np.nan_to_num(np.array(list(soundings.features.values()), "f4").T)
    label = np.column_stack([is_floor, is_floor & is_hard])
    return list(soundings.features), table[kept], label[kept]


def fit(features, table, label):
    mean, spread = table.mean(axis=0, dtype=float), table.std(axis=0, dtype=float) + 1e-6
    scaled = ((table - mean) / spread).astype("f4")
    network = MLPClassifier(HIDDEN, alpha=0.005, batch_size=1024, random_state=0, warm_start=True)
    warnings.simplefilter("ignore", ConvergenceWarning)
    for rate, rounds in ((2e-3, 20), (7e-4, 18), (2e-4, 10), (5e-5, 4)):
        network.set_params(learning_rate_init=rate, max_iter=rounds).fit(scaled, label)
        print(f"{len(table):,} rows, loss {network.loss_:.4f}", flush=True)
    layers = zip((one.T for one in network.coefs_), network.intercepts_, strict=True)
    write_weights("floor", features, layers, mean, spread, rarer=(1, 0))


if __name__ == "__main__":
    features, tables, labels = zip(*gathered(rows_of, FLIGHTS), strict=True)
    fit(features[0], np.concatenate(tables), np.concatenate(labels))
