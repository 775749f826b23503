"""Everything that is computed from one block of pulses and its neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core.settings import Settings
from fishlidar.detection import (
    HIT,
    Hits,
    MatchedSearch,
    layer_hits,
    pulse_snr,
    summarise_pulses,
    threshold_hits,
    threshold_limit,
)
from fishlidar.formats import packings
from fishlidar.processing import Grid, Receiver, Sea

_COPIED = (
    *("time", "latitude", "longitude", "source_file", "source_pulse"),
    *("missed_before", "spacing", "surface_sample", "slant_range"),
)
# Of each pulse's peak: where the preview's logarithm stops.
_FAINTEST_SHARE = 1e-6


@dataclass(frozen=True)
class Block:
    """Results for whole cells of a run. Pulses, columns and cells count from the run's start."""

    first_pulse: int
    # Variables of the detections file that lie along `pulse` or `cell`.
    variables: dict[str, NDArray[Any]]
    hits: Hits
    layer_hits: Hits

    def __len__(self) -> int:
        return len(self.variables["time"])


def analyse_block(
    echogram: xr.Dataset,
    offset: int,
    core: slice,
    receiver: Receiver,
    grid: Grid,
    settings: Settings,
    keep_echogram: bool,
) -> Block:
    """Analyse the pulses `core` of a run, given its `echogram` from pulse `offset` on."""
    sea, detection = Sea.of(echogram, grid), settings.detection
    pulses = slice(core.start - offset, core.stop - offset)
    cells = range(pulses.start // grid.cell_pulses, -(-pulses.stop // grid.cell_pulses))
    snr = pulse_snr(sea, pulses)
    if detection.method == "matched":
        search = MatchedSearch(sea, detection)
        hits, limit = search.hits(cells), search.limit()
        layers = layer_hits(sea, cells, detection.min_depth_m)
    else:
        hits, limit = threshold_hits(sea, snr, cells, detection), threshold_limit(sea, detection)
        layers = np.zeros(0, HIT)
    hits["column"] += offset // grid.stack
    layers["column"] += offset // grid.cell_pulses

    variables = {name: echogram[name].values[pulses].copy() for name in _COPIED}
    variables |= sea.along_track(echogram["quality"].values, pulses, detection.threshold)
    top = int(np.searchsorted(sea.depth, detection.min_depth_m))
    variables["peak_snr"], variables["hit_gates"] = summarise_pulses(
        snr, top, sea.clear_of_bottom(variables["bottom_depth"]), detection.threshold
    )
    variables |= _cell_variables(sea, cells, top, limit)
    signal = sea.signal[pulses]
    faintest = _FAINTEST_SHARE * np.fmax.reduce(np.abs(signal), axis=1, keepdims=True)
    variables["preview_signal"] = np.log10(np.maximum(signal, np.maximum(faintest, 1e-37)))
    variables["preview_snr"] = snr
    for name, packing in packings(receiver.brightest_a).items():
        variables[name] = packing.pack(variables[name])
    if keep_echogram:
        variables["signal"], variables["snr"] = echogram["signal"].values[pulses].copy(), snr
        if sea.backscatter_per_ampere is not None:
            cell = np.arange(pulses.start, pulses.stop) // grid.cell_pulses
            variables["backscatter"] = sea.signal[pulses] * sea.to_backscatter[cell]
    return Block(core.start, variables, hits, layers)


def _cell_variables(sea: Sea, cells: range, top: int, limit: NDArray[Any]) -> dict[str, Any]:
    part, water = slice(cells.start, cells.stop), sea.water
    gates = np.arange(len(sea.depth))
    searched = (gates >= top) & (gates < sea.clear_of_bottom(sea.cell_bottom[part])[:, None])
    searched &= ~np.isnan(water.cell_mean[part])
    excess = (water.cell_mean[part] - water.level[part]) * sea.to_backscatter[part]
    return {
        "cell_excess": np.where(searched, excess, np.nan).astype("f4"),
        "detection_limit": np.where(searched, limit[part], np.nan).astype("f4"),
    }
