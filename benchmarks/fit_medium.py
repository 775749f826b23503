"""Fit the weights that tell water from land and cloud.

    python -m benchmarks.fit_medium [--share X] [--without FILE...]

It needs the real files, PyTorch and 8 GB of memory, takes about 40 minutes on two cores, and
rewrites traits.json and medium.json.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn.functional import cross_entropy, pad

from benchmarks._fitting import gated_flight, gathered, write_weights
from fishlidar import Settings
from fishlidar.processing import CELL, _echogram, gate_centres
from fishlidar.processing._medium import CLOUD, LAND, MEMORY, NEARBY, WATER, medium_features
from tests.cases.seas import widened

FLIGHTS = {"simulated": 4000, "calm": 1200, "plain": 8000, "painted": 600, "unpainted": 22}
FLIGHTS |= {
    "inland": 220,
    "surf": 1000,
    "triggered": 4000,
    "covered": 4500,
    "blurred": 3000,
    "bare": 23000,
}
# How often a flight is shown in each round, if not once.
SHOWN = {
    "simulated": 0.6,
    "calm": 0.6,
    "painted": 1.5,
    "inland": 3,
    "surf": 2,
    "triggered": 2,
    "unpainted": 15,
}
RARER = (0, 0.8, 1.5)
TRAITS, ROUNDS, RATE = 24, 16, 5e-3
# In standard deviations: blurs each flight's features, so that none is learnt by heart.
NOISE = 0.04


class Flight(NamedTuple):
    source: str
    features: list[str]
    # For each column.
    table: np.ndarray
    label: np.ndarray
    weight: np.ndarray


def measured(source, seed, names):
    case, pulses, receiver, grid = gated_flight(source, seed, names)
    gain, depth = _echogram._gain(pulses.pmt_voltage, receiver, 0), gate_centres(Settings().gating)
    features = medium_features(pulses, gain, receiver, grid, depth)
    starts = np.arange(0, len(pulses), grid.stack)
    solid, cloud = (np.maximum.reduceat(one, starts) for one in (case.solid, case.cloud))
    label = np.select([solid > 0.05, cloud > 0.02], [LAND, CLOUD], WATER)
    weight = ((label != WATER) | (solid + cloud == 0)) * 1.0
    # What is rare and easily mistaken counts for more.
    weight *= 1 + 2 * widened(np.diff(label, prepend=label[0]) != 0, 8)
    for school in case.schools.query("top_m < 4 and contrast > 1").itertuples():
        first, last = int(school.first_pulse) // grid.stack, int(school.last_pulse) // grid.stack
        weight[first : last + 1] *= 4
    table = np.nan_to_num(np.array(list(features.values()), "f4").T).astype("f2")
    # An inland flight is the same all along. Any flight's columns are much alike.
    part = slice(512 if source == "inland" else None)
    weight = weight[part] * np.sqrt(len(weight[part])) / max(weight[part].sum(), 1)
    return Flight(source, list(features), table[part], label[part], weight)


def sum_before(values, count):
    """On (flight, place, trait), the sum of these many places before each."""
    total = pad(values.cumsum(1), (0, 0, count + 1, 0))
    return total[:, count:-1] - total[:, : -count - 1]


class Network(nn.Module):
    """`classify_medium`, in a form that can be differentiated."""

    def __init__(self, features):
        super().__init__()
        # Traits that looked so far back would double the overlap between blocks.
        self.is_far = torch.tensor([name.endswith("long ago") for name in features])
        near, far = int((~self.is_far).sum()), int(self.is_far.sum())
        self.traits = nn.Sequential(nn.Linear(near, 96), nn.ReLU(), nn.Linear(96, TRAITS))
        self.beside = nn.Linear(3 * TRAITS + far, 64)
        self.behind = nn.Linear(len(MEMORY) * TRAITS, 64, bias=False)
        self.odds = nn.Sequential(nn.ReLU(), nn.Linear(64, 32), nn.ReLU(), nn.Linear(32, 3))

    def forward(self, table, exists):
        traits = self.traits(table[..., ~self.is_far]).relu() * exists[..., None]
        beside = sum_before(pad(traits, (0, 0, 0, NEARBY + 1)), NEARBY) / NEARBY
        own = [traits, beside[:, : table.shape[1]], beside[:, NEARBY + 1 :]]
        cells = traits.unflatten(1, (-1, CELL)).mean(2)
        passed = torch.arange(cells.shape[1])[:, None]
        behind = [sum_before(cells, count) / passed.clamp(1, count) for count in MEMORY.values()]
        total = self.beside(torch.cat([*own, table[..., self.is_far]], 2)).unflatten(1, (-1, CELL))
        return self.odds((total + self.behind(torch.cat(behind, 2))[:, :, None]).flatten(1, 2))

    def write(self, features, mean, spread):
        def layer(linear):
            return linear.weight.detach().numpy(), linear.bias.detach().numpy()

        features, is_far = np.array(features), self.is_far.numpy()
        layers = map(layer, self.traits[::2])
        write_weights("traits", features[~is_far].tolist(), layers, mean[~is_far], spread[~is_far])
        own, behind = (
            [f"{name} {n}" for name in names for n in range(TRAITS)]
            for names in (("own", "before", "after"), MEMORY)
        )
        weights, biases = layer(self.beside)
        layers = [(np.hstack([weights, self.behind.weight.detach()]), biases)]
        layers += map(layer, self.odds[1::2])
        ends = len(own), len(behind)
        mean, spread = np.pad(mean[is_far], ends), np.pad(spread[is_far], ends, constant_values=1)
        names = [*own, *features[is_far].tolist(), *behind]
        write_weights("medium", names, layers, mean, spread, RARER)


def batches(flights, random):
    """One round, in groups of flights that are about as long, each with the share that is done."""
    by_length = defaultdict(list)
    for one in (flights[n] for n in random.permutation(len(flights))):
        step = CELL if len(one.label) < 260 else 128
        times = int(SHOWN.get(one.source, 1) + random.random())
        by_length[-(-len(one.label) // step) * step] += [one] * times
    groups = [
        (length, [alike[n] for n in part])
        for length, alike in by_length.items()
        for size in [max(round((2200 if length < 260 else 4500) / length), 1)]
        for part in np.split(random.permutation(len(alike)), range(size, len(alike), size))
        if len(part)
    ]
    for done, n in enumerate(random.permutation(len(groups))):
        length, group = groups[n]
        table = np.zeros((len(group), length, len(group[0].features)), "f4")
        label, weight, exists = np.zeros((3, *table.shape[:2]), "f4")
        for row, one in enumerate(group):
            at = row, slice(len(one.label))
            table[at], label[at], weight[at], exists[at] = one.table, one.label, one.weight, 1
        yield done / len(groups), *map(torch.from_numpy, (table, label, weight, exists))


def fit(flights):
    torch.manual_seed(1)
    torch.set_flush_denormal(True)
    random, features = np.random.default_rng(1), flights[0].features
    sample = torch.from_numpy(np.concatenate([one.table[::40] for one in flights])).float()
    mean, spread, network = sample.mean(0), sample.std(0) + 1e-3, Network(features)
    optimiser = torch.optim.AdamW(
        network.parameters(), betas=(0.9, 0.98), weight_decay=0.05, fused=True
    )
    for passed in range(ROUNDS):
        lost = counted = 0
        for step, (share, table, label, weight, exists) in enumerate(batches(flights, random), 1):
            noise = torch.randn(len(table), 1, len(features)) + torch.randn(table.shape[1:])
            odds = network((table - mean) / spread + NOISE * noise, exists).flatten(0, 1)
            loss = cross_entropy(odds, label.flatten().long(), reduction="none") @ weight.flatten()
            (loss / 420).backward()
            lost, counted = lost + loss.item(), counted + weight.sum().item()
            if step % 3 == 0:
                done = (passed + share) / ROUNDS
                optimiser.param_groups[0]["lr"] = RATE * min(30 * done + 0.01, 1 - done)
                nn.utils.clip_grad_norm_(network.parameters(), 1)
                optimiser.step()
                optimiser.zero_grad()
        print(f"round {passed + 1} of {ROUNDS}: loss {lost / counted:.4f}", flush=True)
    network.write(features, mean.numpy(), spread.numpy())


if __name__ == "__main__":
    fit(gathered(measured, FLIGHTS))
