import numpy as np
import pytest
import xarray as xr

import fishlidar
from fishlidar import InputError, Kind, Quality, Settings, process_waveforms
from fishlidar.formats.maps._chart import charted_depth
from fishlidar.processing import estimate_attenuation, find_bottom, range_gate
from tests.cases import bottom as simulated
from tests.cases import real_water
from tests.cases.figures import figure
from tests.synthetic import bottom, found, layer, school, water


def measured(*args, settings=None, **kwargs):
    return estimate_attenuation(range_gate(water(*args, **kwargs), settings), settings)


def mud(depth_m, rate=0.6):
    """A band that dims the light as fast as the real floor does."""

    def backscatter(_, depth):
        below = np.maximum(depth - depth_m, 0)
        return (1 + 1.5 * np.exp(-((depth - depth_m) ** 2) / 3)) * np.exp(-rate * below) - 1

    return backscatter


@pytest.mark.parametrize(("strength", "gate_m"), [(10, 0.5), (0, 0.5), (10, 0.1), (10, 1.0)])
def test_a_sloping_bottom_is_placed_within_a_metre(strength, gate_m):
    def floor(pulse):
        return 14 + 6 * np.sin(pulse / 120)

    settings = Settings(gating={"gate_m": gate_m})
    result = measured(600, bottom(floor, strength), shot=0.05, settings=settings)
    assert (np.abs(result["bottom_depth"] - floor(np.arange(600))) < 1).mean() > 0.95


def test_a_soft_floor_ends_the_water_and_is_no_layer():
    result = process_waveforms(water(600, mud(12), shot=0.05))
    assert result["bottom_depth"].values == pytest.approx(12, abs=1)
    assert (result["penetration_depth"] == result["bottom_depth"]).all()
    assert result["alpha"].median() == pytest.approx(0.1, rel=0.03)
    assert found(result).empty
    assert result["detection_limit"].sel(depth=slice(12, None)).isnull().all()


def test_a_hard_floor_is_surer_than_a_soft_one():
    hard, soft = (measured(400, one)["bottom_confidence"].median() for one in (bottom(12), mud(12)))
    assert 1 >= hard > 0.9 and 0.8 > soft > 0.4


@pytest.mark.parametrize("pulses", [range(250, 344), range(506, 600)])
def test_a_short_reef_and_a_floor_at_the_end_are_bottom(pulses):
    result = process_waveforms(
        water(600, bottom(lambda pulse: np.where(np.isin(pulse, pulses), 11, 99)), shot=0.05)
    )
    assert np.flatnonzero(result["bottom_depth"].notnull()) == pytest.approx(pulses, abs=2)
    # The reef could be a school too dense to see through.
    assert found(result)["kind"].tolist() == [Kind.OTHER] * (pulses.stop < 600)


def test_neither_a_layer_nor_a_long_school_that_shades_is_the_bottom():
    shading = [school(200, 140, 8, 12, 20), school(200, 140, 12, 99, -0.95)]
    for features in ([layer(12, 5)], shading):
        assert measured(600, *features)["bottom_depth"].isnull().all()


def test_dense_simulated_schools_stay_schools():
    as_floor, as_school = simulated.dense_schools(115, [60, 250])
    assert as_school.all() and not as_floor.any()


def test_the_search_for_a_floor_can_be_turned_off():
    deep = Settings(water={"find_bottom": False})
    assert measured(300, bottom(12), settings=deep)["bottom_depth"].isnull().all()


def test_an_alpha_that_may_be_the_receivers_is_flagged():
    crossed = (water(200, alpha=alpha).isel(channel=[1]) for alpha in (0.3, 0.5))
    clear, turbid = (estimate_attenuation(range_gate(one))["quality"] for one in crossed)
    assert not (clear & Quality.ALPHA_LOWER_BOUND).any()
    assert (turbid == Quality.ALPHA_LOWER_BOUND).all()


def test_the_real_floor_agrees_with_the_chart_and_the_layers_with_noaa(floe, floe_detections):
    with fishlidar.open_detections(floe_detections) as flight:
        seen, near, too_deep = real_water.against_the_chart(flight, floe)
        followed = real_water.layers_followed(flight, floe)
    assert seen > 0.85 and near > 0.95 and too_deep < 0.002
    assert min(followed[name] for name in ("194410", "194730", "194836")) > 0.6


@pytest.mark.parametrize("name", real_water.LAKE_BEDS)
def test_the_real_lakes_bed_is_bottom_and_no_school(figures, name):
    result, (first, last) = process_waveforms(figure(figures, name)), real_water.LAKE_BEDS[name]
    seen = result["bottom_depth"].notnull().values
    assert seen[first : last + 1].mean() > 0.8 and not seen[: first - 15].any()
    fish = {"lake_shelf": 163, "lake_shelf_aligned": 613}.get(name, -99)
    schools = found(result, Kind.SCHOOL)
    assert (abs(schools[["first_pulse", "last_pulse"]] - fish) < 10).all(axis=None)
    assert len(found(result, Kind.SINGLE)) <= 3


