"""Random land, cloud, floors and schools, painted on closed-form water or on a real file.

It shares no code with the simulator, and is less physical on purpose: pulses of several shapes,
schools without shadows, channels that are alike, records with no air or no noise.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d, uniform_filter
from scipy.signal import fftconvolve, lfilter

import fishlidar
from fishlidar.core.waveforms import profile_of
from tests.cases.painting import COLUMNS

AIR_M_PER_NS, WATER_M_PER_NS = 0.15, 0.1105


@dataclass
class Case:
    """Waveforms, and for each pulse what is truly there."""

    waveforms: xr.Dataset
    # The share of the beam on land or a ship, and the optical depth of cloud.
    solid: np.ndarray
    cloud: np.ndarray
    # NaN where there is no floor, and inf where nobody knows.
    floor_m: np.ndarray
    is_hard: np.ndarray
    schools: pd.DataFrame


class Painter:
    """Light on (pulse, channel, sample), with the cross-polarised channel last."""

    def __init__(self, random, water, surface, interval_ns, width_ns, spacing_m):
        self.random, self.water, self.spacing_m = random, water, spacing_m
        self.log = partial(_log, random)
        self.pulses, self.channels, samples = water.shape
        since_ns = (np.arange(samples) - surface[:, None]) * interval_ns
        self.depth, self.height = since_ns * WATER_M_PER_NS, -since_ns * AIR_M_PER_NS
        self.cell_m = interval_ns * AIR_M_PER_NS
        self.pulse = self._pulse(width_ns / interval_ns)
        self.unit = np.median(water[:, -1][(self.depth > 1) & (self.depth < 1.5)])
        self.factor, self.above = np.ones(water.shape), np.zeros(water.shape)
        self.solid, self.cloud = np.zeros((2, self.pulses))
        self.floor_m, self.is_hard = np.full(self.pulses, np.nan), np.ones(self.pulses, bool)
        self.schools = []

    def wander(self, count, scale_m):
        """Smooth and standard normal."""
        reach = scale_m / self.spacing_m
        smooth = gaussian_filter1d(self.random.normal(size=count + 400), reach, mode="wrap")
        return smooth[:count] * np.sqrt(max(2 * np.sqrt(np.pi) * reach, 1))

    def _pulse(self, width):
        time = np.arange(-round(8 * width), round(8 * width) + 1.0)
        late = np.maximum(time / (0.408 * width) + 1.5, 0)
        bell = np.exp(-0.5 * (2.355 * time / width) ** 2)
        tailed = np.convolve(bell**2, np.exp(-np.abs(time) / (0.6 * width)) * (time >= 0), "same")
        shapes = bell, late * np.exp(-late), np.roll(tailed, -round(0.4 * width))
        shape = (*shapes, bell**30)[self.random.choice(4, p=[0.35, 0.35, 0.22, 0.08])]
        return (shape / shape.sum())[None, None]

    def blurred(self, light):
        reach = self.pulse.size // 2
        padded = np.pad(light, ((0, 0), (0, 0), (reach, reach)), "edge")
        return np.maximum(fftconvolve(padded, self.pulse, "valid", axes=2), 0)

    def shares(self, co):
        return np.array([co, 1.0])[-self.channels :, None]

    def light(self):
        """With the air's own, which hardly shows in the cross-polarised channel."""
        haze = self.log(2e-4, 5e-3) * self.random.integers(2) * self.unit * (self.height > 0)
        return self.water * self.factor + self.above + haze[:, None] * self.shares(self.log(3, 30))

    def paint(self, has_floor=False, is_covered=False):
        """Things one after another, and now and then one that fills the record."""
        random, things = self.random, [self.land, self.fog, self.ship, self.foam]
        if is_covered:
            return [self.land, self.billows, self.billows][random.integers(3)](0, self.pulses)
        things += [self.land] + [self.school] * 12 + [self.reef] * (not has_floor)
        if random.random() < 0.12:
            return [self.land, self.land, self.land, self.fog][random.integers(4)](0, self.pulses)
        first = max(int(random.uniform(-100, 300) / self.spacing_m), 0)
        while first < self.pulses - 3:
            thing = things[random.integers(len(things))]
            ranges = {self.school: (10, 380), self.ship: (8, 120), self.foam: (5, 60)}
            length_m = self.log(*ranges.get(thing, (130, 2500)))
            stop = min(first + max(round(length_m / self.spacing_m), 3), self.pulses)
            thing(first, stop)
            first = stop + round(self.log(60, 500) / self.spacing_m)

    def sheet(self, part, height_m, thickness_m=0.0):
        away = (self.height[part] - np.reshape(height_m, (-1, 1))) / (self.cell_m + thickness_m)
        return np.maximum(1 - np.abs(away), 0) / (1 + thickness_m / self.cell_m)

    def _opaque(self, part, reflectors, brightness):
        random, count = self.random, len(reflectors)
        speckle = np.exp(random.uniform(0.02, 0.6) * self.wander(count, self.log(0.5, 8)))
        light = reflectors * (speckle * brightness * self.unit / self.pulse.max())[:, None]
        self.above[part] = light[:, None] * self.shares(self.log(0.8, 12))
        self.factor[part], self.solid[part] = 0, 1

    def land(self, first, stop):
        random, part, count = self.random, slice(first, stop), stop - first
        room_m = self.height[part, 0].min() - 1
        inland = np.minimum(np.arange(count) + 1e9 * (first == 0), np.arange(count)[::-1])
        rise = np.minimum((inland + 1) * self.spacing_m / self.log(1, 200), 1)
        ground = self.log(0.2, 12) * rise * np.exp(0.4 * self.wander(count, self.log(10, 200)))
        tall_m = self.log(0.4, 30) * np.exp(0.3 * self.wander(count, self.log(1, 20)))
        tall_m *= (self.wander(count, self.log(1, 30)) < random.uniform(-0.5, 3)) * rise**0.3
        tall_m *= random.random() < 0.7
        if (aligned := room_m < 10) or room_m < (ground + tall_m).max():
            # The record begins at the first echo, or at least holds it.
            ground = np.minimum(ground, room_m * (not aligned) - tall_m)
        reflectors = self.sheet(part, ground, self.log(0.02, 1))
        leaves = np.zeros(reflectors.shape)
        for share in (1, *random.uniform(0.2, 1, random.integers(6))):
            sway = np.exp(-np.abs(0.3 * self.wander(count, self.log(1, 10))) * (share < 1))
            crown = self.sheet(part, ground + tall_m * share * sway, self.log(0.05, 3))
            leaves += crown * np.exp(0.8 * self.wander(count, self.log(1, 10)))[:, None]
        leaves *= self.log(0.1, 1) * (tall_m > 0)[:, None]
        light = np.exp(-(np.cumsum(leaves, axis=1) - leaves / 2) * random.random())
        self._opaque(part, (reflectors + leaves) * light, self.log(0.5, 1500))
        if tall_m.mean() < 2 and ground.mean() < 1.5 and random.random() < 0.6:
            # A marsh has water between its plants.
            self.factor[part] = self.log(0.01, 0.25)

    def ship(self, first, stop):
        deck = self.log(2, 15) * np.exp(0.2 * self.wander(stop - first, 10))
        if deck.max() < self.height[first:stop, 0].min() - 2:
            self._opaque(slice(first, stop), self.sheet(slice(first, stop), deck), self.log(3, 300))

    def billows(self, first, stop):
        """Cloud as it is in nature, whose top is neither as flat nor as sharp as the sea."""
        is_deep = self.random.random() < 0.5
        self.fog(first, stop, 0.3, least_edge_m=0.7, least_depth=1 + is_deep, is_deep=is_deep)

    def fog(
        self, first, stop, least_wander_m=0.02, least_edge_m=0.1, least_depth=0.05, is_deep=False
    ):
        """A deep one goes on to the end of a record that has followed it up."""
        random, part, count = self.random, slice(first, stop), stop - first
        if (room_m := self.height[part, 0].min() - 5) < 10:
            return
        top = random.uniform(6, room_m)
        top += self.log(least_wander_m, 3) * self.wander(count, self.log(10, 100))
        top, thickness = np.minimum(top, room_m)[:, None], self.log(4, 50)
        height, edge = self.height[part], self.log(least_edge_m, 8)
        into = np.maximum(top - height, 0) / edge
        shape = [np.minimum(into, 1), -np.expm1(-2 * into), np.tanh(into**2)][random.integers(3)]
        shape *= is_deep | (height > np.maximum(top - thickness, 0))
        lumps = uniform_filter(random.normal(size=shape.shape), (5, round(2 / self.cell_m)))
        shape *= np.exp(random.uniform(0, 0.5) * random.integers(2) * lumps / lumps.std())
        depth = self.log(least_depth, 15) * np.exp(self.log(0.01, 0.4) * self.wander(count, 30))
        if random.random() < 0.25:
            depth *= np.clip(2 * self.wander(count, self.log(8, 50)), 0, 1)
        stopped = shape * (depth / np.maximum(shape.sum(axis=1), 1))[:, None]
        passed = np.exp(-2 * np.cumsum(stopped, axis=1))
        light = stopped * passed / self.cell_m * self.log(4, 60) * self.unit
        self.above[part] = light[:, None] * self.shares(co := self.log(2, 30))
        # Light that is scattered more than once loses its polarisation.
        scattered = np.minimum(random.uniform(-0.1, 0.3) * np.cumsum(stopped, axis=1), 0.5)
        self.above[part, -1] *= 1 + co * scattered.clip(0)
        self.factor[part], self.cloud[part] = passed[:, None, -1:] * (not is_deep), depth

    def foam(self, first, stop):
        sheet = self.sheet(slice(first, stop), 0) * self.log(0.5, 300) / self.pulse.max()
        self.above[first:stop] = sheet[:, None] * self.shares(1) * self.unit

    def school(self, first, stop):
        random, part, count = self.random, slice(first, stop), stop - first
        top = [0, random.uniform(0, 3), random.uniform(0, 12)][random.integers(3)]
        bottom = np.fmin(top + self.log(0.8, 8), self.floor_m[part].min() - 1)
        if bottom < top + 0.8:
            return
        contrast, ragged = self.log(0.1, 25), random.uniform(0, 0.5) * random.integers(2)
        along = np.linspace(-1, 1, count + 2)[1:-1, None] * random.integers(2)
        down = (2 * self.depth[part] - top - bottom) / (bottom - top)
        inside = (down + ragged * self.wander(count, 4)[:, None]) ** 2 + along**2 < 1
        fish = inside * contrast * np.exp(ragged * self.wander(count, 2))[:, None]
        shade = np.exp(-np.cumsum(fish, axis=1) * self.cell_m * self.log(0.001, 0.06))
        shade **= random.random() < 0.7
        co = [self.log(0.08, 0.3), 1][int(random.random() < 0.25)]
        self.factor[part] *= (1 + fish[:, None] * self.shares(co)) * shade[:, None]
        self.schools.append((first, stop - 1, top, bottom, contrast))

    def reef(self, first, stop):
        along = np.linspace(-1, 1, stop - first) ** 2 * self.random.integers(2)
        depth_m = self.log(3, 10) + self.log(1, 6) * along
        if not (self.floor_m[first:stop] < depth_m + 3).any():
            self.floor(slice(first, stop), depth_m, hard=True)

    def floor(self, part, depth_m, hard):
        below = (self.depth[part] - depth_m[:, None])[:, None]
        if hard:
            width_m = self.log(0.12, 0.5)
            echo = (np.abs(below) < width_m) * self.log(0.3, 60) * 0.25 / width_m
            if self.random.random() < 0.4:
                # A wide beam, a slope or scattered light spreads the echo.
                echo = np.exp(-0.5 * (below / self.log(0.2, 1.3)) ** 2) * self.log(1, 150)
            echo *= self.random.random() < 0.9
            shape = (below < 0) + echo * self.shares(self.log(0.15, 1))
        else:
            band = self.log(0.3, 5) * np.exp(-(below**2) / self.log(1.5, 5))
            dimmed = np.exp(-self.log(0.5, 1.5) * np.maximum(below, 0))
            shape = (1 + band * self.shares(self.log(0.3, 1))) * dimmed
        self.factor[part] *= shape
        self.floor_m[part], self.is_hard[part] = depth_m, hard

    def case(self, waveforms):
        schools = pd.DataFrame(self.schools, columns=COLUMNS)
        return Case(waveforms, self.solid, self.cloud, self.floor_m, self.is_hard, schools)


