"""Things that are not fish and yet pass for schools, painted into real files among schools."""

from itertools import cycle

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import fishlidar
from tests.cases.flights import overlaps
from tests.cases.painting import COLUMNS, PULSE_SD
from tests.display.flights import save, write_verdicts

# What sets each apart from a school. `x` and `z` run from -1 to 1 along and down it.
IMPOSTORS = {
    "bubbles": lambda random: {"co": random.uniform(0.6, 1.2)},
    "interference": lambda random: {"flicker": random.uniform(0.5, 0.9)},
    "net": lambda random: {"thickness": random.uniform(1, 1.6), "pulses": random.integers(30, 70)},
    "kelp": lambda random: {"thickness": random.uniform(5, 8), "pulses": random.integers(3, 6)},
    "wake": lambda random: {"slant": random.choice([-1, 1]) * random.uniform(1.5, 2.5)},
    "jellyfish": lambda random: {"optical": 0, "contrast": random.uniform(3, 8)},
}


def painted(canvas, seed, kinds, every=110):
    """Waveforms, and the table of what is in them. Half are schools, whose `kind` is empty."""
    random = np.random.default_rng([seed, 24])
    change, truth = np.zeros((canvas.pulses, 2, 1000)), []
    for first in range(random.integers(30, every), canvas.pulses - 90, every):
        kind = random.choice(kinds) if random.random() < 0.5 else ""
        contrast = 0.4 * 20 ** random.random()
        one = {"pulses": round(4 * 9 ** random.random()), "thickness": random.uniform(1.5, 5)}
        one |= {"contrast": contrast, "optical": contrast * random.uniform(0.05, 0.15)}
        one |= {"co": random.uniform(0.08, 0.3), "flicker": 0, "slant": random.normal(0, 0.2)}
        one |= IMPOSTORS[kind](random) if kind else {}
        count, half = one["pulses"], one["thickness"] / 2
        middle, part = (
            half + abs(one["slant"]) + random.uniform(0.5, 3),
            slice(first, first + count),
        )
        x = ((2 * np.arange(count) + 1) / count - 1)[:, None]
        z = (canvas.depth[part] - middle - one["slant"] * x) / half
        inside = z**2 + random.integers(2) * x**2 < 1
        fish = inside * one["contrast"] * random.lognormal(0, random.uniform(0, 0.25), (count, 1))
        shade = np.exp(-one["optical"] * np.cumsum(inside, axis=1) / inside.sum(axis=1).max())
        own = (1 + fish[:, None] * np.array([one["co"], 1])[:, None]) * shade[:, None] - 1
        own = gaussian_filter(own, (0.6, 0, PULSE_SD))
        change[part] = own * (1 + one["flicker"] * (-1) ** np.arange(count))[:, None, None]
        truth.append((first, first + count - 1, middle - half, middle + half, contrast, kind))
    table = pd.DataFrame(truth, columns=[*COLUMNS, "kind"])
    return canvas.showing(canvas.scaled(np.maximum(1 + change, 0)), random), table


def flown(canvas, seed, kinds, settings=None):
    """The flight; and the painted things that came out as one school, with its `detection`."""
    waveforms, truth = painted(canvas, seed, kinds)
    flight = fishlidar.process_waveforms(waveforms, settings, echogram=False)
    hit, schools = overlaps(flight, truth), np.flatnonzero(flight["detection_kind"] == 1)
    truth["detection"] = [schools[row][0] if row.any() else -1 for row in hit]
    return flight, truth[hit.sum(axis=1) == 1]


def reviewed(canvases, seed, kinds, folder, each=25):
    """Detections files with so many schools accepted and impostors rejected, and their reviews."""
    flights, reviews, left = [], [], {"accept": each, "reject": each}
    for number, canvas in enumerate(cycle(canvases)):
        if not any(left.values()):
            return flights, reviews
        flight, truth = flown(canvas, 1000 * seed + number, kinds)
        # Each copy of a file is another day's flight.
        later = np.timedelta64(number, "D")
        flight = flight.assign_coords(
            {name: flight[name] + later for name in ("time", "detection_time")}
        )
        said = {}
        for one in truth.itertuples():
            if left[verdict := "reject" if one.kind else "accept"]:
                left[verdict] -= 1
                said[one.detection] = {"verdict": verdict}
        flights.append(save(flight, folder / f"{number}.nc"))
        reviews.append(write_verdicts(folder / f"{number}.verdicts.json", flight, said))


def judged(canvases, seed, kinds, model):
    """The painted things that pass for one school, with whether the model has `removed` each."""
    settings, tables = fishlidar.Settings(detection={"model": model}), []
    for number, canvas in enumerate(canvases, 1000 * seed + 500):
        truth = flown(canvas, number, kinds)[1]
        flight = flown(canvas, number, kinds, settings)[0]
        tables.append(truth.assign(removed=~overlaps(flight, truth).any(axis=1)))
    return pd.concat(tables)
