"""Echo integration: backscatter summed over depth and averaged along the track, cell by cell."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array

from fishlidar.core.arrays import Floats, Ints
from fishlidar.survey.track._effort import Effort

CELL_COLUMNS = ["interval", "top_m", "bottom_m", "searched_m", "school_echo", "excess_m"]
CELL_COLUMNS += ["excess_echo"]


def integrate_echoes(
    flight: xr.Dataset, effort: Effort, schools: pd.DataFrame, layer_m: float
) -> pd.DataFrame:
    """One row for each interval and layer in which any echo was measured.

    `school_echo` holds the detected schools. `excess_echo` holds all the return above the water's
    own, down to the penetration depth: below it, removing attenuation only magnifies noise.
    """
    depth = flight["depth"].values.astype(float)
    half_gate = depth[0]
    edges = np.arange(np.ceil((depth[-1] + half_gate) / layer_m - 1e-6) + 1) * layer_m
    gate_in_layer = _overlap(depth - half_gate, depth + half_gate, edges)

    first, last = flight["cell_first_pulse"].values, flight["cell_last_pulse"].values
    cells = _metres_by_interval(effort, first, last)
    # An echo is a mean over the track on which the attenuation is known.
    metres = effort.intervals["echo_effort_km"].replace(0, np.nan).to_numpy()[:, None] * 1e3
    searched = cells @ np.isfinite(flight["detection_limit"].values) @ gate_in_layer / metres
    excess = flight["cell_excess"].values
    known = np.isfinite(excess)
    with np.errstate(invalid="ignore"):
        mean_excess = (cells @ np.where(known, excess, 0)) / (cells @ known)
    mean_excess[depth > effort.intervals["penetration_m"].to_numpy()[:, None]] = np.nan
    measured_m = np.isfinite(mean_excess) @ gate_in_layer

    schools = schools.dropna(subset="section_echo")
    top, bottom = schools["top_m"].to_numpy(), schools["bottom_m"].to_numpy()
    in_layer = _overlap(top, np.maximum(bottom, top + half_gate), edges)
    spans = schools["first_pulse"].to_numpy(), schools["last_pulse"].to_numpy()
    per_metre = (schools["section_echo"] * schools["on_effort"]).to_numpy() / effort.within(*spans)
    in_layer *= (per_metre / in_layer.sum(axis=1))[:, None]
    school_echo = _metres_by_interval(effort, *spans) @ in_layer / metres

    interval, layer = np.nonzero((searched > 0) | (abs(school_echo) > 0) | (measured_m > 0))
    excess_echo = np.where(measured_m > 0, np.nan_to_num(mean_excess) @ gate_in_layer, np.nan)
    values = (one[interval, layer] for one in (searched, school_echo, measured_m, excess_echo))
    columns = interval, edges[layer], edges[layer + 1], *values
    return pd.DataFrame(dict(zip(CELL_COLUMNS, columns, strict=True)))


def _overlap(top: Floats, bottom: Floats, edges: Floats) -> Floats:
    """Metres of each span that lie in each layer."""
    return np.diff(np.clip(edges, top[:, None], bottom[:, None]))


def _metres_by_interval(effort: Effort, first: Ints, last: Ints) -> csr_array:
    """Effort that each run of pulses has in each interval, as (interval, run)."""
    lengths = last - first + 1
    run = np.repeat(np.arange(len(first)), lengths)
    pulse = first[run] + np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]
    counted = effort.metres[pulse] > 0
    run, pulse = run[counted], pulse[counted]
    shape = (len(effort.intervals), len(first))
    return csr_array((effort.metres[pulse], (effort.interval[pulse], run)), shape)