def _log(random, low, high):
    return np.exp(random.uniform(np.log(low), np.log(high)))


def _surface_ns(random, pulses, air_ns):
    pulse, log = np.arange(pulses), partial(_log, random)
    surface = air_ns + log(0.01, 3) * random.normal(size=pulses)
    if air_ns > 100:
        surface += log(0.005, 0.25) * air_ns * np.sin(pulse / log(80, 600) + log(1, 99))
        surface += log(0.05, 8) * np.sin(pulse / log(1.5, 8))
        # The operator changes the record's delay.
        step_ns = random.uniform(-0.2, 0.4) * air_ns * (random.random() < 0.15)
        surface[random.integers(pulses) :] -= step_ns
    return surface


def _water(random, depth, step_m):
    """The return of water that may change with depth, hold layers, and end at a front."""
    pulse, log = np.arange(len(depth))[:, None], partial(_log, random)
    alpha, beta = np.full(depth.shape, usual := log(0.04, 0.75)), np.ones(depth.shape)
    down = (depth - random.uniform(2, 14)) / log(0.5, 6)
    along = (pulse - random.integers(len(depth))) / log(0.5, 30)
    for place, chance in ((down, 0.5), (along, 0.15)):
        if random.random() < chance:
            mixed, change = 0.5 + 0.5 * np.tanh(place), log(0.05, 0.28) / usual
            alpha += mixed * (change * usual - alpha)
            beta += mixed * (change ** random.uniform(0, 1.4) - beta)
    for _ in range(random.choice([0, 0, 1, 2])):
        middle = random.uniform(3, 20) + log(0.1, 3) * np.sin(pulse / log(60, 400))
        bell = np.exp(-0.5 * ((depth - middle) / log(0.5, 2.5)) ** 2)
        alpha += bell * max(random.uniform(-0.05, 0.1), 0)
        beta *= 1 + log(0.3, 8) * bell
    wet = np.clip(depth / step_m + 0.5, 0, 1)
    return beta * wet * np.exp(-2 * np.cumsum(alpha * wet, axis=1) * step_m)


