"""A trial against the simulator, a survey that it corrects, and models learned from verdicts.

python -m benchmarks.new_water [trial] [survey] [learn] [chance]
"""

import sys
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import fishlidar
from fishlidar.hil_sim import Simulator
from fishlidar.review import learn
from fishlidar.survey import Response, SurveySettings, estimate_survey
from fishlidar.trial import write_trial
from tests.cases import impostors, trials
from tests.cases.flights import overlaps
from tests.cases.seas import FLOE_FILES, canvas_of
from tests.display.flights import write_verdicts

SEEDS = range(100, 103)
# The survey's correction was chosen on those, and is judged on these.
SURVEY_SEEDS = range(700, 703)


def report_trial(folder):
    for name, water in trials.WATERS.items():
        for seed in SEEDS:
            scene = water.changed(duration_s=70, seed=seed)
            painted = trials.tried(scene, folder / f"{name} {seed}", 36_000, seed).painted
            table = trials.against_the_simulator(scene, painted)
            factor = Response.fit(table.dropna(subset="over_limit")).half_found()[0]
            shares = table[["found", "simulated"]].mean().round(2).to_dict()
            print(f"{name}: {len(table)} schools, {shares}; half at {factor:.2f}", flush=True)


def report_survey(folder, count=150, mean_depth_m=12):
    """The schools under the track, estimated over true; and what false schools add to that."""
    for name in ("smooth", "rough"):
        for seed in SURVEY_SEEDS:
            scene, random = (
                trials.WATERS[name].changed(duration_s=70, seed=seed),
                np.random.default_rng(seed),
            )
            write_trial(trials.tried(scene, own := folder / f"{name}-{seed}", 60_000, seed), own)
            schools = [
                {"start_m": 400 * n + 200, "length_m": 12 * 5 ** random.random(), "raggedness": 0.2}
                | {"top_m": random.exponential(mean_depth_m), "thickness_m": random.uniform(2, 6)}
                | {"contrast": 1.5 * 6 ** random.random(), "shape": ["box", "ellipse"][n % 2]}
                for n in range(count)
            ]
            long = Simulator(
                scene.changed(duration_s=5 * count + 5, seed=seed + 50, schools=schools)
            )
            settings = fishlidar.Settings(profile=scene.true_profile)
            flight = fishlidar.process_waveforms(long.waveforms(), settings, echogram=False)
            truth = pd.DataFrame(schools).eval("bottom_m = top_m + thickness_m")
            truth["first_pulse"] = truth["start_m"] / scene.pulse_spacing_m
            truth["last_pulse"] = truth["first_pulse"] + truth["length_m"] / scene.pulse_spacing_m
            is_true = flight["detection_kind"].values == fishlidar.Kind.SCHOOL
            is_true[is_true] = overlaps(flight, truth).any(axis=0)
            for trial in (None, own):
                survey = estimate_survey(
                    flight, SurveySettings(mean_depth_m=mean_depth_m, trial=trial)
                )
                shares = (1 / survey.schools["q"] / count).groupby(
                    is_true[survey.schools["detection"]]
                )
                print(
                    name,
                    "with" if trial else "without",
                    shares.sum().round(2).to_dict(),
                    flush=True,
                )


def report_learn(folder):
    canvases, rows = list(map(canvas_of, FLOE_FILES[1:])), []
    groups = [
        *combinations(impostors.IMPOSTORS, 1),
        *list(combinations(impostors.IMPOSTORS, 3))[::2],
    ]
    for seed, kinds in enumerate(groups, SEEDS[0]):
        order = np.random.default_rng(seed).permutation(5)
        (own := folder / f"learn-{seed}").mkdir()
        model = learn(*impostors.reviewed([canvases[n] for n in order[:3]], seed, kinds, own)).model
        table = impostors.judged(5 * [canvases[n] for n in order[3:]], seed, kinds, model)
        rows.append([len(kinds), *table.groupby(table["kind"] != "")["removed"].mean()])
        print(
            kinds,
            "lost and removed:",
            np.round(rows[-1][1:], 2),
            "" if model else "no model",
            flush=True,
        )
    print(pd.DataFrame(rows, columns=["kinds", "lost", "removed"]).groupby("kinds").mean().round(3))


def report_chance(folder, draws=100):
    """The same verdicts, given at random."""
    canvases = list(map(canvas_of, FLOE_FILES[1:]))
    flights, reviews = impostors.reviewed(canvases, SEEDS[0], list(impostors.IMPOSTORS), folder)
    random, written = np.random.default_rng(0), 0
    for _ in range(draws):
        for path, review in zip(flights, reviews, strict=True):
            with fishlidar.open_detections(path) as flight:
                rows = np.flatnonzero(flight["detection_kind"] == fishlidar.Kind.SCHOOL)
                said = {row: {"verdict": random.choice(["accept", "reject"])} for row in rows}
                write_verdicts(review, flight, said)
        written += learn(flights, reviews).model is not None
    print(f"{written} models from {draws} sets of random verdicts")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or ("trial", "survey", "learn", "chance"):
            globals()[f"report_{part}"](Path(scratch))
