"""The schools of one flight: size, biomass both ways, and what each adds to the density."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import exprel

from fishlidar.calibration import AreaRegression
from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.variables import Kind, Quality
from fishlidar.core.waveforms import profile_of
from fishlidar.processing import Beam
from fishlidar.survey._depths import (
    DAY_MEAN_DEPTH_M,
    NIGHT_MEAN_DEPTH_M,
    Depths,
    ExponentialDepths,
    read_depths,
    sun_elevation_deg,
)
from fishlidar.survey._effort import Effort
from fishlidar.survey._line_transect import chord_moment, diameter_power, diameter_power_per_width
from fishlidar.survey._settings import FishSettings, SurveySettings
from fishlidar.survey._visibility import Visibility

# Beyond this the lidar sees only the top of a school, and more fish give no more echo.
MAX_SHADOW_FACTOR = 3.0
COARSE_SPACING_M = 4.0
# The height of lit water below a school that its shadow can be measured on.
_SHADOW_M = 5.0
_SUNSET_DEG = -0.83

# Column: the variable `detection_<name>` that fills it.
_COPIED = {
    "time": "time",
    "latitude": "latitude",
    "longitude": "longitude",
    "first_pulse": "first_pulse",
    "last_pulse": "last_pulse",
    "top_m": "top",
    "bottom_m": "bottom",
    "chord_m": "length",
    "backscatter": "backscatter",
    "contrast": "contrast",
    "shadow": "shadow",
    "section_echo": "echo",
    "cut": "edge",
}


def depth_choices(settings: SurveySettings) -> dict[str, Depths]:
    """The depth distributions in use, by the name that the table of schools gives them."""
    if settings.depth_table:
        return {"table": read_depths(settings.depth_table)}
    if settings.mean_depth_m:
        return {"given": ExponentialDepths(settings.mean_depth_m)}
    means = {"day": DAY_MEAN_DEPTH_M, "night": NIGHT_MEAN_DEPTH_M}
    names = list(means) if settings.depths == "sun" else [settings.depths]
    return {name: ExponentialDepths(means[name]) for name in names}


def _accepted(flight: xr.Dataset) -> Mask:
    return np.asarray(flight.get("detection_accepted", False))


def small_schools(flight: xr.Dataset) -> Mask:
    """The singles that may well be schools, as the pulses there are so far apart."""
    first, last = flight["detection_first_pulse"].values, flight["detection_last_pulse"].values
    single = (flight["detection_kind"].values == Kind.SINGLE) & (last - first < 2)
    return single & (flight["spacing"].values[first] > COARSE_SPACING_M) & ~_accepted(flight)


def of_counted_kind(flight: xr.Dataset) -> Mask:
    return (flight["detection_kind"].values == Kind.SCHOOL) | small_schools(flight)


def too_faint(flight: xr.Dataset, settings: SurveySettings) -> Mask:
    """The marginal detections that reach below the penetration depth that nobody has accepted.

    Removing attenuation there turns one false alarm into more fish than the rest of a flight
    holds. q allows for the true schools that are left out with them.
    """
    first, last, bottom, score = (
        flight[f"detection_{name}"].values
        for name in ("first_pulse", "last_pulse", "bottom", "score")
    )
    penetration = pd.Series(flight["penetration_depth"].values).ffill().to_numpy()
    deep = bottom > penetration[(first + last) // 2]
    return deep & (score < settings.deep_score) & ~_accepted(flight)


def find_schools(flight: xr.Dataset, effort: Effort, settings: SurveySettings) -> pd.DataFrame:
    """The schools that count and lie on effort, wholly or partly, as they were detected."""
    numbers = flight.get("detection_number", np.arange(flight.sizes["detection"]))
    columns = {column: flight[f"detection_{name}"].values for column, name in _COPIED.items()}
    schools = pd.DataFrame({"detection": np.asarray(numbers), **columns})
    schools = schools.astype(dict.fromkeys(schools.select_dtypes("float32"), float))
    schools = schools.replace([-np.inf, np.inf], np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        schools["threshold"] = flight["detection_snr"].values / flight["detection_score"].values
    first, last = columns["first_pulse"], columns["last_pulse"]
    wanted = of_counted_kind(flight) & ~too_faint(flight, settings)
    wanted &= effort.within(first, last) > 0
    schools = schools[wanted].reset_index(drop=True)

    spacing, quality = flight["spacing"].values, flight["quality"].values
    spans = [np.arange(a, b + 1) for a, b in zip(first[wanted], last[wanted], strict=True)]
    counted = [span[effort.metres[span] > 0] for span in spans]
    pulse = np.array([span[len(span) // 2] for span in counted], int)
    share = [effort.metres[span].sum() / np.nansum(spacing[span], dtype=float) for span in spans]
    return schools.assign(
        pulse=pulse,
        interval=effort.interval[pulse],
        on_effort=np.array(share, float),
        saturated=np.array([(quality[span] & Quality.SATURATED).any() for span in spans], "i1"),
        swath_m=Beam.of(profile_of(flight)).footprint_m,
    )


def add_q(
    schools: pd.DataFrame, visibility: Visibility, choices: dict[str, Depths], min_q: float
) -> pd.DataFrame:
    names = np.full(len(schools), next(iter(choices)), object)
    if len(choices) > 1:
        place = (schools[name].to_numpy() for name in ("time", "latitude", "longitude"))
        names[sun_elevation_deg(*place) < _SUNSET_DEG] = "night"
    rows = zip(schools.to_dict("records"), names, strict=True)
    q, rank = np.reshape([visibility.q(school, choices[name]) for school, name in rows], (-1, 2)).T
    return schools.assign(depths=names, q=np.clip(q, min_q, 1), depth_rank=rank)


def add_biomass(
    schools: pd.DataFrame, flight: xr.Dataset, fish: FishSettings, regression: AreaRegression
) -> pd.DataFrame:
    """Add each school's size and biomass, and its `*_per_km` share of the survey's estimates.

    A share is what the school stands for in each km of width across the track, the schools that
    were missed included. Shares summed and divided by the effort in km are densities per km².
    """
    chord, swath = schools["chord_m"].to_numpy(), schools["swath_m"].to_numpy()
    weight = (schools["on_effort"] / schools["q"]).to_numpy()
    power = 2 * regression.slope
    unit_school_t = regression.biomass_kg(np.pi / 4) / 1e3

    fish_per_m, shadow = _fish_in_section(schools, flight, fish)
    # The cross-section along a chord, times this width, is on average the whole round school.
    width_m = np.pi / 4 * chord / chord_moment(2)
    return schools.assign(
        diameter_m=diameter_power(chord, 1),
        area_m2=np.pi / 4 * diameter_power(chord, 2),
        shadow_factor=shadow,
        biomass_area_t=unit_school_t * diameter_power(chord, power),
        biomass_echo_t=fish_per_m * width_m * fish.tonnes,
        schools_per_km=weight * diameter_power_per_width(chord, 0, swath) * 1e3,
        biomass_area_t_per_km=(
            weight * unit_school_t * diameter_power_per_width(chord, power, swath) * 1e3
        ),
        # An echo summed along the track already weighs every school by its chance of being met.
        biomass_echo_t_per_km=weight * fish_per_m * fish.tonnes * 1e3,
        echo_per_km=weight * schools["section_echo"].to_numpy() / 1e3,
    )


def gives_fish(flight: xr.Dataset, fish: FishSettings) -> bool:
    """Whether the flight's echoes can be turned into numbers of fish."""
    return fish.c is not None or flight.attrs["backscatter_calibration"] == "absolute"