def _set_for(random, light, water):
    """The level that each channel is set for: the water's, or that of whatever it meets most."""
    return np.median([light, water][random.integers(2)].max(axis=2), axis=0)[:, None]


def _recorded(random, light, unit, interval_ns, headroom):
    """With noise, an offset, perhaps steps, and the level at which it clips."""
    log = partial(_log, random)
    if random.random() < 0.15:
        photon = unit / log(1, 30)
        counts = random.poisson(light / photon) * photon
        light = gaussian_filter1d(counts, 1.5 / interval_ns, axis=2)
    if len(unit) == 2 and random.random() < 0.05:
        light[:, 0] = 0
    light *= 1 + log(0.001, 0.1) * random.standard_normal(light.shape, "f4")
    noise = random.standard_normal(light.shape, "f4") * log(1e-5, 2e-2) * (random.random() < 0.95)
    light += unit * (gaussian_filter1d(noise, log(0.1, 3), axis=2) + log(1e-4, 1))
    if random.random() < 0.1:
        light[random.integers(len(light)) :] *= log(0.25, 4)
    if random.random() < 0.25:
        step = unit * log(0.002, 0.02)
        light = np.round(light / step) * step
    full_scale = (light[:, :, 0].mean(axis=0) + unit[:, 0] * log(*headroom)).astype("f4")
    return np.minimum(light.astype("f4"), full_scale[:, None]), full_scale


