"""The planning models as answers: a few values, a table and a chart."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fishlidar.core.arrays import Floats
from fishlidar.core.checks import checked
from fishlidar.core.errors import SettingsError
from fishlidar.core.profile import InstrumentProfile, load_profile
from fishlidar.planning import _detectability as detectability
from fishlidar.planning import _encounter as encounter
from fishlidar.planning._detectability import Stock
from fishlidar.planning._laser import LaserBudget, lidar_attenuation, scaled_penetration
from fishlidar.processing import Beam
from fishlidar.survey import FishSettings

Curves = Mapping[str, ArrayLike]

DEPTH_LABEL = "Depth (m)"
SWATH_LABEL = "Swath width (m)"
ENCOUNTER_LABEL = "Probability of meeting a school"
ENERGY_LABEL = "Pulse energy (J)"
PENETRATION_LABEL = "Deepest school seen (m)"
_EVEN_WATER = (
    "Lo's model leaves out the water's patchiness, which hides faint schools at any depth, so a\n"
    "real q can be several times lower. For one to plan by, give --flight or --scene."
)
_LO_SWATH_M = 7.0


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    x: ArrayLike
    curves: Curves
    style: Literal["lines", "bars", "points"] = "lines"
    log_x: bool = False


@dataclass(frozen=True)
class Plan:
    values: dict[str, Any]
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    chart: Chart | None = None
    remark: str = ""
    words: dict[str, str] = field(default_factory=dict)
    """For the keys that are made from what was asked."""


def _tabulate(name: str, x: ArrayLike, curves: Callable[[Floats], Curves]) -> pd.DataFrame:
    return pd.DataFrame({name: x, **curves(np.asarray(x))})


def relative_sensitivity(profile: InstrumentProfile) -> float:
    """A school's signal over that of Lo's lidar, by energy, range and polarisation (eq. 14)."""
    if "pulse_energy_j" not in profile.model_fields_set:
        raise SettingsError(f"profile '{profile.name}' has no pulse_energy_j, which planning needs")
    lo, fish = load_profile("lo-1999"), FishSettings()
    kinds = {channel.polarisation for channel in profile.channels}
    searched = next(kind for kind in ("cross", "none", "co") if kind in kinds)
    share = fish.backscatter_m2_sr(searched) / fish.backscatter_m2_sr("none")
    energy = profile.pulse_energy_j / lo.pulse_energy_j
    return share * energy * (lo.slant_range_m / profile.slant_range_m) ** 2


def depth_step(deepest_m: float) -> float:
    """Between the rows of a short table."""
    return next((step for step in (1, 2, 5, 10, 20, 50) if deepest_m / step <= 16), deepest_m // 16)


def plan_depth(
    stock: Stock,
    alpha: float,
    tnr: float,
    profile: InstrumentProfile | None = None,
    water_depth_m: float | None = None,
) -> Plan:
    title = f"{stock.length_cm:g} cm fish, {stock.packing_per_m3:g} per m³, α = {alpha:g} per m"
    if water_depth_m is not None:
        checked("the water depth", water_depth_m, above=0)
    remark, mu, gain = "One pulse of Lo's lidar.", stock.mu, 1.0
    if profile:
        # A weaker lidar sees a school as Lo's would see a sparser one.
        gain = relative_sensitivity(profile)
        stock = replace(stock, packing_per_m3=stock.packing_per_m3 * gain, mu=mu + math.log(gain))
        alpha /= Beam.of(profile).depth_per_path
        remark = (
            f"One pulse of {profile.name}: Lo's lidar scaled by energy, range, tilt and"
            " polarisation. The telescope and the noise are taken to be his."
        )
    z_max = float(detectability.max_depth(stock.snr0, alpha, tnr))

    def fractions(depth: Floats) -> Curves:
        snr = stock.snr0 * detectability.relative_signal(depth, alpha)
        return {
            "snr": snr,
            "p_detection": detectability.detection_probability(snr, tnr),
            "p_a_eq22": stock.detectable_fraction(depth, alpha, tnr),
            "p_a_eq26": stock.detectable_fraction(depth, alpha, tnr, equation=26),
            "q_z": [stock.q(alpha, tnr, z, water_depth_m) for z in depth],
        }

    deepest = min(z_max + (1 + stock.sigma) / alpha, water_depth_m or math.inf)
    step = depth_step(deepest)
    fine = _tabulate("depth_m", np.linspace(0, deepest, 200), fractions)
    labels = {
        "p_detection": "the mean school, one pulse (eq. 9)",
        "p_a_eq22": "schools at this depth, $p_a$ (eq. 22)",
        "p_a_eq26": "schools at this depth, $p_a$ (eq. 26)",
        "q_z": "all schools, down to this depth, $q_z$",
    }
    values = {
        "snr0": stock.snr0,
        "z_max_m": z_max,
        "q": stock.q(alpha, tnr, water_depth_m=water_depth_m),
        **({"relative_sensitivity": gain} if profile else {}),
        "mu": mu,
        "sigma": stock.sigma,
        "false_alarm_probability": float(detectability.false_alarm_probability(tnr)),
    }
    curves = {label: fine[name] for name, label in labels.items()}
    return Plan(
        values,
        _tabulate(
            "depth_m",
            np.arange(0, min(deepest + step, (water_depth_m or math.inf) + 1e-9), step),
            fractions,
        ),
        Chart(title, DEPTH_LABEL, "Fraction detected", fine["depth_m"], curves),
        f"{remark}\n{_EVEN_WATER}",
    )


def plan_false_alarms(snrs: Sequence[float], snr0: float, alpha: float) -> Plan:
    def detected(false_alarms: Floats, label: str) -> Curves:
        tnr = detectability.tnr_for(false_alarms)
        return {label.format(snr): detectability.detection_probability(snr, tnr) for snr in snrs}

    def columns(false_alarms: Floats) -> Curves:
        tnr = detectability.tnr_for(false_alarms)
        z_max = detectability.max_depth(snr0, alpha, tnr)
        return {"tnr": tnr, "z_max_m": z_max, **detected(false_alarms, "p_snr_{:g}")}

    fine = np.geomspace(1e-6, 0.999, 300)
    return Plan(
        {"snr0": snr0, "alpha_per_m": alpha},
        _tabulate("false_alarms", np.logspace(-6, -1, 6), columns),
        Chart(
            "Detection against false alarms (eq. 9, 10)",
            "Probability of a false alarm",
            "Probability of detection",
            fine,
            detected(fine, "SNR {:g}"),
            log_x=True,
        ),
        words={f"p_snr_{snr:g}": f"Seen at SNR {snr:g}" for snr in snrs},
    )


def plan_swaths(one_swath: float, target: float) -> Plan:
    needed = int(encounter.swaths_needed(one_swath, target))
    swaths = np.unique([1, 5, 10, 15, 20, 25, float(needed)])
    fine = np.linspace(0, swaths[-1], 200)
    curves = {"": encounter.any_swath_probability(one_swath, fine)}
    title = f"One swath meets a school with probability {one_swath:.3g}"
    return Plan(
        {"p_one_swath": one_swath, "target": target, "swaths_needed": needed},
        _tabulate(
            "swaths", swaths, lambda n: {"p_any": encounter.any_swath_probability(one_swath, n)}
        ),
        Chart(title, "Swaths", ENCOUNTER_LABEL, fine, curves),
    )


def plan_encounter(
    schools: int, diameter_m: float | None, swath_m: float, coast_m: float, target: float
) -> Plan:
    checked("the number of schools", schools, above=0)
    if diameter_m is None:
        counts = encounter.ANCHOVY_COUNTS
        sizes = np.repeat(encounter.ANCHOVY_DIAMETERS_M, counts)
        one_swath = encounter.encounter_probability(sizes, schools / counts.sum(), swath_m, coast_m)
    else:
        one_swath = encounter.encounter_probability(diameter_m, schools, swath_m, coast_m)
    return plan_swaths(float(one_swath), target)


def plan_groups(
    groups: encounter.SchoolGroups,
    schools: int,
    swaths_m: Sequence[float],
    swaths: int,
    **simulation: Any,
) -> Plan:
    widths = np.unique(swaths_m)
    runs = encounter.simulate_group_encounters(groups, schools, widths, **simulation)
    one = runs.mean(axis=0)
    # All the swaths of a survey cross the same population, so equation 3 comes before the mean.
    several = encounter.any_swath_probability(runs, swaths).mean(axis=0)
    table = {
        "swath_m": widths,
        "p_one_swath": one,
        "standard_error": runs.std(axis=0, ddof=1) / np.sqrt(len(runs)),
        "p_any": several,
    }
    values = {
        "mean_group_diameter_nmi": groups.mean_diameter_nmi,
        "mean_schools_per_nmi2": groups.mean_schools_per_nmi2,
        "schools_per_group": groups.schools_per_group,
        "groups": schools / groups.schools_per_group,
        "swaths": swaths,
    }
    curves = {"one swath": one, f"{swaths} swaths": several}
    title = f"{schools:,} schools in groups"
    chart = Chart(title, SWATH_LABEL, ENCOUNTER_LABEL, widths, curves, log_x=bool(widths.all()))
    return Plan(values, pd.DataFrame(table), chart)


def plan_swath_depth(
    stock: Stock, alpha: float, swaths_m: Sequence[float], schools: int, runs: int
) -> Plan:
    """One laser's light, spread across a wider swath, leaves each school a smaller share of it."""
    widths = np.unique(checked("the swath", swaths_m, minimum=_LO_SWATH_M))
    groups = encounter.SchoolGroups()
    met = encounter.simulate_group_encounters(groups, schools, widths, runs=runs).mean(axis=0)
    # A weaker signal is the same as a higher threshold.
    tnrs = detectability.DEFAULT_TNR * widths / _LO_SWATH_M
    q = np.array([stock.q(alpha, tnr) for tnr in tnrs])
    z_max = detectability.max_depth(stock.snr0, alpha, tnrs)
    table = {"swath_m": widths, "p_one_swath": met, "z_max_m": z_max, "q_lidar": q}
    curves = {"met, p": met, "detected, q": q, "both, p·q": met * q}
    title = f"Swath against depth, α = {alpha:g} per m"
    return Plan(
        {"alpha_per_m": alpha},
        pd.DataFrame(table | {"pq_lidar": met * q}),
        Chart(title, SWATH_LABEL, "Probability", widths, curves, log_x=True),
        f"The signal is taken to fall as the swath widens from Lo's {_LO_SWATH_M:g} m.",
    )


