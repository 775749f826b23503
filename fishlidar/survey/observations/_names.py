"""The species, or other names, that an analyst gave to targets."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.variables import Kind
from fishlidar.survey._doubt import Doubt
from fishlidar.survey._settings import SurveySettings

_UNNAMED = "unnamed"


def _species(flight: xr.Dataset) -> pd.Series:
    """Of each target, as it is compared."""
    names = np.broadcast_to(flight.get("detection_species", ""), flight.sizes["detection"])
    return pd.Series([name.casefold() or _UNNAMED for name in names], dtype=object)


def only_named(flight: xr.Dataset, settings: SurveySettings) -> xr.Dataset:
    if not settings.only_species:
        return flight
    wanted = _species(flight).isin([name.casefold() for name in settings.only_species])
    return flight.assign(detection_kind=flight["detection_kind"].where(wanted.values, Kind.OTHER))


def name_warnings(flights: Mapping[str, xr.Dataset], settings: SurveySettings) -> Iterator[Doubt]:
    is_fish = (
        np.isin(one["detection_kind"], [Kind.SCHOOL, Kind.SINGLE]) for one in flights.values()
    )
    names = pd.concat(map(_species, flights.values()))[np.concatenate(list(is_fish))].value_counts()
    listed = ", ".join(f"{name} {count}" for name, count in names.items())
    if unknown := [one for one in settings.only_species if one.casefold() not in names]:
        yield Doubt(
            f"No target is named {' or '.join(unknown)}. The names are: {listed or 'none'}."
        )
    elif settings.only_species:
        yield Doubt(f"Only targets named {' or '.join(settings.only_species)} count, of: {listed}.")
    elif len(names.drop(_UNNAMED, errors="ignore")):
        yield Doubt.of_share(
            f"Targets of every name are counted and weighed alike ({listed}); see --only-species.",
            1 - names.max() / names.sum(),
        )