def plain_flight(seed, pulses=700, is_covered=False, headroom=(2, 3000)):
    random = np.random.default_rng([seed, 1])
    log = partial(_log, random)
    width_ns, interval_ns, spacing_m = log(5, 16), random.choice([1, 1.25, 2]), log(0.9, 6)
    air_ns = [random.uniform(1, 6) * width_ns, log(100, 500)][int(random.random() < 0.7)]
    samples, channels = int((air_ns + log(130, 550)) / interval_ns), random.integers(1, 3)
    surface = np.maximum(_surface_ns(random, pulses, air_ns), width_ns) / interval_ns
    depth = (np.arange(samples) - surface[:, None]) * interval_ns * WATER_M_PER_NS
    water = _water(random, depth, interval_ns * WATER_M_PER_NS)
    crossed = 1 + random.uniform(0, 0.1) * random.integers(2) * np.clip(depth, 0, 25)
    water = np.stack([water * random.choice([1, log(2, 15)]), water * crossed], 1)[:, -channels:]

    painter = Painter(random, water, surface, interval_ns, width_ns, spacing_m)
    if has_floor := random.random() < 0.45:
        depth_m = log(3, 22) * np.exp(log(0.02, 0.35) * painter.wander(pulses, log(60, 500)))
        painter.floor(slice(None), depth_m, hard=random.random() < 0.55)
    painter.paint(has_floor, is_covered)
    light = painter.light()
    if random.random() < 0.5:
        glint = painter.sheet(slice(None), 0) * random.lognormal(0, 0.5, (pulses, 1))
        glint *= ((1 - painter.solid) * np.exp(-2 * painter.cloud))[:, None]
        light[:, 0] += glint * log(1, 30) * np.median(water[:, 0].max(axis=1))
    light = painter.blurred(light) * random.lognormal(0, log(0.001, 0.1), (pulses, 1, 1))
    unit = _set_for(random, light, water)
    light, full_scale = _recorded(random, light, unit, interval_ns, headroom)
    is_aligned = air_ns < 100 and random.random() < 0.15
    waveforms = fishlidar.waveforms_from_array(
        light[:, :, is_aligned * round(surface.mean()) :],
        sample_interval_s=interval_ns * 1e-9,
        pulse_width_ns=width_ns * log(0.7, 1.4),
        spacing_m=spacing_m,
        divergence_mrad=random.uniform(0.1, 20),
        surface_sample=0 if is_aligned else None,
        polarisations=["co", "cross"] if channels == 2 else [random.choice(["cross", "none"])],
        full_scale=full_scale,
    )
    return painter.case(waveforms)


