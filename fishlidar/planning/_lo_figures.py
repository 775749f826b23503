"""The curves of Lo, Hunter and Churnside's models, at the paper's own parameters."""

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from fishlidar.planning import _detectability as detectability
from fishlidar.planning import _encounter as encounter
from fishlidar.planning import _plans as plans
from fishlidar.planning._detectability import LO_STOCKS, Stock
from fishlidar.planning._laser import REFERENCE_SCATTERING, LaserBudget, jerlov_attenuations
from fishlidar.planning._plans import DEPTH_LABEL, ENCOUNTER_LABEL, SWATH_LABEL, Chart
from fishlidar.survey import DAY_MEAN_DEPTH_M, NIGHT_MEAN_DEPTH_M

_ALPHA = 0.1
_SCHOOLS = 32_000
_DEPTH_M = np.linspace(0, 60, 121)
_SWATH_M = np.geomspace(1, 1600, 25)


def lo_charts(runs: int) -> dict[str, Chart]:
    """Every chart by its file's name. `runs` is the number of populations for each curve."""
    waters = jerlov_attenuations(REFERENCE_SCATTERING)
    charts = {
        "school-groups": _population(),
        "encounter-random-schools": _random_schools(),
        "encounter-school-groups": _school_groups(runs),
        "detection-false-alarms": plans.plan_false_alarms([1, 2, 3, 4, 5], 676, _ALPHA).chart,
        "detection-depth": _by_stock(
            "The mean school, one pulse (eq. 9, 11)",
            "Probability of detection",
            lambda stock: detectability.detection_probability(
                detectability.snr_at_depth(stock.snr0, _ALPHA, _DEPTH_M)
            ),
        ),
        "max-depth-attenuation": _by_attenuation(
            "Depth of 50% detection (eq. 12)",
            "$z_{max}$ (m)",
            lambda stock, alpha: float(detectability.max_depth(stock.snr0, alpha)),
        ),
        "penetration-energy": plans.plan_energy(LaserBudget(), waters).chart,
        "school-depths": _school_depths(),
        "detectable-fraction": _by_stock(
            "Schools at each depth (eq. 22)",
            "Fraction detected, $p_a$",
            lambda stock: stock.detectable_fraction(_DEPTH_M, _ALPHA),
        ),
        "q-depth": _by_stock(
            "All schools, down to each depth (eq. 23)",
            "Fraction detected, $q_z$",
            lambda stock: [stock.q(_ALPHA, to_depth_m=depth) for depth in _DEPTH_M],
        ),
        "q-attenuation": _by_attenuation("All schools (eq. 23)", "Fraction detected, q", Stock.q),
        "lidar-observer": plans.plan_observer(LO_STOCKS, _ALPHA).chart,
    }
    return {name: chart for name, chart in charts.items() if chart}


def _by_stock(title: str, y_label: str, curve: Callable[[Stock], ArrayLike]) -> Chart:
    curves = {name: curve(stock) for name, stock in LO_STOCKS.items()}
    return Chart(f"{title}, α = {_ALPHA} per m", DEPTH_LABEL, y_label, _DEPTH_M, curves)


def _by_attenuation(title: str, y_label: str, value: Callable[[Stock, float], float]) -> Chart:
    alphas = np.linspace(0.05, 0.6, 56)
    curves = {name: [value(stock, alpha) for alpha in alphas] for name, stock in LO_STOCKS.items()}
    return Chart(title, "α (1/m)", y_label, alphas, curves)


def _population() -> Chart:
    along, offshore, _ = encounter.SchoolGroups(0.5, 1).draw(_SCHOOLS, np.random.default_rng(0))
    title = f"{_SCHOOLS:,} schools in groups, $k_D$ = 0.5, $k_ρ$ = 1"
    curves = {"": offshore / 1e3}
    return Chart(title, "Along the coast (km)", "Offshore (km)", along / 1e3, curves, "points")


def _random_schools() -> Chart:
    curves = {
        f"{schools} schools of {diameter} m": encounter.any_swath_probability(
            encounter.encounter_probability(diameter, schools, _SWATH_M), 5
        )
        for schools, diameter in product((300, 1000), (30, 150))
    }
    title = "Five swaths, random schools (eq. 1, 3)"
    return Chart(title, SWATH_LABEL, ENCOUNTER_LABEL, _SWATH_M, curves, log_x=True)


def _school_groups(runs: int) -> Chart:
    curves = {
        f"$k_D$ {diameter:g}, $k_ρ$ {density:g}": encounter.simulate_group_encounters(
            encounter.SchoolGroups(diameter, density), _SCHOOLS, _SWATH_M, runs=runs
        ).mean(axis=0)
        for diameter, density in product((0.5, 1, 1.5), repeat=2)
    }
    title = f"One swath, {_SCHOOLS:,} schools in groups (eq. 2)"
    return Chart(title, SWATH_LABEL, ENCOUNTER_LABEL, _SWATH_M, curves, log_x=True)


def _school_depths() -> Chart:
    depth = np.linspace(0, 160, 161)
    curves = {
        "night": detectability.fraction_above(depth, NIGHT_MEAN_DEPTH_M),
        "day": detectability.fraction_above(depth, DAY_MEAN_DEPTH_M),
    }
    return Chart("Depths of schools (eq. 19)", DEPTH_LABEL, "Fraction above", depth, curves)
