"""What an outline cannot hold is in the echo's error, and a layer's waves are in no outline."""

import numpy as np
import pytest

from fishlidar import Kind, process_waveforms
from fishlidar.detection import _rules
from tests.cases.internal_waves import false_and_found, wavy_scene
from tests.synthetic import bottom, found, layer, school, water


def only_school(*features):
    (one,) = found(process_waveforms(water(600, *features, shot=0.02)), Kind.SCHOOL).itertuples()
    return one


def own_error(one):
    return np.sqrt(one.echo_error**2 - one.transmission_error**2)


def test_what_the_floor_hides_of_a_school_is_in_its_error():
    whole, cut = (only_school(school(300, 12, 10, 13.5, 3), bottom(m, 30)) for m in (22, 14))
    assert 0.15 < np.log(whole.echo / cut.echo) < 2 * own_error(cut)
    assert own_error(whole) < 0.12


def test_a_school_at_the_surface_is_less_sure():
    upper, lower = (only_school(school(300, 12, top, top + 3, 1.5)) for top in (0, 4))
    assert own_error(upper) > 1.4 * own_error(lower)


def test_a_school_is_not_trimmed_to_the_level_of_a_faint_part():
    one = only_school(school(300, 60, 9, 11, 0.7), school(300, 10, 4, 9, 6))
    assert one.top == pytest.approx(4, abs=0.7)


def waves(pulse, depth):
    return layer(7 + 2 * np.sin(pulse / 30), 1.5, 1.2)(pulse, depth)


def test_the_crests_of_a_layer_are_no_schools_and_do_not_join_one(monkeypatch):
    waveforms = water(1200, waves, school(600, 16, 10, 12.5, 5), shot=0.02)
    schools = found(process_waveforms(waveforms), Kind.SCHOOL)
    assert schools[["first_pulse", "last_pulse"]].values.tolist() == [[600, 615]]
    monkeypatch.setattr(_rules, "_SOFTEST_END", np.inf)
    monkeypatch.setattr(_rules, "_BEYOND_BOTH_ENDS", np.inf)
    assert found(process_waveforms(waveforms), Kind.SCHOOL)["length"].sum() > 100


@pytest.mark.parametrize("first", [570, 600, 630, 660])
def test_a_school_that_touches_the_layer_does_not_run_on_along_it(first):
    top = 3 + 2 * np.sin((first + 8) / 30)
    waveforms = water(1200, waves, school(first, 16, top, top + 3, 3), shot=0.02)
    schools = found(process_waveforms(waveforms.isel(channel=[1])), Kind.SCHOOL)
    assert schools[["first_pulse", "last_pulse"]].values.tolist() == [[first, first + 15]]


def test_a_layer_on_steep_waves_gives_no_schools():
    def steep(pulse, depth):
        return layer(11 + 3 * np.sin(pulse / 8), 1.5, 2)(pulse, depth)

    flight = process_waveforms(water(1200, steep, shot=0.02).isel(channel=[1]))
    assert len(found(flight, Kind.SCHOOL)) <= 1


@pytest.mark.parametrize("seed", range(5))
def test_a_soft_school_beside_a_level_layer_keeps_its_echo(seed):
    random = np.random.default_rng(seed)
    pulses, middle_m, contrast = random.uniform([6, 6.5, 2], [12, 8, 5])

    def soft(pulse, depth):
        return contrast * np.exp(-0.5 * (((pulse - 300) / pulses) ** 2 + (depth - middle_m) ** 2))

    alone, beside = (
        found(process_waveforms(water(600, *things, shot=0.02).isel(channel=[1])), Kind.SCHOOL)
        for things in ([soft], [soft, layer(11, 1.5, 1.6)])
    )
    assert beside["echo"].sum() == pytest.approx(alone["echo"].sum(), rel=0.4)


def test_schools_among_random_internal_waves():
    false, whole = zip(*(false_and_found(wavy_scene(1000 + n)) for n in range(6)), strict=True)
    assert sum(false) <= 2 and np.mean(whole) > 0.8
