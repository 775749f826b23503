"""Targets, land and cloud painted into real FLOE records. It shares no code with the simulator."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.signal import lfilter

import fishlidar
from fishlidar.calibration import to_current

SAMPLE_M, NOAA_SAMPLE_M, NOAA_SURFACE = 0.1105, 0.1089, 48
PULSE_SD = 12 / 2.355
# Each code is this many e-folds less light.
_LOG_PER_CODE = 8 * np.log(10) * 0.002453
COLUMNS = ["first_pulse", "last_pulse", "top_m", "bottom_m", "contrast"]


def catalogue(floe):
    """NOAA's schools and singles of the whole campaign."""

    def read(pattern):
        files = sorted((floe / "campaign").glob(pattern))
        return pd.concat(pd.read_csv(f, skipinitialspace=True, index_col=False) for f in files)

    schools, singles = read("final schools*"), read("final single*")
    schools = pd.DataFrame(
        {
            "pulses": schools["shot2"] - schools["shot1"] + 1,
            "top_m": (schools["top_sample"] - NOAA_SURFACE) * NOAA_SAMPLE_M,
            "bottom_m": (schools["bot_sample"] - NOAA_SURFACE) * NOAA_SAMPLE_M,
        }
    )
    middle = (schools["top_m"] + schools["bottom_m"]) / 2
    singles = singles.assign(depth=singles["depth"].abs(), file=singles["file"].str.strip())
    return schools[(middle < 6) & (schools["bottom_m"] > 1)], singles


