"""Which pulses met land or cloud instead of water.

Each column is described by its echo's shape, how that changes from pulse to pulse, and the height
of its surface. One set of fitted weights sums this up in a few traits. Another judges the column
by its own traits, those of its neighbours, and those of the track behind it.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.robust import running_mean_within, running_median
from fishlidar.processing._gating import EDGE_WIDTHS, Gated
from fishlidar.processing._geometry import Beam
from fishlidar.processing._grid import CELL, Grid, group_means, usual_before
from fishlidar.processing._network import Features, log_odds
from fishlidar.processing._receiver import Receiver

WATER, LAND, CLOUD = 0, 1, 2
# A column's neighbours on either side. Those after it delay live results.
NEARBY = 7
# In cells, the stretches behind a column that it is compared with.
MEMORY = {"just now": 2, "lately": 8, "long ago": 48}
# The instrument's scale says nothing, so these count only by how they change.
_LEVELS = ("peak", "water", "co peak", "co water")
_UNSTEADY = (
    *_LEVELS,
    "range",
    "bin 0",
    "bin 1",
    "bin 2",
    "bin 4",
    "bin 7",
    "co bin 0",
    "rise -0.5",
)
# A smaller step, in metres, may be a wave's. One across which the echo changes by less than this
# many e-folds is a change of the record's delay.
_STEP_M = 1.0
_SAME_ECHO = 0.2
# Less of the peak than this is lost in a receiver's ringing.
_FAINTEST = 1e-3
# Bands of depth, in metres, in which the sea may show behind a cloud.
_BANDS_M = (8, 16, 32)
# Whole centimetres sum exactly, wherever a block begins.
_CM = 100


class Medium(NamedTuple):
    land: Mask
    cloud: Mask


def medium_reach() -> tuple[int, int]:
    """In columns, how far behind its start and beyond its end a cell's states can depend."""
    return (sum(MEMORY.values()) + 1) * CELL, 2 * NEARBY + 2


def classify_medium(features: Features, grid: Grid, pulses: int) -> Medium:
    """Ships count as land."""
    traits = np.maximum(log_odds("traits", features), 0)
    columns, pooled = traits.shape[1], {"own": traits}
    padded = np.pad(traits, ((0, 0), (NEARBY, NEARBY + 1)))
    beside = reduce(np.add, (padded[:, at:][:, : columns + NEARBY + 1] for at in range(NEARBY)))
    beside /= NEARBY
    pooled |= {"before": beside[:, :columns], "after": beside[:, NEARBY + 1 :]}
    cells = group_means(traits.T, CELL)
    for name, count in MEMORY.items():
        # A run's first cell has nothing behind it.
        means = running_mean_within(cells, cells - np.inf, cells + np.inf, count - 1, 0)[0]
        pooled[name] = np.repeat(np.pad(means, ((1, 0), (0, 0))).T, CELL, axis=1)[:, :columns]
    named = {f"{name} {n}": one for name, rows in pooled.items() for n, one in enumerate(rows)}
    odds = log_odds("medium", {**features, **named})
    # The median keeps a column or two from differing from those around them.
    state = running_median((odds - odds[WATER]).T, 2, 2).argmax(axis=1)
    state = np.repeat(state, grid.stack)[:pulses]
    return Medium(state == LAND, state == CLOUD)


def medium_features(
    pulses: Gated, gain: Floats, receiver: Receiver, grid: Grid, depth: Floats
) -> Features:
    """For each column. Most are natural logarithms of a share of the echo's peak."""
    timing, co = receiver.timing_channel, receiver.polarised("co")
    own = _echo(pulses, timing, gain, depth)
    other = _echo(pulses, timing if co is None else co, gain)
    lacking = np.float32(np.nan if co in (None, timing) else 0)
    own |= {f"co {name}": values + lacking for name, values in other.items()}
    own["range"] = pulses.surface_range
    for name in _UNSTEADY:
        earlier = np.concatenate([np.full(grid.stack, np.nan, "f4"), own[name]])[: len(pulses)]
        own[f"unsteady {name}"] = np.sqrt(np.abs(own[name] - earlier))
    # A clipped echo and a wide beam make the sea's edge look as soft as a cloud's.
    own["clipped"] = (pulses.first_clipped_depth < 1).astype(np.float32)
    own["clipped to"] = np.arcsinh(np.fmax(pulses.clipped_depth, 0))
    table = group_means(np.array(list(own.values()), np.float32).T, grid.stack)
    found = dict(zip(own, table.T, strict=True))
    beam = Beam.of(receiver.profile)
    smear_m = beam.footprint_m * np.tan(np.radians(receiver.profile.tilt_deg))
    found["smear"] = np.full(len(table), np.arcsinh(smear_m / beam.air_pulse_length_m))
    found["pulse"] = np.full(len(table), np.log(receiver.profile.pulse_width_ns))
    found |= {"known": np.isfinite(found["noise"]), "co known": np.isfinite(found["co noise"])}

    levels = np.column_stack([found.pop(name) for name in _LEVELS])
    for span, cells in MEMORY.items():
        change = np.arcsinh(levels - usual_before(levels, cells))
        found |= {f"{name}, {span}": change[:, n] for n, name in enumerate(_LEVELS)}
    return found | _heights(-found.pop("range"), levels)


