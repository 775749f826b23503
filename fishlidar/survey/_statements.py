"""What a survey had to assume, and what its reader should beware of, in words."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.calibration import AreaRegression
from fishlidar.survey._depths import DAY_MEAN_DEPTH_M, NIGHT_MEAN_DEPTH_M
from fishlidar.survey._schools import (
    COARSE_SPACING_M,
    MAX_SHADOW_FACTOR,
    gives_fish,
    of_counted_kind,
    small_schools,
    too_faint,
)
from fishlidar.survey._settings import FishSettings, SurveySettings

UNREVIEWED = "Every detection classed as a school is one: no review was given (--review)."
_FEW_SCHOOLS = 30
_DOMINANT_SHARE = 1 / 3
_MIN_MISFIT, _MISFIT_DEVIATIONS = 0.08, 3

Flights = Mapping[str, xr.Dataset]


def describe_left_out(left_out_km: Mapping[str, float]) -> str:
    return ", ".join(f"{reason} {km:.3g} km" for reason, km in left_out_km.items())


def describe_regression(regression: AreaRegression) -> str:
    if regression.fit:
        return (
            f"Biomass from area follows your {regression.fit.points} catches (slope"
            f" {regression.slope:.3f}, intercept {regression.intercept:.3f})."
        )
    return (
        "Biomass from area follows Misund's regression, from nine catches of North Sea mackerel and"
        " herring. It scatters tenfold and runs about five times above echo integration; refit it"
        " with --catches."
    )


def assumptions(
    flights: Flights,
    schools: pd.DataFrame,
    intervals: pd.DataFrame,
    settings: SurveySettings,
    regression: AreaRegression,
    in_squares: bool,
) -> list[str]:
    covered = ["sampling error"] + (["the area regression's error"] if regression.fit else [])
    covered += ["the echo calibration's error"] if settings.fish.calibration_cv else []
    return [
        _echo(next(iter(flights.values())), settings.fish),
        f"Schools are round, and crossed anywhere. {describe_regression(regression)}",
        _depths(schools, settings),
        "Schools too small or faint to be found at any depth are not allowed for. They matter far"
        " more to the number of schools than to the biomass.",
        *_kinds(flights, settings),
        *_water(intervals, settings),
        *(
            f"Distances in {name} come from: {flight.attrs['distance_source']}."
            for name, flight in flights.items()
            if np.isnan(flight["latitude"].values).mean() > 0.05
        ),
        _raising(settings, in_squares),
        f"Intervals cover {' and '.join(covered)}, and none of these assumptions.",
    ]


def _echo(flight: xr.Dataset, fish: FishSettings) -> str:
    if not gives_fish(flight, fish):
        return (
            "Backscatter is relative, so the echo is an index and gives no tonnes. For those,"
            " process with a profile that has a system constant, or set fish.c."
        )

    def stated(key: str, text: str) -> str:
        return text if key in fish.model_fields_set else f"{text} (default)"

    size = stated("length_cm", f"{fish.length_cm:g} cm") + " and "
    size += stated("weight_g", f"{fish.tonnes * 1e6:.3g} g")
    if fish.c is not None:
        return f"Each unit of echo is {fish.c:.4g} fish per km², of {size}."
    return (
        f"The fish are all {size}, matt, of reflectivity"
        f" {stated('reflectivity', f'{fish.reflectivity:g}')} and depolarisation"
        f" {stated('depolarisation', f'{fish.depolarisation:g}')}."
    )


def _depths(schools: pd.DataFrame, settings: SurveySettings) -> str:
    start = "Schools too deep to see are allowed for"
    if settings.depth_table:
        return f"{start} by the depths in {settings.depth_table.name}."
    if settings.mean_depth_m:
        return f"{start} by exponential depths with a mean of {settings.mean_depth_m:g} m."
    means = {"day": DAY_MEAN_DEPTH_M, "night": NIGHT_MEAN_DEPTH_M}
    used = [name for name in means if name in {settings.depths, *schools["depths"]}] or list(means)
    laws = " and ".join(f"{means[name]:g} m by {name}" for name in used)
    text = f"{start} by Lo's exponential depths of anchovy, with a mean of {laws}"
    if settings.depths == "sun":
        unknown = schools[["time", "latitude"]].isna().any(axis=None)
        text += ", as the sun stood" + (" (day, without a time or position)" if unknown else "")
    return f"{text}; see --depths, --mean-depth and --depth-table."


def _kinds(flights: Flights, settings: SurveySettings) -> Iterator[str]:
    if count := sum(small_schools(flight).sum() for flight in flights.values()):
        yield f"With pulses over {COARSE_SPACING_M:g} m apart, singles ({count}) are small schools."
    if settings.surface_m and any(f.attrs["method"] == "matched" for f in flights.values()):
        yield (
            f"Schools within {settings.surface_m:g} m of the surface are taken for clutter, and"
            " allowed for by the same depths."
        )


def _water(intervals: pd.DataFrame, settings: SurveySettings) -> Iterator[str]:
    effort = intervals["effort_km"]
    if share := np.average(intervals["sea_floor_m"].isna(), weights=effort):
        depth = settings.water_depth_m
        taken = f"{depth:g} m deep" if depth else "deep; over a shelf, give --water-depth"
        yield f"Where no bottom was seen ({share:.0%} of the effort), the water is {taken}."
    if (share := 1 - intervals["echo_effort_km"].sum() / effort.sum()) >= 0.005:
        yield (
            f"Where α could not be measured ({share:.0%} of the effort), schools are seen down to"
            " the penetration depth, and the echo is that of the rest of the track."
        )


def _raising(settings: SurveySettings, in_squares: bool) -> str:
    if in_squares:
        return (
            "The track is typical of each whole square of {:g}° by {:g}° that it crosses, and the"
            " squares hold no land; see --strata and --area-km2.".format(*settings.square_deg)
        )
    if settings.strata or settings.area_km2:
        return f"The track is typical of {'each stratum' if settings.strata else 'the region'}."
    return "There are no positions, so totals need --area-km2."


def cautions(
    flights: Flights,
    schools: pd.DataFrame,
    strata: pd.DataFrame,
    settings: SurveySettings,
    regression: AreaRegression,
) -> list[str]:
    return [
        *_weak_support(schools, regression),
        *_depth_misfit(schools["depth_rank"].dropna()),
        *_doubtful_schools(schools, settings),
        *_not_counted(flights, strata, settings),
    ]


def _weak_support(schools: pd.DataFrame, regression: AreaRegression) -> Iterator[str]:
    if schools.empty:
        yield "No school was seen, so the estimates have no upper limit."
        return
    if len(schools) < _FEW_SCHOOLS:
        yield f"With so few schools ({len(schools)}), the upper limits may be too low."
    for name, words in (("biomass_area_t", "biomass from area"), ("echo", "echo")):
        shares = schools[f"{name}_per_km"]
        if len(schools) > 1 and shares.max() > _DOMINANT_SHARE * shares.sum() > 0:
            top = schools.loc[shares.idxmax()]
            yield (
                f"One school, detection {top['detection']} of {top['flight']}, is"
                f" {shares.max() / shares.sum():.0%} of the {words}."
            )
    shares = schools["biomass_area_t_per_km"] / schools["biomass_area_t_per_km"].sum()
    if (seen := shares @ schools["q"]) < _DOMINANT_SHARE:
        yield (
            f"Only {seen:.0%} of the biomass was within the lidar's reach. The rest follows from"
            " the assumed depths of the schools and of the water."
        )
    if (beyond := shares[schools["area_m2"] > regression.largest_area_m2].sum()) > _DOMINANT_SHARE:
        yield (
            f"Schools larger than any behind the regression ({regression.largest_area_m2:.0f} m²)"
            f" are {beyond:.0%} of the biomass from area. Review them first."
        )


def _depth_misfit(ranks: pd.Series) -> Iterator[str]:
    """If q is right, the ranks are spread evenly from 0 to 1."""
    misfit = ranks.mean() - 0.5
    if abs(misfit) > _MIN_MISFIT and abs(misfit) * np.sqrt(12 * len(ranks)) > _MISFIT_DEVIATIONS:
        yield (
            f"The schools found lie {'deeper' if misfit > 0 else 'shallower'} than q expects, so"
            " the totals are biased: the assumed depths, or the detection limit, do not hold here."
        )


def _doubtful_schools(schools: pd.DataFrame, settings: SurveySettings) -> Iterator[str]:
    opaque = schools["shadow_factor"] >= MAX_SHADOW_FACTOR
    for doubtful, words in (
        (schools["section_echo"].isna(), "with no echo, for want of α"),
        (schools["cut"], "cut by an edge of the data, so their sizes are too small"),
        (schools["saturated"], "with clipped samples, so their echoes may be too small"),
        (opaque, "too dense to see through, so their biomass from the echo is a lower bound"),
        (schools["q"] <= settings.min_q, f"whose q was held at {settings.min_q:g}"),
    ):
        if doubtful.any():
            yield f"Schools {words}: {doubtful.sum()} of {len(schools)}."


def _not_counted(flights: Flights, strata: pd.DataFrame, settings: SurveySettings) -> Iterator[str]:
    kept = np.concatenate([of_counted_kind(flight) for flight in flights.values()])
    faint = np.concatenate([too_faint(flight, settings) for flight in flights.values()])
    if count := (kept & faint).sum():
        yield (
            "Schools left out for reaching below the penetration depth with a score under"
            f" {settings.deep_score:g}: {count}. q allows for them; to count one, accept it."
        )
    if not kept.all():
        yield f"Detections of other kinds ({(~kept).sum()}) count only in the excess echo."
    left = strata[(strata["raised"] == 0) & strata["area_km2"].notna()]
    if len(left):
        effort = "no" if settings.strata else f"under {settings.min_square_effort_km:g} km of"
        yield f"Not raised to a total, with {effort} effort: {', '.join(left['stratum'])}."
    for name, flight in flights.items():
        if skipped := flight.attrs.get("skipped_inputs", "").splitlines():
            yield f"Inputs skipped when {name} was processed: {len(skipped)}; see its report."