class Canvas:
    """One real file, with the light in it and what has been painted over that."""

    def __init__(self, path):
        self.waveforms = fishlidar.open_waveforms(path)
        self.current = to_current(self.waveforms)["current"].values
        surface = fishlidar.processing.range_gate(self.waveforms)["surface_sample"]
        self.surface = surface.to_series().interpolate(limit_direction="both").to_numpy()
        self.depth = (np.arange(1000) - self.surface[:, None]) * SAMPLE_M
        self.sky = np.median(self.current[:, :, :200], axis=2, keepdims=True)
        self.pulses = len(self.surface)

    def showing(self, current, random):
        """The waveforms with this current in place of their own."""
        shift = np.log(np.maximum(current, 1e-13) / self.current) / _LOG_PER_CODE
        codes = self.waveforms["codes"].values - np.floor(shift + random.random(shift.shape))
        return self.waveforms.assign(
            codes=self.waveforms["codes"].copy(data=codes.clip(0, 255).astype("u1"))
        )

    def scaled(self, factor):
        """The current with the sea's return, and not the sky's light, multiplied by `factor`."""
        return self.current + (factor - 1) * np.maximum(self.current - self.sky, 0)

    def with_schools(self, shapes, random, every=130, co_share=None):
        """Schools of contrast 0.3 to 1.5: boxes and ellipses in turn, blurred as the lidar would.

        Real schools show in the co-polarised channel with about a tenth of their contrast. One in
        three is given all of it here, unless `co_share` says otherwise.
        """
        cover, truth = np.zeros((self.pulses, 2, 1000)), []
        for number, first in enumerate(range(random.integers(40, every), self.pulses - 90, every)):
            shape = shapes.iloc[random.integers(len(shapes))]
            count, contrast = int(shape["pulses"]), random.uniform(0.3, 1.5)
            part = slice(first, first + count)
            down = (2 * self.depth[part] - shape["top_m"] - shape["bottom_m"]) / (
                shape["bottom_m"] - shape["top_m"]
            )
            along = (2 * np.arange(count) + 1) / count - 1
            inside = down**2 + (number % 2) * along[:, None] ** 2 < 1
            share = [0.1, 0.1, 1][number % 3] if co_share is None else co_share
            cover[part] = contrast * inside[:, None] * np.array([share, 1])[:, None]
            truth.append((first, first + count - 1, shape["top_m"], shape["bottom_m"], contrast))
        cover = gaussian_filter(cover, (0.6, 0, PULSE_SD))
        return self.showing(self.scaled(1 + cover), random), pd.DataFrame(truth, columns=COLUMNS)

    def with_bright_schools(self, random, every=130):
        """Schools of contrast 2 to 16, 1 to 6 m thick, that begin in the top 3 m.

        Some are ragged, and some shade the water. Half are blurred by a pulse with a tail.
        """
        factor, truth = np.ones((self.pulses, 2, 1000)), []
        for first in range(random.integers(40, every), self.pulses - 90, every):
            count, contrast = round(4 * 10 ** random.random()), 2 * 8 ** random.random()
            top = random.uniform(0, 3) * (random.random() < 0.8)
            bottom, part = top + 6 ** random.random(), slice(first, first + count)
            fish = contrast * ((self.depth[part] > top) & (self.depth[part] < bottom))
            fish *= random.lognormal(0, 0.3 * random.integers(2), (count, 1))
            shade = np.exp(-np.cumsum(fish, axis=1) * SAMPLE_M * 0.04 * random.integers(2))
            shares = np.array([random.uniform(0.08, 0.3), 1])[:, None]
            change = (1 + fish[:, None] * shares) * shade[:, None] - 1
            blurred = gaussian_filter1d(change, PULSE_SD, axis=2)
            tailed = np.roll(self._recorded(change), -5, axis=2)
            factor[part] += np.where(self.depth[part, None] < -3, 0, [blurred, tailed][first % 2])
            truth.append((first, first + count - 1, top, bottom, contrast))
        return self.showing(self.scaled(factor), random), pd.DataFrame(truth, columns=COLUMNS)

    def with_shaded_schools(self, random, deepest_m, every=130):
        """Schools of contrast 0.5 to 4. Two in three stop from a tenth to two thirds of the light.

        `optical` is their two-way optical thickness, and `deepest_m` where the water ends.
        """
        change, truth = np.zeros((self.pulses, 2, 1000)), []
        for first in range(random.integers(40, every), self.pulses - 90, every):
            count, contrast = round(6 * 7 ** random.random()), 0.5 * 8 ** random.random()
            part, thickness = slice(first, first + count), random.uniform(2, 4)
            top = random.uniform(2, max(min(deepest_m[part].min(), 17) - thickness, 2))
            optical = random.uniform(0.1, 1.1) * (random.random() < 2 / 3)
            down = (self.depth[part] - top) / thickness
            fish = contrast * ((down > 0) & (down < 1))
            shares = np.array([random.uniform(0.08, 0.3), 1])[:, None]
            shade = np.exp(-optical * down.clip(0, 1))
            change[part] = (1 + fish[:, None] * shares) * shade[:, None] - 1
            truth.append((first, first + count - 1, top, top + thickness, contrast, optical))
        change = gaussian_filter(change, (0.6, 0, PULSE_SD))
        table = pd.DataFrame(truth, columns=[*COLUMNS, "optical"])
        return self.showing(self.scaled(1 + change), random), table

    def with_singles(self, singles, count, random):
        """Singles above 7 m, at the pulses of a file in which NOAA marked about `count`.

        They are 1.5 m wide at half height, and a quarter of them fill two pulses.
        """
        sizes = singles.groupby("file").size()
        crowd = random.choice((sizes - count).abs().nsmallest(12).index)
        shots = singles["shot"][singles["file"] == crowd].to_numpy(int) % (self.pulses - 2)
        echoes, cover, truth = singles[singles["depth"] < 7], np.zeros((self.pulses, 2, 1000)), []
        for pulse in shots:
            echo, pulses = echoes.iloc[random.integers(len(echoes))], 1 + (random.random() < 0.25)
            part = slice(pulse, pulse + pulses)
            shape = np.exp(-0.5 * ((self.depth[part] - echo["depth"]) * 2.355 / 1.5) ** 2)
            cover[part] += (echo["contrast"] - 1) * shape[:, None] * np.array([0.25, 1])[:, None]
            truth.append((pulse, pulse + pulses - 1, *[echo["depth"]] * 2, echo["contrast"] - 1))
        return self.showing(self.scaled(1 + cover), random), pd.DataFrame(truth, columns=COLUMNS)

    def _recorded(self, light):
        """Light on (pulse, channel, sample) as the receiver shows it, with its pulse and tail."""
        keep = np.exp(-1 / 7)
        return lfilter([1 - keep], [1, -keep], gaussian_filter1d(light, 0.8 * PULSE_SD, axis=2))

    def _unit(self):
        """The water's usual co-polarised return, under the glint."""
        return np.median(self.current[:, 0][(self.depth > 1.5) & (self.depth < 2)])

    def land(self, part, random, trees=False, brightness=8):
        """The current with ground, or ground under trees, in place of the sea."""
        count = part.stop - part.start
        shore = np.minimum(np.minimum(np.arange(count), np.arange(count)[::-1]) / 40, 1)
        height = shore * (4 + gaussian_filter1d(random.normal(0, 12, count), 25)).clip(0)
        ground = np.rint(self.surface[part] - height / 0.15).astype(int)
        light = np.zeros((count, 1000))
        light[np.arange(count), ground] = 1
        if trees:
            tall = shore * (12 + gaussian_filter1d(random.normal(0, 9, count), 1.5)).clip(0) / 0.15
            above = ground[:, None] - np.arange(1000)
            leaves = ((above > 0) & (above < tall[:, None])) * (random.random(light.shape) < 0.1)
            light = light / 3 + leaves * random.exponential(0.1, light.shape)
        light *= 25 * brightness * self._unit() * random.lognormal(0, 0.3, (count, 1))
        current = self.current.copy()
        dark = np.tile(self.current[part, :, :250], 4)
        current[part] = dark + self._recorded(light[:, None] * np.array([1, 0.6])[:, None])
        return current

    def cloud(self, part, random, depth=1.0, broken=False, sharp=False):
        """The current with a cloud of this optical depth from 20 to 50 m above the sea."""
        count = part.stop - part.start
        above_m = -self.depth[part] / SAMPLE_M * 0.15
        top = 50 + gaussian_filter1d(random.normal(0, 8, count), 6)[:, None] * (not sharp)
        edge = 0.1 if sharp else 4
        shape = np.clip((top - above_m) / edge, 0, 1) * np.clip((above_m - 20) / edge, 0, 1)
        amount = np.ones(count)
        if broken:
            amount = (8 * gaussian_filter1d(random.normal(0, 1, count), 5)).clip(0, 2)
        extinction = shape * (depth * amount / shape.sum(axis=1))[:, None]
        passed = np.exp(-2 * np.cumsum(extinction, axis=1))
        # Droplets backscatter a twentieth of their extinction, and the sea 0.003 per metre.
        light = extinction / 0.15 / 20 / 0.003 * 3 * self._unit() * passed
        factor = np.ones(self.current.shape)
        factor[part] = passed[:, None]
        current = self.scaled(factor)
        current[part] += self._recorded(light[:, None] * np.array([1, 0.08])[:, None])
        return current

    def floor(self, part, depth_m, strength=6):
        """The current with a hard floor at `depth_m`: one number, or one for each pulse."""
        below = self.depth[part] - np.reshape(depth_m, (-1, 1))
        water = np.maximum(self.current[part] - self.sky[part], 0)
        echo = strength * 14 * (np.abs(below) < SAMPLE_M / 2)[:, None] * water
        cut = self._recorded(np.repeat((below < -0.8)[:, None], 2, axis=1) * 1.0)
        cut[:, :, :300] = 1
        current = self.current.copy()
        current[part] += water * (cut - 1) + self._recorded(echo)
        return current
