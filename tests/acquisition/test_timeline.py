import numpy as np
import pytest

from fishlidar.acquisition._timeline import Timeline, Window
from fishlidar.formats.recordings._raw import GapCause


def batches(rate_hz, size, dead_s, count, late_s=0.004):
    """Each batch's pulse numbers, and what a computer that is up to `late_s` late sees of it."""
    chance, asked = np.random.default_rng(1), 0.0
    for _ in range(count):
        armed = asked + dead_s
        numbers = int(armed * rate_hz) + 1 + np.arange(size)
        end, late = numbers[-1] / rate_hz, chance.uniform(0, late_s, 3)
        yield numbers, Window(asked, armed + late[0], end - late[1], end + late[2], full=True)
        asked = end + late[2]


def place(timeline, numbers, rate_hz, window, dated, shift_s=0):
    seconds = (numbers - (not dated) * numbers[0]) / rate_hz + shift_s
    return timeline.place(np.rint(seconds * 1e9).astype("i8"), dated, window)


@pytest.mark.parametrize(
    ("dated", "rate_hz", "dead_s", "slack"),
    [
        (True, 30, 0.05, 0),
        (True, 1000, 0.02, 0),
        (False, 30, 0.005, 0),
        (False, 30, 0.1, 0),
        # Here the computer cannot time a gap to the pulse, but the error must not build up.
        (False, 1000, 0.02, 8),
    ],
)
def test_recorded_and_missed_make_up_the_fired(dated, rate_hz, dead_s, slack):
    timeline, accounted, first = Timeline(1 / 20), 0, None
    for numbers, window in batches(rate_hz, rate_hz // 2, dead_s, 1200):
        stamps = place(timeline, numbers, rate_hz, window, dated)
        first = numbers[0] if first is None else first
        accounted += len(numbers) + stamps.missed_before.sum()
        assert abs(numbers[-1] - first + 1 - accounted) <= slack
        assert set(stamps.gap_cause[stamps.missed_before > 0]) <= {GapCause.READ_OUT}


def test_a_gap_longer_than_the_read_out_is_put_down_to_the_trigger():
    timeline = Timeline(0.1)
    place(timeline, np.arange(5), 10, Window(-0.05, -0.04, 0.39, 0.41, full=True), True)
    stamps = place(timeline, np.array([9, 10, 13]), 10, Window(0.41, 0.42, 1.35, 1.36), True)
    assert stamps.missed_before.tolist() == [4, 0, 2]
    assert stamps.gap_cause.tolist() == [GapCause.NO_TRIGGER, GapCause.NONE, GapCause.NO_TRIGGER]


@pytest.mark.parametrize("late", [0, 7, 14])
@pytest.mark.parametrize("batch", [0, 3])
@pytest.mark.parametrize("dated", [True, False])
def test_one_late_stamp_does_not_end_the_counting(dated, batch, late):
    timeline, missed, outage_s = Timeline(1 / 30), [], 0
    for index, (numbers, window) in enumerate(batches(30, 15, 0.005, 9)):
        if index == 6:
            outage_s, window.interruption = 20, GapCause.LINK
        for name in ("armed_after", "armed_by", "open_at", "over_by"):
            setattr(window, name, getattr(window, name) + outage_s)
        error_s = 0.5 * (np.arange(15) == late) * (index == batch)
        missed += place(
            timeline, numbers + 30 * outage_s, 30, window, dated, error_s
        ).missed_before.tolist()
    assert sum(missed) == missed[6 * 15] == 600


def test_a_batch_that_was_stopped_early_counts_the_read_out_before_it():
    timeline = Timeline(1 / 30)
    place(timeline, np.arange(15), 30, Window(-0.02, -0.01, 0.466, 0.468, full=True), False)
    # Armed again 330 ms later, at 0.798 s: pulses 15 to 23 fell in between.
    stamps = place(timeline, 24 + np.arange(6), 30, Window(0.468, 0.798, 0.98, 0.985), False)
    assert (stamps.missed_before[0], stamps.gap_cause[0]) == (9, GapCause.READ_OUT)


@pytest.mark.parametrize("shift_s", [-86_400, 3600])
def test_a_clock_that_a_restart_changed_does_not_move_the_times(shift_s):
    timeline = Timeline(0.1)
    place(timeline, np.arange(5), 10, Window(-0.05, -0.04, 0.39, 0.41, full=True), True)
    window = Window(9.95, 9.96, 10.39, 10.41, full=True, interruption=GapCause.LINK)
    stamps = place(timeline, 100 + np.arange(5), 10, window, True, shift_s)
    assert stamps.time_ns[0] == 10 * 10**9
    assert (stamps.missed_before[0], stamps.gap_cause[0]) == (95, GapCause.LINK)
