"""The numbers that stored values stand for, by NetCDF's conventions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals
from numpy.typing import NDArray

# The attributes by which stored integers stand for other numbers.
PACKING = ("scale_factor", "add_offset", "_Unsigned")


def default_fill(dtype: np.dtype[Any], attrs: Mapping[str, Any]) -> Any:
    """What NetCDF stores where nothing was written, or None. Every value of a byte is data."""
    if "_FillValue" in attrs or dtype.itemsize == 1 or dtype.kind not in "iuf":
        return None
    return default_fillvals.get(dtype.str[1:])


def unpacked(stored: NDArray[Any], attrs: Mapping[str, Any], fill: Any = None) -> NDArray[Any]:
    """With NaN for `fill`, for what the attributes call missing, and outside the valid range."""
    values = _decoded(stored, attrs, ("_FillValue", "missing_value", *PACKING))
    missing = [] if fill is None else [stored == fill]
    limits = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    for limit, beyond in zip(np.ravel(limits), (np.less, np.greater), strict=False):
        if (limit := np.asarray(limit)).dtype.kind == "f" and stored.dtype.kind != "f":
            # The conventions have a limit in the stored type. One in another is in the true unit.
            missing.append(beyond(values, limit))
        elif limit.dtype.kind in "iuf":
            limit = limit.astype(stored.dtype) if stored.dtype.kind == "f" else limit
            missing.append(beyond(*(_decoded(one, attrs, PACKING[2:]) for one in (stored, limit))))
    if not np.any(missing):
        return values
    return np.where(np.any(missing, axis=0), np.float32(np.nan), values)


def _decoded(stored: NDArray[Any], attrs: Mapping[str, Any], keys: tuple[str, ...]) -> NDArray[Any]:
    if not (packing := {key: attrs[key] for key in keys if key in attrs}):
        return stored
    # xarray gives the values the type of these, which cuts off fractions if it is an integer.
    for key in packing.keys() & {"scale_factor", "add_offset"}:
        packing[key] = packing[key] * 1.0
    packed = xr.Dataset({"values": ([f"axis{n}" for n in range(stored.ndim)], stored, packing)})
    return xr.decode_cf(packed)["values"].values
