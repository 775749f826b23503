"""Planned lines that lie over land."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import shapely

from fishlidar.formats import coast_around
from fishlidar.planning.lines._geometry import points_along

_POINTS = 50
# The coastline is good to about 1 km, so a line that ends at the shore may seem to cross it.
_LEAST_KM = 2.0
_NAMED = 8


def over_land(pieces: pd.DataFrame) -> Iterator[str]:
    places = points_along(pieces, _POINTS)
    places[:, 0] = np.unwrap(places[:, 0], period=360)
    is_land = np.zeros(len(places), bool)
    for shore in coast_around(places):
        is_land[shapely.contains_xy(shapely.Polygon(shore.ring), places)] = shore.encloses_land
    km = pieces["length_km"] * is_land.reshape(len(pieces), -1).mean(axis=1)
    by_line = km.groupby(pieces["transect"], sort=False).sum()
    if names := by_line.index[by_line > _LEAST_KM].tolist():
        listed = ", ".join(names[:_NAMED]) + " and others" * (len(names) > _NAMED)
        yield (
            f"About {km.sum():,.0f} km of the lines lie over land ({listed}). Take the land out of"
            " the strata, or the laser will be fired at it and its area will count as sea."
        )