def _echo(
    pulses: Gated, channel: int, gain: Floats, depth: Floats | None = None
) -> dict[str, Floats]:
    """For each pulse, the shape of one channel's echo. What was not recorded counts as dark.

    Given the gates' `depth`, the light from far below is measured too.
    """
    # With the pulses side by side, NumPy reduces many of them in one instruction.
    shape, edge = (np.ascontiguousarray(one[:, channel].T) for one in (pulses.shape, pulses.edge))
    peak = np.fmax.reduce(shape)
    peak[~(peak > 0)] = np.nan
    noise = np.fmax(pulses.dark_noise[:, channel], pulses.resolution[:, channel]).astype("f4")
    light = {f"bin {index}": values for index, values in enumerate(shape)}
    light |= {f"rise {at}": values for at, values in zip(EDGE_WIDTHS[::2], edge[::2], strict=True)}
    if depth is not None:
        gates = np.ascontiguousarray(pulses.gates[:, channel, -len(depth) :].T)
        bands = np.split(gates, np.searchsorted(depth, _BANDS_M))
        for top_m, band in zip(_BANDS_M, bands[1:], strict=True):
            light[f"from {top_m} m"] = np.fmax.reduce(band, initial=0)
    # Few photons make an echo ragged within one pulse width, which no target can.
    light["raggedness"] = np.abs(np.diff(edge[EDGE_WIDTHS > 0], 2, axis=0)).mean(axis=0)
    light |= {"air": pulses.air_echo[:, channel], "noise": noise}
    shares = np.fmax(np.array(list(light.values()), np.float32), noise) / peak
    found = dict(zip(light, np.log(np.clip(shares, _FAINTEST, 1 / _FAINTEST)), strict=True))
    found["peak"] = np.log(peak / gain[:, channel], dtype=np.float32)
    found["water"] = found["peak"] + found["bin 4"]
    return found | {"unrecorded": np.isnan(shape).mean(axis=0)}


def _heights(height_m: Floats, levels: Floats) -> dict[str, Floats]:
    """How far the surface has stepped up, apart from the aircraft's own steady climb or descent."""
    height = np.rint(_CM * height_m)
    steady = running_median(height, 1, 1)
    steady = np.where(np.isnan(steady), running_median(height, CELL, 0), steady)
    step = np.diff(steady, prepend=np.nan)
    step -= running_median(step, CELL, 0)
    step = np.where(np.abs(step) > _CM * _STEP_M, step, 0).astype(np.int64)
    before = np.pad(running_median(levels, NEARBY, 0), ((1, 0), (0, 0)), "edge")[:-1]
    change = np.fmax.reduce(np.abs(running_median(levels, 0, NEARBY) - before), axis=1)
    delayed = np.cumsum(step * (change < _SAME_ECHO))
    height, total = height - delayed, np.cumsum(step) - delayed
    found = {"over the last cell": height - running_median(height, CELL, 0)}
    for span, cells in MEMORY.items():
        found[f"raised, {span}"] = total - np.pad(total, (cells * CELL, 0))[: len(total)]
    for lag in (2, CELL // 2, CELL):
        # An aircraft's path bends little within a cell, and a cloud's top much.
        level = np.pad(steady - delayed, (2 * lag, 0), constant_values=np.nan)
        bend = np.abs(level[2 * lag :] - 2 * level[lag:-lag] + level[: -2 * lag])
        found[f"bend over {lag}"] = running_median(bend, 2 * CELL, 0)
        found[f"bend over {lag} is known"] = _CM * np.isfinite(found[f"bend over {lag}"])
    return {name: np.arcsinh(cm / _CM) for name, cm in found.items()}
