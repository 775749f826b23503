"""Results do not depend on where batches, blocks and files begin."""

from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fishlidar
from fishlidar import Settings, Stream, open_detections, process_waveforms
from fishlidar.formats.recordings._raw_writer import RawWriter
from fishlidar.hil_sim import Simulator, load_scene
from fishlidar.pipeline import _analyser
from tests.synthetic import found, model, school, water

PULSES = 1500
# Lenient, so that marginal detections are many.
LENIENT = {
    "matched": Settings().with_detection(false_alarms_per_km=5),
    "threshold": Settings().with_detection(method="threshold", tnr=2),
    "learned": Settings().with_detection(false_alarms_per_km=5, model=model(), keep_rejected=True),
}
CUTS = st.lists(st.integers(1, PULSES - 1), max_size=6)


@pytest.fixture(scope="module")
def waveforms():
    """A bit of everything, with a gap in time, a loss of GPS and a blank stretch."""
    long = {"start_m": 2300, "length_m": 380, "top_m": 4, "thickness_m": 3, "contrast": 1}
    scene = load_scene("demo").changed(
        duration_s=PULSES / 30,
        schools=[*load_scene("demo").schools, long],
        populations=[{"schools_per_km2": 200, "mean_depth_m": 6, "packing_per_m3": 30}],
        gain_changes=[{"start_m": 3000, "length_m": 100, "voltage_factor": 1.05}],
        turns=[{"start_m": 2600, "angle_deg": 20}],
    )
    waveforms = Simulator(scene).waveforms()
    waveforms["codes"][820:830] = 0
    waveforms["latitude"][400:560] = np.nan
    later = np.where(np.arange(PULSES) >= 1290, 5, 0).astype("m8[s]")
    return waveforms.assign_coords(time=waveforms["time"] + later)


@pytest.fixture(scope="module")
def whole(waveforms):
    return {method: process_waveforms(waveforms, one) for method, one in LENIENT.items()}


def assert_same(one, other, but=("file_name", "source_file", "source_pulse")):
    for name in set(other.variables) - set(but):
        values, expected = one[name].values, other[name].values
        if values.dtype.kind == "M":
            values, expected = values.astype("M8[us]"), expected.astype("M8[us]")
        np.testing.assert_array_equal(values, expected, name)


@pytest.mark.parametrize("method", LENIENT)
@settings(max_examples=6)
@given(CUTS)
def test_live_batches_of_any_size(waveforms, whole, tmp_path_factory, method, cuts):
    output = tmp_path_factory.mktemp("live") / "live.nc"
    stream = Stream(LENIENT[method], output, echogram=True)
    pieces = []
    for first, stop in pairwise(sorted({0, *cuts, PULSES})):
        pieces += stream.feed(waveforms.isel(pulse=slice(first, stop)))
    pieces += stream.finish()
    assert sum(piece.sizes["detection"] for piece in pieces) == len(found(whole[method])) > 15
    with open_detections(output) as live:
        assert_same(live, whole[method])


@pytest.mark.parametrize("method", LENIENT)
@settings(max_examples=5)
@given(CUTS, st.sampled_from([1, 2, 8, 32]))
def test_files_and_blocks_of_any_size(waveforms, whole, tmp_path_factory, method, cuts, cells):
    folder = tmp_path_factory.mktemp("files")
    for first, stop in pairwise(sorted({0, *cuts, PULSES})):
        with RawWriter(folder / f"{(first * 7919) % 101}-{first}") as writer:
            writer.append(waveforms.isel(pulse=slice(first, stop)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_analyser, "CUT_CELLS", max(cells, 2))
        patch.setattr(_analyser, "_MIN_BLOCK_CELLS", 1)
        output = fishlidar.process(folder, folder / "out.nc", LENIENT[method], echogram=True)
    with open_detections(output) as result:
        assert_same(result, whole[method])


def test_the_stages_one_by_one(waveforms, whole):
    echogram = fishlidar.processing.range_gate(waveforms)
    assert_same(fishlidar.detect(echogram, LENIENT["matched"]), whole["matched"])
    alpha = fishlidar.processing.estimate_attenuation(echogram)["alpha"]
    np.testing.assert_array_equal(alpha, whole["matched"]["alpha"])


def test_a_gap_in_time_ends_every_window():
    waveforms = water(800, school(390, 20, 5, 9, 1), shot=0.05)
    later = np.where(np.arange(800) >= 400, 60, 0).astype("m8[s]")
    waveforms = waveforms.assign_coords(time=waveforms["time"] + later)
    result = process_waveforms(waveforms)
    assert found(result)[["first_pulse", "edge"]].values.tolist() == [[390, 1], [400, 1]]
    alone = process_waveforms(waveforms.isel(pulse=slice(400, None)))
    xr.testing.assert_equal(result["snr"][400:], alone["snr"])
