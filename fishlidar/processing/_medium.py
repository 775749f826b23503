"""Which pulses met land or cloud instead of water.

Each column is described by its echo's shape, how that changes from pulse to pulse, and the height
of its surface. Fitted weights turn this into odds, and the likeliest path along the track decides.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.jit import kernel
from fishlidar.core.robust import running_median
from fishlidar.processing._gating import EDGE_WIDTHS, SHAPE_BINS, Gated
from fishlidar.processing._geometry import Beam
from fishlidar.processing._grid import CELL, Grid, group_means, usual_before
from fishlidar.processing._network import Features, log_odds
from fishlidar.processing._receiver import Receiver

WATER, LAND, CLOUD = range(3)
# How far back a column is compared with those before it, in its echo and in its height.
_LATELY_M = 200.0
_LONG_AGO_M = 2000.0
_COMPARED = ("peak", "water", "bin 0", "bin 2", "bin 7", "air", "co peak", "co water")
_OF_CO = ("peak", "water", "bin 0", "bin 1", "bin 2", "bin 4", "bin 7", "rise -1", "air")
_RISE_WIDTHS = (-2, -1, -0.5, 0, 0.5, 1)
_SCALED = ("peak", "water")
# A smaller step, in metres, may be a wave's. One across which the echo changes by less than this
# many e-folds is a change of the record's delay.
_STEP_M = 1.0
_SAME_ECHO = 0.2
# Columns on either side over which a pulse's change from its neighbour is pooled.
_NEARBY = 3
# Columns before and after a cell that its path takes in. Those after it delay live results.
_PATH_BACK = 6 * CELL
_PATH_AHEAD = 10
# In e-folds of odds: the most that one column counts against a state, and the cost of a change.
_MOST_AGAINST = 12.0
_CHANGE = 15.0
# Less of the peak than this is lost in a receiver's ringing.
_FAINTEST = 1e-3
# Bands of depth, in metres, in which the sea may show behind a cloud.
_BANDS_M = (8, 14, 22, 35)


class Medium(NamedTuple):
    land: Mask
    cloud: Mask


def medium_reach(grid: Grid) -> tuple[int, int]:
    """In columns, how far behind its start and beyond its end a cell's states can depend."""
    return _PATH_BACK + 3 * CELL + round(_LONG_AGO_M / grid.column_m), _PATH_AHEAD + 2 * _NEARBY


def classify_medium(features: Features, grid: Grid, pulses: int) -> Medium:
    """Ships count as land. A column with no surface says nothing, and goes with its neighbours."""
    odds = log_odds("medium", features)
    against = np.minimum(odds.max(axis=0) - odds, _MOST_AGAINST)
    against[:, np.isnan(features["noise"])] = 0
    state = np.repeat(_likeliest(np.ascontiguousarray(against.T)), grid.stack)[:pulses]
    return Medium(state == LAND, state == CLOUD)


def medium_features(
    pulses: Gated, gain: Floats, receiver: Receiver, grid: Grid, depth: Floats
) -> Features:
    """For each column. Most are natural logarithms of a share of the echo's peak."""

    def columns(values: NDArray[Any]) -> Floats:
        return group_means(values.reshape(len(values), -1), grid.stack)

    def unsteady(values: Floats, lag: int = 1) -> Floats:
        """The typical change over this many columns."""
        earlier = np.roll(values, lag * grid.stack, axis=0)
        earlier[: lag * grid.stack] = np.nan
        change = columns(np.abs(values - earlier)).mean(axis=1)
        return np.sqrt(running_median(change, _NEARBY * lag, _NEARBY))

    timing, co = receiver.timing_channel, receiver.polarised("co")
    own = _echo(pulses, timing, depth)
    other = _echo(pulses, timing if co is None else co)
    for echo, channel in ((own, timing), (other, timing if co is None else co)):
        echo["peak"] -= np.log(gain[:, channel])
        echo["water"] = echo["peak"] + echo["bin 4"]
    lacking = np.float32(np.nan if co in (None, timing) else 0)
    both = own | {f"co {name}": other[name] + lacking for name in _OF_CO}
    found = dict(zip(both, columns(np.array(list(both.values())).T).T, strict=True))

    compared = np.column_stack([found[name] for name in _COMPARED])
    for span, values in (
        ("nearby", running_median(compared, _NEARBY, _NEARBY) - compared),
        ("lately", compared - usual_before(compared, grid.cells(_LATELY_M))),
        ("long ago", compared - usual_before(compared, grid.cells(_LONG_AGO_M))),
    ):
        found |= {f"{name}, {span}": np.tanh(values[:, n] / 2) for n, name in enumerate(_COMPARED)}
    shape = np.column_stack([own[f"bin {index}"] for index in range(SHAPE_BINS)])
    for name, values in {
        "peak": own["peak"],
        "water": own["water"],
        "co water": both["co water"],
        "glint": both["co bin 0"],
        "top": shape[:, :3],
        "bottom": shape[:, 3:],
        "height": pulses.surface_range,
    }.items():
        found[f"unsteady {name}"] = unsteady(values)
        found[f"uneven {name}"] = unsteady(values, 2 * _NEARBY)
    levels = np.column_stack([found[name] for name in ("peak", "water", "co water")])
    found |= _heights(-columns(pulses.surface_range)[:, 0], levels, grid)
    found["pulse"] = np.full(len(compared), np.log(receiver.profile.pulse_width_ns))
    # A wide beam and a clipped echo make the sea's edge look as soft as a cloud's.
    beam = Beam.of(receiver.profile)
    smear_m = beam.footprint_m * np.tan(np.radians(receiver.profile.tilt_deg))
    found["smear"] = np.full(len(compared), np.arcsinh(smear_m / beam.air_pulse_length_m))
    found["clipped"] = columns(pulses.first_clipped_depth < 1)[:, 0]
    found["clipped to"] = columns(np.arcsinh(np.fmax(pulses.clipped_depth, 0)))[:, 0]
    # An instrument's own scale says nothing.
    return {name: one for name, one in found.items() if name.removeprefix("co ") not in _SCALED}


