import numpy as np
import pytest

from fishlidar import InputError, Kind, detect, process_waveforms
from fishlidar.core.outlines import Outline, Outlines, take_detections
from fishlidar.hil_sim import Scene
from fishlidar.pipeline import measure_outlines
from fishlidar.processing import range_gate
from tests.cases.flights import simulate
from tests.synthetic import SPACING_M, found, layer, school, water


def ellipse(pulse, depth):
    return 2.0 * (((pulse - 300) / 20.5) ** 2 + ((depth - 9) / 4) ** 2 < 1)


def test_an_ellipse_has_its_own_outline_and_area():
    result = process_waveforms(water(600, ellipse, shot=0.05))
    [outline] = Outlines(result)
    half = 4 * np.sqrt(1 - ((outline.pulse - 300) / 20.5) ** 2)
    assert np.abs([outline.top - (9 - half), outline.bottom - (9 + half)]).mean() < 0.4
    assert result["detection_area"].item() == pytest.approx(np.pi * 4 * 20.5 * SPACING_M, rel=0.1)


def test_a_layer_is_a_ribbon_that_follows_its_depth():
    def depth_m(pulse):
        return 12 + 4 * np.sin(pulse / 150)

    result = process_waveforms(water(900, lambda p, z: layer(depth_m(p))(p, z), shot=0.05))
    [outline] = Outlines(result)
    assert len(outline.pulse) > 890 and (outline.bottom - outline.top).max() < 4
    assert (outline.top + outline.bottom) / 2 == pytest.approx(depth_m(outline.pulse), abs=1)


def test_outlines_stay_with_their_detections():
    result = process_waveforms(
        water(600, layer(20), school(200, 9, 4, 8, 1), school(400, 5, 5, 9, 1))
    )
    chosen = take_detections(result, np.array([2, 0]))
    assert [one.pulse[[0, -1]].tolist() for one in Outlines(chosen)] == [[400, 404], [0, 599]]


def test_a_drawn_outline_is_measured_as_the_detected_one_is():
    echogram = range_gate(water(600, ellipse, shot=0.05))
    detected = detect(echogram)
    drawn = measure_outlines(echogram, list(Outlines(detected)))
    for name in ("length", "area", "echo", "contrast", "depolarisation", "longitude"):
        assert drawn[f"detection_{name}"] == pytest.approx(detected[f"detection_{name}"], rel=0.05)
    assert drawn["detection_score"].isnull().all()
    assert drawn["outline_pulse"].values.tolist() == detected["outline_pulse"].values.tolist()
    with pytest.raises(InputError, match="outside"):
        measure_outlines(echogram, [Outline(np.array([700]), np.ones(1), np.full(1, 3))])


def test_a_target_lost_in_noise_has_no_echo_and_no_contrast():
    echogram = range_gate(water(400, noise_a=3e-10, alpha=0.3))
    nothing = Outline(np.array([200, 210]), np.full(2, 35.0), np.full(2, 40.0))
    drawn = measure_outlines(echogram, [nothing])
    for name in ("echo", "backscatter", "contrast", "depolarisation", "shadow"):
        assert drawn[f"detection_{name}"].isnull().all()


@pytest.mark.parametrize("rate_hz", [10, 30, 40, 100, 1000])
def test_the_same_schools_at_any_pulse_rate(rate_hz):
    def metres(start, length, contrast):
        return school(start * rate_hz / 80, length * rate_hz / 80, 5, 9, contrast)

    # A fast laser is simulated over less track.
    features = [metres(200, 40, 1), metres(700, 400, 0.8), metres(1900, 800, 0.8)]
    length_m, expected = (3300, [40, 400]) if rate_hz < 1000 else (450, [40])
    waveforms = water(length_m * rate_hz // 80, *features, shot=0.05, rate_hz=rate_hz)
    table = found(process_waveforms(waveforms), Kind.SCHOOL)
    assert table["length"].values == pytest.approx(expected, abs=max(160 / rate_hz, 5))


def test_missed_pulses_do_not_turn_a_school_into_singles():
    fish = {"start_m": 800, "length_m": 24, "top_m": 5, "thickness_m": 4, "contrast": 2}
    echogram, _ = simulate(Scene(duration_s=20).changed(schools=[fish]))
    kept = np.flatnonzero(np.abs(np.arange(600) - 304) > 3)
    [one] = found(
        detect(
            echogram.isel(pulse=kept).assign(
                spacing=("pulse", np.diff(kept, prepend=-1) * SPACING_M)
            )
        )
    ).itertuples()
    assert one.kind == Kind.SCHOOL and one.length == pytest.approx(24, abs=6)


def test_a_wide_footprint_is_taken_off_a_short_schools_length():
    fish = [
        {"start_m": 300 + 200.6 * n, "length_m": 10, "top_m": 5, "thickness_m": 4, "contrast": 3}
        for n in range(5)
    ]
    # The beam is 15.5 m wide.
    scene = Scene(duration_s=18).changed(profile={"divergence_mrad": 50}, schools=fish)
    table = found(detect(simulate(scene)[0]))
    seen_m = (table["last_pulse"] - table["first_pulse"] + 1) * SPACING_M
    assert len(table) == 5 and seen_m.mean() > 15
    assert table["length"].mean() == pytest.approx(10, abs=3.5)