@pytest.mark.parametrize("name", ["gulf_schools", "gulf_singles"])
def test_the_steps_of_a_quiet_digitizer_are_no_floor(figures, name):
    assert process_waveforms(figure(figures, name))["bottom_depth"].isnull().all()


def write_chart(path, elevation, latitude=(-1.0, 1.0), longitude=(9.0, 11.0), name="elevation"):
    grid = np.broadcast_to(elevation, (len(latitude), len(longitude)))
    coords = {"lat": list(latitude), "lon": list(longitude)}
    xr.Dataset({name: (("lat", "lon"), grid)}, coords).to_netcdf(path)
    return path


def test_a_chart_bounds_the_water_where_no_floor_is_seen(tmp_path):
    waveforms = water(400, school(100, 12, 5, 9, 1), school(250, 12, 20, 24, 2), shot=0.05)
    charted = Settings(water={"bathymetry": write_chart(tmp_path / "chart.nc", np.int16(-15))})
    result = process_waveforms(waveforms, charted)
    assert len(found(process_waveforms(waveforms))) == 2
    assert found(result)["first_pulse"].tolist() == [100]
    assert result["bottom_depth"].isnull().all()
    assert result["water_depth"].values == pytest.approx(15)
    assert result["penetration_depth"].values == pytest.approx(15)


def test_a_floor_that_is_seen_overrules_the_chart(tmp_path):
    charted = Settings(water={"bathymetry": write_chart(tmp_path / "chart.nc", -12.0)})
    result = process_waveforms(
        water(400, bottom(20), school(200, 12, 13, 16, 2), shot=0.05), charted
    )
    assert result["water_depth"].values == pytest.approx(20, abs=0.5)
    assert found(result)["first_pulse"].tolist() == [200]


def test_a_chart_of_deep_water_keeps_an_opaque_school_from_being_a_reef(tmp_path):
    waveforms = water(600, school(250, 60, 8, 9, 20), school(250, 60, 9, 99, -1))
    charted = Settings(water={"bathymetry": write_chart(tmp_path / "chart.nc", -200.0)})
    assert found(process_waveforms(waveforms))["kind"].tolist() == [Kind.OTHER]
    assert found(process_waveforms(waveforms, charted))["kind"].tolist() == [Kind.SCHOOL]


@pytest.mark.parametrize(("name", "sign", "turn"), [("elevation", -1, 0), ("depth", 1, 360)])
def test_a_chart_is_interpolated_whichever_way_it_is_laid_out(tmp_path, name, sign, turn):
    north, east = np.linspace(31, 29, 300), np.linspace(-90, -88, 400)
    plane = sign * (10 * (north[:, None] - 29.5) + 3 * (east + 90))
    path = write_chart(tmp_path / "chart.nc", plane, north, east + turn, name)
    latitude, longitude = (
        np.array([30.91, 29.6, 29.1, 35, np.nan]),
        np.array([-88.01, -89.9, -89.9, -89, 0]),
    )
    expected = [14.1 + 5.97, 1.3, np.nan, np.nan, np.nan]
    assert charted_depth(path, latitude, longitude) == pytest.approx(expected, nan_ok=True)


def test_a_file_that_is_no_chart_is_refused_by_name(tmp_path):
    (tmp_path / "text.nc").write_text("depth")
    xr.Dataset({"wind": ("time", [1.0])}).to_netcdf(tmp_path / "wind.nc")
    for name, cause in (
        ("text.nc", "not a chart"),
        ("wind.nc", "has wind"),
        ("none.nc", "No such"),
    ):
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            charted_depth(tmp_path / name, np.zeros(1), np.zeros(1))


def test_a_chart_confirms_a_floor_too_faint_to_believe_by_itself(tmp_path):
    charted = Settings(water={"bathymetry": write_chart(tmp_path / "chart.nc", -12.0)})
    gains = []
    for rate in np.arange(0.2, 0.5, 0.03):
        echogram = range_gate(water(300, mud(12, rate), shot=0.05))
        alone, helped = (
            find_bottom(echogram, one)["bottom_depth"].count() for one in (None, charted)
        )
        gains.append((helped - alone) / 300)
    assert min(gains) >= 0 and max(gains) > 0.5


@pytest.mark.parametrize(("hidden", "is_bridged"), [(30, True), (200, False)])
def test_a_floor_is_bridged_across_a_shadow_but_not_for_ever(hidden, is_bridged):
    def floor(pulse):
        return np.where((pulse >= 300) & (pulse < 300 + hidden), 99, 14)

    result = measured(800, bottom(floor), shot=0.05)
    assert result["bottom_depth"][300 + hidden // 2].notnull() == is_bridged


def test_the_edge_of_a_cliff_is_no_school():
    def floor(pulse):
        return np.where(pulse < 301, 15, 6)

    assert found(process_waveforms(water(600, bottom(floor), shot=0.05))).empty
