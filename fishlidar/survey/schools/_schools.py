"""The schools of one flight: size, biomass both ways, and what each adds to the density."""

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.calibration import AreaRegression
from fishlidar.core.arrays import Mask
from fishlidar.core.variables import UNSEARCHED, Kind, Quality
from fishlidar.core.waveforms import profile_of
from fishlidar.processing import Beam
from fishlidar.survey._settings import SurveySettings
from fishlidar.survey.schools._line_transect import (
    chord_moment,
    diameter_power,
    diameter_power_per_width,
)
from fishlidar.survey.track._effort import Effort

COARSE_SPACING_M = 4.0
# A file of an earlier release states no error of its echoes. This is the usual one, besides α's.
_EARLIER_ERROR = 0.15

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
    "section_m2": "area",
    "backscatter": "backscatter",
    "score": "score",
    "contrast": "contrast",
    "shadow": "shadow",
    "section_echo": "echo",
    "echo_error": "echo_error",
    "transmission_error": "transmission_error",
    "cut": "edge",
}


def _accepted(flight: xr.Dataset) -> Mask:
    # For a name that it lacks, `Dataset.get` spends milliseconds looking for a similar one.
    return np.asarray(flight.variables.get("detection_accepted", False))


def small_schools(flight: xr.Dataset) -> Mask:
    """The singles that may well be schools, as the pulses there are so far apart."""
    first, last = flight["detection_first_pulse"].values, flight["detection_last_pulse"].values
    single = (flight["detection_kind"].values == Kind.SINGLE) & (last - first < 2)
    return single & (flight["spacing"].values[first] > COARSE_SPACING_M) & ~_accepted(flight)


def of_counted_kind(flight: xr.Dataset) -> Mask:
    return (flight["detection_kind"].values == Kind.SCHOOL) | small_schools(flight)


def _is_marginal(flight: xr.Dataset, settings: SurveySettings) -> Mask:
    """The detections that reach below the penetration depth with less than `deep_score`."""
    first, last, bottom, score = (
        flight[f"detection_{name}"].values
        for name in ("first_pulse", "last_pulse", "bottom", "score")
    )
    # In a file of an earlier release it is NaN where the light outlasted the record.
    penetration = np.nan_to_num(flight["penetration_depth"].values, nan=np.inf)
    is_searched = flight["quality"].values & UNSEARCHED == 0
    penetration = pd.Series(penetration).where(is_searched).ffill().to_numpy()
    deep = bottom > penetration[(first + last) // 2]
    return deep & (score < settings.deep_score)


def too_faint(flight: xr.Dataset, settings: SurveySettings) -> Mask:
    """The marginal detections that nobody has accepted.

    Removing attenuation there turns one false alarm into more fish than the rest of a flight
    holds. q allows for the true schools that are left out with them.
    """
    return _is_marginal(flight, settings) & ~_accepted(flight)


def marginal_share(flight: xr.Dataset, settings: SurveySettings) -> float:
    """The share of marginal schools that a review has let count; with none, that of any school."""
    is_school = flight["detection_kind"].values == Kind.SCHOOL
    marginal = is_school & _is_marginal(flight, settings)
    among = marginal if marginal.any() else is_school
    return float((among & _accepted(flight)).sum() / max(among.sum(), 1))


def swath_of(flight: xr.Dataset) -> float:
    return Beam.of(profile_of(flight)).footprint_m


def find_schools(flight: xr.Dataset, effort: Effort, settings: SurveySettings) -> pd.DataFrame:
    """The schools that count and lie on effort, wholly or partly, as they were detected."""
    numbers = flight.variables.get("detection_number", np.arange(flight.sizes["detection"]))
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
    swath_m = swath_of(flight)
    chord_m = schools["chord_m"].fillna(
        pd.Series([spacing[span].sum() for span in spans], dtype=float)
    )
    by_alpha = 2 * flight["alpha_error"].values[pulse] * schools["top_m"]
    return schools.assign(
        chord_m=chord_m,
        section_m2=schools["section_m2"].fillna(chord_m * (schools["bottom_m"] - schools["top_m"])),
        species=np.broadcast_to(flight.variables.get("detection_species", ""), len(wanted))[wanted],
        echo_error=schools["echo_error"].fillna(np.hypot(by_alpha, _EARLIER_ERROR)),
        transmission_error=schools["transmission_error"].fillna(by_alpha),
        # The contrast of the water whose dimming the echo does not allow for.
        over_water=schools["contrast"].where(schools["echo_error"].isna()),
        unreviewed=~np.broadcast_to(_accepted(flight), len(wanted))[wanted],
        pulse=pulse,
        interval=effort.interval[pulse],
        on_effort=np.array(share, float),
        saturated=np.array([(quality[span] & Quality.SATURATED).any() for span in spans], "i1"),
        swath_m=swath_m,
    )


def add_biomass(schools: pd.DataFrame, fish_t: float, regression: AreaRegression) -> pd.DataFrame:
    """Add each school's size and biomass, and its `*_per_km` share of the survey's estimates.

    A share is what the school stands for in each km of width across the track, the schools that
    were missed included. Shares summed and divided by the effort in km are densities per km².
    """
    # A school of unknown length is taken to be a usual one.
    known = schools["chord_m"].dropna()
    chord = schools["chord_m"].fillna(known.median() if len(known) else np.nan).to_numpy()
    swath = schools["swath_m"].to_numpy()
    fish_per_m = (schools["apparent_fish_per_m"] * schools["shadow_factor"]).to_numpy()
    weight = (schools["on_effort"] / schools["q"]).to_numpy()
    power = 2 * regression.slope
    unit_school_t = regression.biomass_kg(np.pi / 4) / 1e3
    # The cross-section along a chord, times this width, is on average the whole round school.
    width_m = np.pi / 4 * chord / chord_moment(2)
    return schools.assign(
        diameter_m=diameter_power(chord, 1),
        area_m2=np.pi / 4 * diameter_power(chord, 2),
        biomass_area_t=unit_school_t * diameter_power(chord, power),
        biomass_echo_t=fish_per_m * width_m * fish_t,
        schools_per_km=weight * diameter_power_per_width(np.nan_to_num(chord), 0, swath) * 1e3,
        biomass_area_t_per_km=(
            weight * unit_school_t * diameter_power_per_width(chord, power, swath) * 1e3
        ),
        # An echo summed along the track already weighs every school by its chance of being met.
        biomass_echo_t_per_km=weight * fish_per_m * fish_t * 1e3,
        echo_per_km=weight * schools["section_echo"].to_numpy() / 1e3,
    )
