"""The fraction of schools detected, by the detection limit that a flight stored."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import exprel, ndtri

from fishlidar.core.checks import checked
from fishlidar.core.errors import InputError
from fishlidar.core.model import validate
from fishlidar.core.waveforms import profile_of
from fishlidar.planning._detectability import Stock, fraction_above
from fishlidar.planning._plans import DEPTH_LABEL, Chart, Plan, depth_step
from fishlidar.survey import FishSettings, SurveySettings, limits_for, stored_chance

_HEIGHT_M = 5.0
# With this share still found at its end, the floor or the record cut the search short.
_LIT = 0.1
# Cells, and classes of packing density, that stand for them all.
_CELLS, _CLASSES = 300, 40


def plan_depth_from(
    flight: xr.Dataset,
    name: str,
    stock: Stock,
    diameter_m: float,
    reflectivity: float,
    water_depth_m: float | None = None,
) -> Plan:
    """For the water and the lidar of a flight, which is called `name`."""
    if flight.attrs["backscatter_calibration"] != "absolute":
        raise InputError(
            f"{name}: its detection limit is relative, and cannot be set against fish; process it"
            " with a profile that has a system constant, or give --scene in place of --flight"
        )
    cells = np.flatnonzero(np.isfinite(flight["detection_limit"].values).any(axis=1))
    if not len(cells):
        raise InputError(f"{name}: has no detection limit, as no water in it could be searched")
    cells = cells[np.unique(np.linspace(0, len(cells) - 1, _CELLS).astype(int))]
    pulses = (flight["cell_first_pulse"].values + flight["cell_last_pulse"].values)[cells] // 2
    given = {"length_cm": stock.length_cm, "reflectivity": reflectivity}
    fish, profile = validate(FishSettings, given, "options"), profile_of(flight)

    packing = np.exp(stock.mu + stock.sigma * ndtri((np.arange(_CLASSES) + 0.5) / _CLASSES))
    # Fish shade those below them, so a school can be only so bright.
    packing *= exprel(-2 * packing * fish.area_m2 * _HEIGHT_M)
    polarisation = profile.channel(flight.attrs["searched_channel"]).polarisation
    backscatter = packing * fish.backscatter_m2_sr(polarisation)
    chord_m = np.pi / 4 * float(checked("the diameter", diameter_m, above=0))
    limit = limits_for(flight, cells, _HEIGHT_M, chord_m)
    gate_m = 2 * float(flight["depth"][0])
    tops = np.arange(limit.shape[1]) * gate_m
    deep = tops + _HEIGHT_M > flight["penetration_depth"].values[pulses, None]
    limit = np.where(deep, limit * SurveySettings().deep_score, limit)
    chance = sum(stored_chance(one / limit) for one in backscatter) / _CLASSES
    # Each depth is judged where it was searched, as the flight's floor need not be the survey's.
    p_a = np.nansum(chance, axis=0) / np.maximum(np.isfinite(limit).sum(axis=0), 1)

    deepest = math.inf
    if water_depth_m is not None:
        deepest = max(float(checked("the water depth", water_depth_m, above=0)) - _HEIGHT_M, gate_m)
    edges = np.minimum(np.append(tops, tops[-1] + gate_m), deepest)
    found = p_a * np.diff(fraction_above(edges, stock.mean_depth_m))
    found /= -math.expm1(-deepest / stock.mean_depth_m)
    fine = pd.DataFrame({"depth_m": tops, "p_a": p_a, "q_z": np.cumsum(found) - found})
    fine = fine[tops <= min(tops[p_a > 0.005].max(initial=0) + 5, deepest)]
    depths = np.arange(0, fine["depth_m"].max(), depth_step(fine["depth_m"].max()))
    table = pd.DataFrame({key: np.interp(depths, fine["depth_m"], fine[key]) for key in fine})
    curves = {"schools at this depth": fine["p_a"], "all schools, to this depth": fine["q_z"]}
    remark = (
        f"By the detection limit of {name}, which allows for its water's patchiness.\nSchools are"
        f" {diameter_m:g} m across and {_HEIGHT_M:g} m thick, of fish of reflectivity"
        f" {reflectivity:g}."
    )
    searched = np.isfinite(limit).any(axis=0)
    if (p_a[searched][-1:] > _LIT).any() and (end_m := tops[searched][-1]) < deepest - gate_m:
        remark += (
            f"\nNo top below {end_m:g} m was searched in it, so q is too low for deeper water."
        )
    remark += "\nIts system constant is provisional, and so is q." * profile.provisional
    return Plan(
        {"z_max_m": max(fine["depth_m"][fine["p_a"] >= 0.5].tolist() or [0.0]), "q": found.sum()},
        table,
        Chart(
            f"{stock.length_cm:g} cm fish in {name}",
            DEPTH_LABEL,
            "Fraction detected",
            fine["depth_m"],
            curves,
        ),
        remark,
    )
