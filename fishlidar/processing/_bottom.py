"""The sea floor as a line along the track: soundings that form a chain too long for a school."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.jit import kernel
from fishlidar.core.robust import running_median
from fishlidar.core.settings import WaterSettings
from fishlidar.processing._geometry import Beam
from fishlidar.processing._grid import CELL, Grid, group_means, group_moments
from fishlidar.processing._soundings import DEPTH, GRADE, HARD, NONE, SOFT, TOP, WEAK, sound

# Columns from one sounding to the next, and in the mean that is tried where one fails.
_STEP, _COARSE = 2, 8
_GATE_M = 0.5
# A return is lost below this many deviations of the noise, or steps of a quiet digitizer.
_LOST_DEVIATIONS, _LOST_STEPS = 2.0, 2.0
# Track that a school's shadow or a faint patch may hide.
_MAX_GAP_M = 65.0
# From one sounding to the next, depth may change by this, plus this slope.
_TOLERANCE_M, _MAX_SLOPE = 1.0, 0.45
_MAX_STEP_M = 3.5
_MIN_LINKED_SHARE, _MIN_SURE_SHARE = 0.55, 0.4
_CHANNELS_AGREE_M = 3.0
# A chart is right within this depth, plus this share of its own.
_CHART_M, _CHART_SHARE = 4.0, 0.2
_SMOOTHING_M = 11.0
# A floor that fades from sight is taken to go on at its last depth for this long.
_HOLD_M = 80.0
# What the water is estimated from must be settled this soon, or live results would wait for it.
_PROMPT_M = 20.0
# Cells before its own from which a sounding takes the noise.
_NOISE_CELLS = 2


class Bottom(NamedTuple):
    """For each column; NaN where no floor is seen."""

    depth: Floats
    # Where its echo begins, and the water ends.
    top: Floats
    confidence: Floats


@dataclass(frozen=True)
class Soundings:
    """One for each `_STEP` columns."""

    table: Floats
    # Whether there is water to sound at all.
    has_data: Mask
    # For each cell, the deviation of one column where the searched channel is darkest.
    dark_noise: Floats
    columns: int
    step_m: float
    settings: WaterSettings

    @classmethod
    def of(
        cls,
        channels: list[tuple[Floats, Floats, float]],
        chart: Floats,
        gate_m: float,
        beam: Beam,
        grid: Grid,
        settings: WaterSettings,
    ) -> "Soundings":
        """Each channel, the searched one first, is its signal on (column, gate), its digitizer's
        step for each cell, and its ringing. `chart` is the charted depth of each column."""
        (table, noise), *others = (_sound_channel(*one, gate_m, beam, settings) for one in channels)
        sure = np.zeros(len(table), bool)
        for other, _ in others:
            agrees = np.abs(other[:, DEPTH] - table[:, DEPTH]) < _CHANNELS_AGREE_M
            sure |= agrees & (other[:, GRADE] > WEAK)
        charted = chart[::_STEP]
        above = (charted - table[:, DEPTH]) / (_CHART_M + _CHART_SHARE * charted)
        grade = table[:, GRADE]
        grade[(grade == WEAK) & (sure | (np.abs(above) < 1))] = SOFT
        # Far above the chart's floor only a long, hard echo is believed.
        grade[above > 1.5] = np.where(grade[above > 1.5] == HARD, SOFT, NONE)
        if not settings.find_bottom:
            grade[:] = NONE
        searched = channels[0][0]
        has_data = np.isfinite(searched[::_STEP]).sum(axis=1) > 0
        return cls(table, has_data, noise, len(searched), _STEP * grid.column_m, settings)

    def possible_floor(self) -> Floats:
        """For each cell, the depth at which most of its profiles end as if at a floor, or NaN."""
        depth = np.where(self.table[:, GRADE] > NONE, self.table[:, DEPTH], np.nan)
        return group_means(depth[:, None], CELL // _STEP)[:, 0]

    def bottom(self) -> Bottom:
        return self._line(self.settings.min_soft_bottom_m - _PROMPT_M, bridged=True)

    def prompt_bottom(self) -> Bottom:
        """The floor as far as it can be told at once, which leaves out the start of each."""
        return self._line(_PROMPT_M, bridged=False)

    def _line(self, ahead_m: float, bridged: bool) -> Bottom:
        own = self.settings
        lengths = own.min_soft_bottom_m, own.min_hard_bottom_m, ahead_m, _MAX_GAP_M, _SMOOTHING_M
        *rows, smoothing = (max(1, round(length / self.step_m)) for length in lengths)
        line = _chained(self.table, self.has_data, self.step_m, bridged, *rows)
        # A fish on the floor, or a miss, moves one sounding.
        smooth = running_median(line, smoothing, smoothing)
        # A mere knee is placed loosely, and a soft floor has no steep slopes to lose.
        grade = self.table[:, GRADE:]
        is_soft = running_median(grade, 4 * smoothing, smoothing) < HARD
        is_soft &= running_median(grade, smoothing, smoothing) < HARD
        smooth = np.where(is_soft, running_median(line, 4 * smoothing, smoothing), smooth)
        smooth[np.isnan(line)] = np.nan
        return Bottom(*np.repeat(smooth, _STEP, axis=0)[: self.columns].T)


def bottom_reach(grid: Grid, settings: WaterSettings) -> tuple[int, int, int]:
    """In cells: how far back the floor looks, and how far ahead the prompt one and the other."""
    cell_m, step_m = CELL * grid.column_m, _STEP * grid.column_m
    rounding = max(_SMOOTHING_M, step_m) + 2 * step_m
    long = settings.min_soft_bottom_m + _HOLD_M + rounding
    back, prompt, ahead = (
        int(np.ceil(length / cell_m)) for length in (long, _PROMPT_M + rounding, long - _PROMPT_M)
    )
    return back + _NOISE_CELLS + 1, prompt, ahead


def water_end(bottom: Bottom, chart: Floats, grid: Grid, both_ways: bool) -> Floats:
    """For each column, the depth down to which there is surely water; inf if nothing bounds it.

    With `both_ways`, a floor also bounds the water just before it comes into sight.
    """
    seen = np.flatnonzero(~np.isnan(bottom.top))
    end = np.nan_to_num(chart, nan=np.inf, posinf=np.inf).astype(np.float32)
    if len(seen):
        column = np.arange(len(end))
        later = np.searchsorted(seen, column)
        for side in (-1, 1)[: 1 + both_ways]:
            nearest = seen[np.clip(later + min(side, 0), 0, len(seen) - 1)]
            away_m = side * (nearest - column) * grid.column_m
            held = (away_m >= 0) & (away_m <= _HOLD_M)
            end = np.where(held, np.minimum(end, bottom.top[nearest]), end)
        end[seen] = bottom.top[seen]
    return end


def _sound_channel(
    columns: Floats,
    resolution: Floats,
    ringing: float,
    gate_m: float,
    beam: Beam,
    settings: WaterSettings,
) -> tuple[Floats, Floats]:
    # The tests of an echo's shape are for gates of about half a metre.
    if (merged := round(_GATE_M / gate_m)) > 1:
        whole = columns[:, : columns.shape[1] // merged * merged]
        columns, gate_m = whole.reshape(len(columns), -1, merged).mean(axis=2), merged * gate_m
    mean, variance = group_moments(columns, CELL, 4)
    # The dark gates are the quietest, wherever they are.
    noise = np.sqrt(running_median(_row_quantile(variance, 0.25), _NOISE_CELLS, 0))
    # Where photons are few, a return of one or two of them comes and goes by chance.
    with np.errstate(invalid="ignore", divide="ignore"):
        bright = mean > np.fmax.reduce(mean[:, :4], axis=1, keepdims=True) / 10
        least = np.fmin.reduce(np.where(bright, variance / mean, np.nan), axis=1)
    # The least of many such estimates is about half the truth.
    photon = 2 * running_median(least, _NOISE_CELLS, 0)

    def soundings(profiles: Floats, step: int, averaged: float) -> Floats:
        floor = np.fmax(_LOST_DEVIATIONS * noise / np.sqrt(averaged), _LOST_STEPS * resolution)
        floor = np.fmax(floor, _LOST_DEVIATIONS**2 * photon / averaged)
        return sound(
            np.ascontiguousarray(profiles),
            np.repeat(floor, CELL // step)[: len(profiles)].astype(float),
            ringing,
            gate_m,
            beam.pulse_length_m,
            settings.min_fall_per_m,
            2 * beam.steepest_alpha / beam.depth_per_path,
        )

    # A median of three keeps the echo of a steep slope, and loses a fish or a spike.
    fine = soundings(_medians_of_three(columns), _STEP, 2)
    coarse = soundings(group_means(columns, _COARSE), _COARSE, _COARSE)
    coarse = np.repeat(coarse, _COARSE // _STEP, axis=0)[: len(fine)]
    table = np.where((fine[:, GRADE] == NONE)[:, None], coarse, fine)
    same = np.abs(fine[:, DEPTH] - coarse[:, DEPTH]) < _TOLERANCE_M
    table[same, GRADE] = np.maximum(fine[same, GRADE], coarse[same, GRADE])
    return table, noise


@kernel
def _medians_of_three(columns: Floats) -> Floats:
    """For every `_STEP`-th column and its neighbours."""
    medians = np.empty(((len(columns) + _STEP - 1) // _STEP, columns.shape[1]), np.float32)
    for row in range(len(medians)):
        at = row * _STEP
        before, here, after = (
            columns[max(at - 1, 0)],
            columns[at],
            columns[min(at + 1, len(columns) - 1)],
        )
        for gate in range(len(here)):
            low, high = np.fmin(before[gate], here[gate]), np.fmax(before[gate], here[gate])
            medians[row, gate] = np.fmax(low, np.fmin(high, after[gate]))
    return medians


def _row_quantile(table: Floats, fraction: float) -> Floats:
    known = np.isfinite(table).sum(axis=1)
    return np.sort(table, axis=1)[np.arange(len(table)), (fraction * known).astype(int)]


@kernel
def _follow(
    table: Floats, has_data: Mask, start: int, direction: int, step_m: float, reach: int, gap: int
) -> tuple[int, int, int, int, bool]:
    """One way from `start`: how far its chain goes; its soundings, the sure and the hard ones; and
    whether it runs into the end of the water."""
    last, links, sure, hard, at = start, 0, 0, 0, start + direction
    while abs(at - start) <= reach and abs(at - last) <= gap:
        if not (0 <= at < len(table) and has_data[at]):
            if abs(at - last) <= 2 and not (
                0 <= at + direction < len(table) and has_data[at + direction]
            ):
                return abs(last - start), links, sure, hard, True
        elif table[at, GRADE] > NONE:
            change = min(_TOLERANCE_M + _MAX_SLOPE * step_m * abs(at - last), _MAX_STEP_M)
            if abs(table[at, DEPTH] - table[last, DEPTH]) <= change:
                last, links = at, links + 1
                sure, hard = sure + (table[at, GRADE] > WEAK), hard + (table[at, GRADE] == HARD)
        at += direction
    return abs(last - start), links, sure, hard, False


@kernel
def _chained(
    table: Floats,
    has_data: Mask,
    step_m: float,
    bridged: bool,
    long: int,
    short: int,
    ahead: int,
    gap: int,
) -> Floats:
    """Depth, top and confidence of the soundings in a long chain, joined across short gaps."""
    line = np.full((len(table), 3), np.nan, np.float32)
    previous = -gap - 1
    for at in range(len(table)):
        if table[at, GRADE] == NONE:
            continue
        back = _follow(table, has_data, at, -1, step_m, long, gap)
        on = _follow(table, has_data, at, 1, step_m, ahead, gap)
        length, links = back[0] + on[0] + 1, back[1] + on[1] + 1
        sure, hard = back[2] + on[2] + (table[at, GRADE] > WEAK), back[3] + on[3]
        if links < _MIN_LINKED_SHARE * length or sure < _MIN_SURE_SHARE * links:
            continue
        is_cut = back[4] or on[4]
        if not (
            length >= long or (length >= short and (is_cut or 2 * hard >= min(links, long // 2)))
        ):
            continue
        line[at, 0], line[at, 1] = table[at, DEPTH], table[at, TOP]
        line[at, 2] = (links + sure + hard) / (3 * length) * np.sqrt(min(length / long, 1))
        if (
            bridged
            and at - previous <= gap
            and abs(line[at, 0] - line[previous, 0]) <= 2 * _MAX_STEP_M
        ):
            for between in range(previous + 1, at):
                share = (between - previous) / (at - previous)
                for field in range(3):
                    start = line[previous, field]
                    line[between, field] = start + share * (line[at, field] - start)
                line[between, 2] /= 2
        previous = at
    return line
