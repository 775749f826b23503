import numpy as np
import pytest
import xarray as xr

import fishlidar
from fishlidar import Kind, Quality, Settings, detect, open_waveforms, process_waveforms
from fishlidar.pipeline import summarise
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


def over_chart(folder, waveforms, depth_m, **water):
    path = write_chart(folder / "chart.nc", -depth_m)
    return process_waveforms(waveforms, Settings(water={"bathymetry": path, **water}))


def test_a_chart_bounds_the_water_where_no_floor_is_seen(tmp_path, caplog):
    # The light is lost above 32 m, which is as far as a chart of 23 m may be wrong.
    waveforms = water(400, school(100, 12, 5, 9, 1), school(250, 12, 24, 27, 6), shot=0.05)
    result = over_chart(tmp_path, waveforms, np.int16(23))
    assert len(found(process_waveforms(waveforms))) == 2
    assert found(result)["first_pulse"].tolist() == [100]
    assert result["bottom_depth"].isnull().all()
    assert result["water_depth"].values == pytest.approx(23)
    assert result["penetration_depth"].values == pytest.approx(23)
    said = "chart.nc, with 'elevation' as heights, gave 23 m under 100% of the track"
    assert summarise(result)["Chart"] == said and not caplog.text


@pytest.mark.parametrize(("depth_m", "alpha"), [(1, 0.2), (4, 0.13), (8, 0.1), (14, 0.06)])
def test_water_that_is_seen_overrules_a_chart_that_is_too_shallow(tmp_path, caplog, depth_m, alpha):
    waveforms = water(500, school(300, 14, depth_m + 2, depth_m + 5, 2), alpha=alpha, shot=0.05)
    result = over_chart(tmp_path, waveforms, depth_m)
    assert found(result)["first_pulse"].tolist() == [300]
    assert result["water_depth"].isnull().all()
    assert "overruled it at 500 pulses" in result.attrs["chart"] and "chart.nc" in caplog.text


def test_a_floor_far_from_the_charts_is_counted_and_9999_is_no_depth(tmp_path):
    waveforms = water(400, bottom(12), shot=0.05)
    assert "overruled it at 400 pulses" in over_chart(tmp_path, waveforms, 2).attrs["chart"]
    (other := tmp_path / "other").mkdir()
    assert "gave no depth" in over_chart(other, waveforms, 9999).attrs["chart"]


def test_a_school_that_hides_the_water_does_not_bring_a_wrong_chart_back(tmp_path):
    waveforms = water(700, school(400, 34, 7, 9, 6), school(400, 34, 9, 99, -1), shot=0.05)
    result = over_chart(tmp_path, waveforms, 4, find_bottom=False)
    assert result["water_depth"].isnull().all()
    assert found(result, Kind.SCHOOL)["top"].tolist() == pytest.approx([7], abs=0.6)


@pytest.mark.parametrize(
    ("below", "is_water"),
    [
        (lambda depth: 0.3 * np.exp(-0.2 * (depth - 6)), True),
        (lambda depth: 3 * np.exp(-0.7 * (depth - 6)), False),
        (lambda depth: 2e-4 * (depth < 20), False),
        (lambda depth: 0.02, False),
        (lambda depth: np.random.default_rng(0).normal(0, 0.01, (300, 1, len(depth))), False),
    ],
    ids=["water", "a tail", "ringing", "a pedestal", "noise"],
)
def test_light_that_lingers_under_the_floor_overrules_no_chart(tmp_path, below, is_water):
    echogram = range_gate(water(300))
    depth = echogram["depth"].values
    echogram["signal"][:] = np.where(depth < 6, np.exp(-0.2 * depth), below(depth))
    echogram["resolution"][:] = 0
    charted = {"bathymetry": write_chart(tmp_path / "chart.nc", -6.0), "find_bottom": False}
    given = find_bottom(echogram, Settings(water=charted))["water_depth"].values
    assert given == pytest.approx(np.nan if is_water else 6, nan_ok=True)


def test_the_real_flight_does_not_overrule_a_chart_of_its_own_floor(floe, tmp_path):
    waveforms = open_waveforms(floe / "FL11267194410.png")
    deepest = float(process_waveforms(waveforms)["bottom_depth"].max())
    path = write_chart(tmp_path / "chart.nc", -deepest, (20, 35), (-95, -80))
    result = process_waveforms(
        waveforms, Settings(water={"bathymetry": path, "find_bottom": False})
    )
    assert "under 100% of the track" in result.attrs["chart"]
    assert "overruled" not in result.attrs["chart"]


def test_a_chart_that_gives_no_depth_is_a_warning(tmp_path, caplog):
    waveforms = water(100)
    over_chart(tmp_path, waveforms, -30.0)
    assert "no depth; 100% of the track is shown as land. If its sign is wrong" in caplog.text
    turned = over_chart(tmp_path, waveforms, -30.0, bathymetry_positive="down")
    assert turned["water_depth"].values == pytest.approx(30)
    far = Settings(water={"bathymetry": write_chart(tmp_path / "far.nc", -30.0, (50, 51))})
    detect(range_gate(waveforms), far)
    assert (
        "far.nc, with 'elevation' as heights, gave no depth; 100% of the track is off"
        in caplog.text
    )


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