def _echo(pulses: Gated, channel: int, depth: Floats | None = None) -> dict[str, Floats]:
    """For each pulse, the shape of one channel's echo. What was not recorded counts as dark.

    Given the gates' `depth`, the light from far below is measured too.
    """
    # With the pulses side by side, NumPy reduces many of them in one instruction.
    shape, edge = (np.ascontiguousarray(one[:, channel].T) for one in (pulses.shape, pulses.edge))
    peak = np.fmax.reduce(shape)
    peak[~(peak > 0)] = np.nan
    noise = np.fmax(pulses.dark_noise[:, channel], pulses.resolution[:, channel]).astype("f4")
    light = {f"bin {index}": shape[index] for index in range(SHAPE_BINS)}
    light |= {f"rise {at}": edge[np.searchsorted(EDGE_WIDTHS, at)] for at in _RISE_WIDTHS}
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
    return found | {"peak": np.log(peak), "unrecorded": np.isnan(shape).mean(axis=0)}


def _heights(height_m: Floats, levels: Floats, grid: Grid) -> Features:
    """How far the surface has stepped up, apart from the aircraft's own steady climb or descent."""
    # Whole centimetres sum exactly, wherever a block begins.
    height = np.rint(100 * height_m)
    steady = running_median(height, 1, 1)
    steady = np.where(np.isnan(steady), running_median(height, CELL, 0), steady)
    step = np.diff(steady, prepend=np.nan)
    step -= running_median(step, CELL, 0)
    step = np.where(np.abs(step) > 100 * _STEP_M, step, 0).astype(np.int64)
    before = np.pad(running_median(levels, 2 * _NEARBY, 0), ((1, 0), (0, 0)), "edge")[:-1]
    change = np.fmax.reduce(np.abs(running_median(levels, 0, 2 * _NEARBY) - before), axis=1)
    delayed = np.cumsum(step * (change < _SAME_ECHO))
    height, total = height - delayed, np.cumsum(step) - delayed
    found = {"over the last cell": height - running_median(height, CELL, 0)}
    for name, length_m in (("lately", _LATELY_M), ("long ago", _LONG_AGO_M)):
        earlier = np.pad(total, (round(length_m / grid.column_m), 0))[: len(total)]
        found[f"raised {name}"] = total - earlier
    for lag in (CELL // 2, CELL):
        # An aircraft's path bends little within a cell, and a cloud's top much.
        level = np.pad(steady - delayed, (2 * lag, 0), constant_values=np.nan)
        bend = np.abs(level[2 * lag :] - 2 * level[lag:-lag] + level[: -2 * lag])
        found[f"bend over {lag}"] = running_median(bend, 2 * CELL, 0)
        found[f"bend over {lag} is known"] = 100 * np.isfinite(found[f"bend over {lag}"])
    return {name: np.arcsinh(cm / 100) for name, cm in found.items()}


@kernel
def _likeliest(against: Floats) -> Ints:
    """Each column's state, on the path that has the least against it around the column's cell."""
    columns, states = against.shape
    found = np.zeros(columns, np.int8)
    cost = np.zeros((_PATH_BACK + CELL + _PATH_AHEAD + 1, states))
    for start in range(0, columns, CELL):
        first, stop = max(start - _PATH_BACK, 0), min(start + CELL + _PATH_AHEAD, columns)
        for row in range(stop - first):
            changed = min(cost[row, WATER], cost[row, LAND], cost[row, CLOUD]) + _CHANGE
            for state in range(states):
                cost[row + 1, state] = min(cost[row, state], changed) + against[first + row, state]
        state = cost[stop - first].argmin()
        for column in range(stop - 1, start - 1, -1):
            if column < start + CELL:
                found[column] = state
            before = cost[column - first]
            state = before.argmin() if before.min() + _CHANGE < before[state] else state
    return found