def plan_energy(budget: LaserBudget, waters: Mapping[str, float]) -> Plan:
    """`waters` gives the α of each curve's name."""
    energy = np.unique([*np.logspace(-3, 3, 7), budget.reference_energy_j])
    depths = {
        name: [budget.penetration(e, alpha) for e in energy] for name, alpha in waters.items()
    }
    scaled = scaled_penetration(
        energy, budget.reference_alpha, budget.reference_energy_j, budget.reference_depth_m
    )
    words = {name: name[0].upper() + name[1:].replace("_", " ") for name in waters}
    curves = {f"{words[name]}: α = {waters[name]:.2f}": depth for name, depth in depths.items()}
    title = "Penetration against pulse energy (eq. 14, 15)"
    return Plan(
        {
            "responsivity_times_backscatter": budget.responsivity_times_backscatter,
            **{f"alpha_{name}": alpha for name, alpha in waters.items()},
        },
        pd.DataFrame({"energy_j": energy, "scaled": scaled, **depths}),
        Chart(title, ENERGY_LABEL, PENETRATION_LABEL, energy, curves, log_x=True),
        f"Depths in m, all relative to one case: {budget.reference_depth_m:g} m with"
        f" {budget.reference_energy_j:g} J at α = {budget.reference_alpha:g} per m.\nScaling adds"
        " ln(E/E₀)/(2α) to it. Depths far from that α are rough extrapolations.",
        words | {f"alpha_{name}": f"{said}: α (per m)" for name, said in words.items()},
    )