def _fish_in_section(
    schools: pd.DataFrame, flight: xr.Dataset, fish: FishSettings
) -> tuple[Floats, Floats]:
    """Fish in a slice of each school 1 m wide, and the factor by which shadow raised that."""
    echo = np.maximum(schools["section_echo"].to_numpy(), 0)
    shadow: Floats = np.ones(len(echo))
    if not gives_fish(flight, fish):
        return np.full(len(echo), np.nan), shadow
    if fish.c is not None:
        return echo * fish.c / 1e6, shadow
    profile = profile_of(flight)
    one_fish = fish.backscatter_m2_sr(
        profile.channel(flight.attrs["searched_channel"]).polarisation
    )
    if fish.correct_shadow:
        fish_per_m2 = (
            echo / one_fish / np.maximum(schools["chord_m"], schools["swath_m"]).to_numpy()
        )
        dimming = 2 * fish_per_m2 * fish.area_m2 / Beam.of(profile).depth_per_path
        contrast = schools["contrast"].to_numpy()
        # The shadow below a school is the better measure, since an error in α does not touch it.
        lit = schools["bottom_m"] + _SHADOW_M < flight["penetration_depth"].values[schools["pulse"]]
        shadow = measured_shadow_factor(schools["shadow"].where(lit).to_numpy(), contrast)
        shadow = np.where(np.isnan(shadow), shadow_factor(dimming, contrast), shadow)
    return echo / one_fish * shadow, np.where(np.isnan(echo), np.nan, shadow)


def measured_shadow_factor(missing: Floats, contrast: Floats) -> Floats:
    """Like `shadow_factor`, from the fraction of the water's return that is `missing` below."""
    thickness = -np.log1p(-np.clip(missing, 0, 0.999))
    water = np.divide(1, contrast, out=np.zeros(len(contrast)), where=contrast > 0)
    return np.minimum((1 + water) / exprel(-thickness) - water, MAX_SHADOW_FACTOR)


def shadow_factor(dimming: Floats, contrast: Floats) -> Floats:
    """True over apparent number of fish in a school that shades itself and the water within it.

    `dimming` is the two-way optical thickness that the apparent number would have.
    """
    factors = np.linspace(1, MAX_SHADOW_FACTOR, 1001)
    water = np.divide(1, contrast, out=np.zeros(len(contrast)), where=contrast > 0)[:, None]
    # The excess echo that each trial factor predicts, over the one observed.
    explains = (factors + water) * exprel(-dimming[:, None] * factors) - water >= 1
    return np.where(explains.any(axis=1), factors[explains.argmax(axis=1)], MAX_SHADOW_FACTOR)