def bare_flight(seed, pulses=130, covers=(None, None, None, "billows", "land")):
    """A short array, as of a first trial. Half have each blemish, and some are covered."""
    random = np.random.default_rng([seed, 6])
    log, channels = partial(_log, random), random.integers(1, 3)

    def perhaps(low, high):
        return log(low, high) * random.integers(2)

    interval_ns, spacing_m = random.choice([0.5, 1, 1, 1.25, 1.5, 2, 3, 4]), log(1.2, 5)
    width_ns, air_ns = log(max(3, 1.5 * interval_ns), 20), log(60, 550)
    cover = covers[random.integers(len(covers))]
    air_ns, height_m = air_ns + 200 * bool(cover), perhaps(0.01, 0.5) * random.normal(size=pulses)
    # Waves, swell and rough air.
    for size_m, scale_m in ((0.8, log(3, 25)), (3, log(60, 400))):
        smooth = gaussian_filter1d(random.normal(size=3000), scale_m / spacing_m, mode="wrap")
        height_m += perhaps(size_m / 30, size_m) * (smooth[:pulses] - smooth[0]) / smooth.std()
    surface = np.maximum(air_ns - height_m / AIR_M_PER_NS, 3 * width_ns) / interval_ns
    step_m = interval_ns * WATER_M_PER_NS
    depth = (np.arange((air_ns + log(250, 600)) // interval_ns) - surface[:, None]) * step_m
    water = np.clip(depth / step_m + 0.5, 0, 1) * np.exp(-2 * log(0.04, 0.9) * depth.clip(0))
    water = _water(random, depth, step_m) if random.random() < 0.3 else water
    patches = uniform_filter(random.normal(size=depth.shape), (int(log(1, 20)), int(log(2, 40))))
    water *= np.exp(perhaps(0.01, 0.3) * patches / patches.std())
    water = np.stack([water * random.choice([1, log(2, 15)]), water], 1)[:, -channels:]

    painter = Painter(random, water, surface, interval_ns, width_ns, spacing_m)
    if cover:
        getattr(painter, cover)(random.integers(pulses // 2) * (random.random() < 0.3), pulses)
    elif random.random() < 0.25:
        painter.floor(slice(None), np.full(pulses, log(1.8, 15)), hard=random.random() < 0.7)
    if not cover and random.random() < 0.45:
        thing, most = [(painter.school, pulses // 2), (painter.foam, 30)][
            int(random.random() < 0.4)
        ]
        thing(first := random.integers(pulses // 2), first + int(log(4, most)))
    light = painter.light()
    glint = painter.sheet(slice(None), 0) * random.lognormal(0, perhaps(0.1, 1), (pulses, 1))
    glint *= ((1 - painter.solid) * np.exp(-2 * painter.cloud))[:, None]
    light[:, 0] += glint * perhaps(1, 30) * water[:, 0].max()
    light = painter.blurred(light) if random.random() < 0.85 else light
    # A receiver that is slower than the stated width says.
    kept = np.exp(-interval_ns / (perhaps(0.1, 0.6) * width_ns + 1e-9))
    light = lfilter([1 - kept], [1, -kept], light)
    light *= random.lognormal(0, perhaps(0.005, 0.15), (pulses, 1, 1))
    light /= _set_for(random, light, water)
    variance = (perhaps(0.001, 0.1) * light) ** 2 + perhaps(0.003, 0.15) ** 2 * np.abs(light)
    noise = np.sqrt(variance + log(1e-5, 2e-2) ** 2) * random.standard_normal(light.shape, "f4")
    light += noise + perhaps(1e-3, 0.3)
    headroom = log(0.25, 6) if random.random() < 0.35 else 1e4
    full_scale = np.float32(light[:, :, 0].mean() + headroom)
    return painter.case(
        fishlidar.waveforms_from_array(
            np.minimum(light.astype("f4"), full_scale),
            sample_interval_s=interval_ns * 1e-9,
            pulse_width_ns=width_ns * np.exp(perhaps(0.1, 0.45) * random.choice([-1, 1])),
            spacing_m=spacing_m,
            divergence_mrad=random.uniform(0.1, 20),
            polarisations=["co", "cross"] if channels == 2 else ["cross"],
            full_scale=full_scale,
        )
    )


def triggered_flight(seed):
    """Short records of land or water that begin just before their first echo, as a mapper's do."""
    random, case = np.random.default_rng([seed, 7]), bare_flight(seed, covers=(None, "land"))
    light, interval_s = case.waveforms["codes"].values, float(case.waveforms["sample_interval"])
    stated = profile_of(case.waveforms)
    lead_ns, length_ns = stated.pulse_width_ns * random.uniform(1, 4), _log(random, 45, 220)
    lead, length = (int(ns * 1e-9 / interval_s) for ns in (lead_ns, length_ns))
    echo = light[:, -1] - np.median(light[:, -1, :10])
    first = (echo > 0.3 * echo.max(axis=1, keepdims=True)).argmax(axis=1) - lead
    first += random.integers(random.integers(1, 8), size=len(first))
    kept = np.clip(first[:, None] + np.arange(max(lead + length, 32)), 0, echo.shape[1] - 1)
    case.waveforms = fishlidar.waveforms_from_array(
        np.take_along_axis(light[:, -1], kept, axis=1),
        sample_interval_s=interval_s,
        pulse_width_ns=stated.pulse_width_ns,
        spacing_m=_log(random, 1, 4),
        full_scale=case.waveforms["clip_high"].values[-1],
    )
    return case


def painted_flight(seed, canvas, floor_m, is_covered=False):
    """`floor_m` is the real file's own floor."""
    random = np.random.default_rng([seed, 2])
    water = np.maximum(canvas.current - canvas.sky, 0)
    painter = Painter(random, water, canvas.surface, 1, 12 * random.uniform(0.85, 1.3), 2.7)
    painter.floor_m[:], painter.is_hard[:] = floor_m, False
    painter.paint(is_covered=is_covered)
    # The sea's return lies on the light of the air, or else on the dark at the record's end.
    under = [canvas.sky, np.median(canvas.current[:, :, -60:], 2, keepdims=True)][
        random.integers(2)
    ]
    sea = np.maximum(canvas.current - np.where(painter.depth[:, None] > 0, under, canvas.sky), 0)
    current = canvas.current + (painter.blurred(painter.factor) - 1) * sea
    if random.random() < 0.5:
        dark = np.tile(canvas.current[:, :, -125:], 8)
        is_hidden = (painter.solid > 0)[:, None] & (painter.height < 12)
        current = np.where(is_hidden[:, None], dark, current)
    waveforms = canvas.showing(current + painter.blurred(painter.above), random)
    return painter.case(waveforms if random.random() < 0.75 else waveforms.isel(channel=[1]))
