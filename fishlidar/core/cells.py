"""A flight's profiles, which are stored for each cell, at its pulses."""

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Ints


def profiles_at(flight: xr.Dataset, name: str, pulses: Ints) -> Floats:
    """On (pulse, depth). They are NaN if the flight lacks them, or was cut without its cells."""
    ends = np.asarray(flight.get("cell_last_pulse", []))
    if name not in flight or ends[-1:].tolist() != [flight.sizes["pulse"] - 1]:
        return np.full((len(pulses), flight.sizes["depth"]), np.nan, np.float32)
    cells, row = np.unique(np.searchsorted(ends, pulses), return_inverse=True)
    return np.asarray(flight[name].variable.transpose("cell", "depth")[cells].values[row])