def plan_attenuation(diffuse: float, scattering: float, divergence: float, altitude: float) -> Plan:
    def alphas(divergences: Floats) -> Curves:
        found = [lidar_attenuation(diffuse, scattering, angle, altitude) for angle in divergences]
        return {"alpha_per_m": found}

    alpha = lidar_attenuation(diffuse, scattering, divergence, altitude)
    fine = np.geomspace(0.1, 300, 100)
    return Plan(
        {"alpha_per_m": alpha},
        _tabulate("divergence_mrad", [0.1, 1, 5, 10, 25, 50, 100, 300], alphas),
        Chart(
            f"$K_D$ = {diffuse:g} and b = {scattering:g} per m, from {altitude:g} m (eq. 18)",
            "Beam divergence (mrad)",
            "α (1/m)",
            fine,
            {"": alphas(fine)["alpha_per_m"]},
            log_x=True,
        ),
    )


def plan_observer(
    stocks: Mapping[str, Stock],
    alpha: float,
    tnr: float = detectability.DEFAULT_TNR,
    p_lidar: float = 0.42,
    p_visual: float = 0.51,
    visible_m: float = detectability.VISIBLE_DEPTH_M,
) -> Plan:
    checked("the encounter probability", [p_lidar, p_visual], above=0, maximum=1)
    checked("the visible depth", visible_m, above=0)
    table = pd.DataFrame(
        {
            "stock": name,
            "q_lidar": stock.q(alpha, tnr),
            "q_visual": float(detectability.fraction_above(visible_m, stock.mean_depth_m)),
        }
        for name, stock in stocks.items()
    )
    table["pq_lidar"] = p_lidar * table["q_lidar"]
    table["pq_visual"] = p_visual * table["q_visual"]
    table["ratio"] = table["pq_lidar"] / table["pq_visual"]
    curves = {"lidar": table["pq_lidar"], "observer": table["pq_visual"]}
    title = f"Lidar against a visual observer, α = {alpha:g} per m"
    return Plan(
        {"alpha_per_m": alpha, "p_lidar": p_lidar, "p_visual": p_visual},
        table,
        Chart(title, "", "Encounter times detection, p·q", list(stocks), curves, "bars"),
    )
