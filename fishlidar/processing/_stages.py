"""The processing stages one at a time, from Dataset to Dataset, for data that fits in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Times
from fishlidar.core.cells import profiles_at
from fishlidar.core.errors import InputError
from fishlidar.core.settings import Settings
from fishlidar.core.variables import UNKNOWN_COUNT, VARIABLES, Quality, attributes
from fishlidar.core.waveforms import profile_of
from fishlidar.processing._channels import Channels
from fishlidar.processing._column import WaterColumn
from fishlidar.processing._echogram import make_echogram
from fishlidar.processing._floor import FLOOR_VARIABLES, Floor
from fishlidar.processing._gating import Gated, gate_pulses
from fishlidar.processing._geometry import gate_centres
from fishlidar.processing._grid import Grid
from fishlidar.processing._receiver import Receiver
from fishlidar.processing._runs import split_runs

_FEWEST_GATES = 8
_PROFILES = ("transmission", "transmission_error")
_OF_ATTENUATION = ("alpha", "alpha_error", "alpha_measured", *_PROFILES, "water_backscatter")


def range_gate(waveforms: xr.Dataset, settings: Settings | None = None) -> xr.Dataset:
    """Find the surface in each record, and average the return in gates of depth below it.

    The background and the beam's spreading are removed, as in the lidar equation of Lo, Hunter and
    Churnside (1999). Pulses that met land or cloud are flagged.

    Parameters
    ----------
    waveforms : xarray.Dataset
        From `open_waveforms`, `waveforms_from_array` or the simulator.
    settings : Settings, optional
        The gates, the navigation and the profile are taken from it.

    Returns
    -------
    xarray.Dataset
        The echogram: `signal` on (pulse, channel, depth) in amperes, or in a linear input's own
        unit, with each pulse's position, distance and `quality`.
    """
    if not waveforms.sizes["pulse"]:
        raise InputError(f"{waveforms.attrs.get('source') or 'the waveforms'}: there are no pulses")
    settings = settings or Settings()
    receiver = Receiver.of(waveforms, settings)
    gated = gate_pulses(waveforms, receiver, settings)
    gaps = np.flatnonzero(np.asarray(waveforms.variables.get("given_gap", False))).tolist()
    pieces = [
        (gated[first:stop], first) for first, stop in pairwise(sorted({0, *gaps, len(gated)}))
    ]
    runs = [
        make_echogram(Gated.join(parts), receiver, grid, settings)
        for parts, grid in split_runs(pieces, settings, receiver.profile.pulse_rate_hz)
    ]
    for run in runs[1:]:
        run["quality"].values[0] |= int(Quality.AFTER_GAP)
    echogram = xr.concat(runs, "pulse") if len(runs) > 1 else runs[0]
    distance = np.cumsum(echogram["spacing"].values, dtype=float)
    return echogram.assign(distance=("pulse", distance, attributes("distance")))


def find_bottom(echogram: xr.Dataset, settings: Settings | None = None) -> xr.Dataset:
    """Find the sea floor under the pulses that `quality` does not rule out.

    Parameters
    ----------
    echogram : xarray.Dataset
        From `range_gate`. It may have been cut in pulse, depth or channel, or joined to others
        with `xarray.concat`.
    settings : Settings, optional
        Its `water` table, which may name a chart.

    Returns
    -------
    xarray.Dataset
        The echogram with a new `bottom_depth` and `water_depth` in metres, and `bottom_confidence`.
    """

    def measure(run: xr.Dataset, grid: Grid, settings: Settings) -> dict[str, Any]:
        channels = Channels.of(run, grid)
        return Floor.of(channels, settings.water).along_track(channels, slice(0, run["time"].size))

    return _with(measure, echogram.drop_vars(FLOOR_VARIABLES, errors="ignore"), settings)


def estimate_attenuation(echogram: xr.Dataset, settings: Settings | None = None) -> xr.Dataset:
    """Measure the attenuation of the water above the sea floor.

    Parameters
    ----------
    echogram : xarray.Dataset
        From `find_bottom`, or with a `bottom_depth` of your own. If it has none, the floor is found
        first. It may have been cut or joined.
    settings : Settings, optional
        Its `water` table, and the threshold that defines the penetration depth.

    Returns
    -------
    xarray.Dataset
        The echogram with a new `alpha` and `alpha_error` per metre, `penetration_depth` in metres,
        their flags in `quality`, and the floor's variables. On (pulse, depth) it has the two-way
        `transmission`, its error, and `water_backscatter`.
    """

    def measure(run: xr.Dataset, grid: Grid, settings: Settings) -> dict[str, Any]:
        water = WaterColumn.of(run, grid, settings)
        cell = np.arange(run["time"].size) // grid.cell_pulses
        profiles = {name: one[cell] for name, one in water.profiles(slice(None)).items()}
        return profiles | water.along_track(slice(0, len(cell)), settings.detection.threshold)

    return _with(measure, echogram.drop_vars(_OF_ATTENUATION, errors="ignore"), settings)


def _with(
    measure: Callable[[xr.Dataset, Grid, Settings], dict[str, Any]],
    echogram: xr.Dataset,
    settings: Settings | None,
) -> xr.Dataset:
    """The echogram with the variables that are measured of each of its runs."""
    whole, receiver, settings = prepared(echogram, settings or Settings())
    found = [measure(run.dataset, grid, settings) for run, grid in echogram_runs(whole, settings)]
    calibrated = (
        receiver.profile.channel(whole.searched_channel).system_constant_a_m3_sr is not None
    )
    added = {}
    for name in found[0]:
        values = np.concatenate([run[name] for run in found])
        if values.ndim > 1:
            values = values[:, -echogram.sizes["depth"] :]
        stated = attributes(name, calibrated=calibrated, linear=bool(whole.attrs.get("linear")))
        added[name] = ("pulse", "depth")[: values.ndim], values, stated
    return echogram.assign(added)


def _as_profiles(echogram: xr.Dataset, name: str) -> xr.Dataset:
    """With a variable that a user may have set as a value for each pulse and depth."""
    given, sizes = echogram[name].variable, {dim: echogram.sizes[dim] for dim in ("pulse", "depth")}
    if "cell" in given.dims:
        given = xr.Variable([*sizes], profiles_at(echogram, name, np.arange(sizes["pulse"])))
    if set(given.dims) - set(sizes) or given.dtype.kind not in "fiu":
        raise InputError(f"the echogram's {name} must be numbers on depth, or on pulse and depth")
    if given.dims == ("depth",) and given.isnull().all():
        raise InputError(
            f"the echogram's {name} has no value at its gates; put yours on them first, with"
            ' .interp(depth=echogram["depth"])'
        )
    if ((given < 0) | (name == "transmission") & ((given == 0) | (given > 1))).any():
        bounds = "above 0 and at most 1" if name == "transmission" else "0 or more"
        raise InputError(f"the echogram's {name} must be {bounds}; NaN stands for unknown")
    return echogram.assign({name: given.set_dims(sizes).astype(np.float32)})


def _by_pulse(given: xr.DataArray, pulses: int) -> xr.Variable:
    """A variable that a user may have set, as a value for each pulse."""
    if set(given.dims) - {"pulse"} or given.dtype.kind not in "fiu":
        raise InputError(f"the echogram's {given.name} must be a number, or one for each pulse")
    values = np.broadcast_to(given.values, pulses).astype(np.float32)
    if len(wrong := values[(values < 0) | np.isinf(values)]):
        raise InputError(
            f"the echogram's {given.name} holds {wrong[0]:g}, but must be finite and not negative;"
            " NaN stands for none"
        )
    return xr.Variable("pulse", values)


def prepared(echogram: xr.Dataset, settings: Settings) -> tuple[xr.Dataset, Receiver, Settings]:
    """An echogram as the stages need it, whatever was selected of it, and settings that fit it."""
    needed = {"signal", "quality", "time", "depth", "channel", "spacing", "source_pulse"}
    if (
        missing := sorted(needed - {*echogram.variables})
        or "instrument_profile" not in echogram.attrs
    ):
        lacks = ", ".join(missing) if isinstance(missing, list) else "its attributes"
        raise InputError(f"this is not an echogram from range_gate: it lacks {lacks}")
    if not echogram.sizes.get("pulse"):
        raise InputError("the echogram has no pulses; select a range of them, with a slice")
    depth = np.atleast_1d(echogram["depth"].values)
    gate_m = float(np.round(depth[1] - depth[0], 6)) if len(depth) > 1 else np.nan
    if len(depth) < _FEWEST_GATES or not np.allclose(np.diff(depth), gate_m) or gate_m <= 0:
        raise InputError(
            f"the echogram needs {_FEWEST_GATES} or more even gates, in order of depth"
        )
    above = (depth[0] - gate_m / 2) / gate_m
    if not np.isclose(above, round(above), atol=1e-3):
        raise InputError(
            "the echogram's gates were thinned out; use gating.gate_m for coarser ones"
        )
    if "channel" not in echogram.dims:
        by_channel = [
            name for name, one in VARIABLES.items() if "channel" in one.dims and name in echogram
        ]
        echogram = echogram.drop_vars([*by_channel, "channel"]).assign(
            echogram[by_channel].expand_dims("channel")
        )
    echogram = echogram.transpose("pulse", "channel", "depth", ...)
    gating = settings.gating.model_copy(
        update={"gate_m": gate_m, "max_depth_m": float(depth[-1] + gate_m / 2)}
    )
    detection = settings.detection
    if round(above):
        # What was cut off above is unknown, and is not searched.
        echogram = echogram.reindex(
            depth=gate_centres(gating), method="nearest", tolerance=gate_m / 4
        )
        top = max(detection.min_depth_m, round(above) * gate_m)
        detection = detection.model_copy(update={"min_depth_m": top})
    settings = settings.model_copy(
        update={"gating": gating, "detection": detection, "profile": profile_of(echogram)}
    )
    receiver = Receiver.of(echogram, settings)
    for name in {"alpha", "alpha_error", "bottom_depth", "water_depth"} & {*echogram.variables}:
        echogram = echogram.assign({name: _by_pulse(echogram[name], echogram.sizes["pulse"])})
    flags = _by_pulse(echogram["quality"], echogram.sizes["pulse"]).fillna(int(Quality.BLANK))
    echogram = echogram.assign(quality=flags.astype("i4"))
    if echogram["source_pulse"].isnull().any():
        raise InputError(
            'blank only the signal, as in assign(signal=echogram["signal"].where(...))'
        )
    steps = np.diff(np.broadcast_to(echogram.get("distance", 0), flags.shape), prepend=np.nan)
    if (steps > 1.5 * echogram["spacing"].values).mean() > 1 / 3:
        raise InputError("the echogram's pulses were thinned out; thin the waveforms instead")
    for name in {*_PROFILES} & {*echogram.variables}:
        echogram = _as_profiles(echogram, name)
    # A detections file lacks some of these, and so does an echogram of the first release.
    absent = {"given_spacing": np.nan, "position_error": np.nan, "missed_before": UNKNOWN_COUNT}
    absent |= dict.fromkeys(["resolution", "background_error", "clipped_depth"], 0)
    for name in absent.keys() - echogram.keys():
        dims, dtype = VARIABLES[name].dims, VARIABLES[name].dtype
        filled = np.full([echogram.sizes[dim] for dim in dims], absent[name], dtype)
        echogram = echogram.assign({name: (dims, filled)})
    searched = receiver.channels[receiver.searched]
    return echogram.assign_attrs(searched_channel=searched), receiver, settings


@dataclass(frozen=True)
class EchogramPulses:
    """An echogram as pulses that can be cut into runs and blocks."""

    dataset: xr.Dataset

    @property
    def time(self) -> Times:
        return self.dataset["time"].values

    @property
    def given_spacing(self) -> Floats:
        return self.dataset["given_spacing"].values

    def __len__(self) -> int:
        return self.dataset.sizes["pulse"]

    def __getitem__(self, pulses: slice) -> Self:
        return type(self)(self.dataset.isel(pulse=pulses))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(xr.concat([part.dataset for part in parts], "pulse", data_vars="minimal"))


def echogram_runs(
    echogram: xr.Dataset, settings: Settings
) -> Iterator[tuple[EchogramPulses, Grid]]:
    """An echogram's runs. It may have been cut up or joined since `range_gate` made it."""
    whole = EchogramPulses(echogram)
    # Without a clock, only the pulses' numbers tell where two echograms were joined.
    joined = np.isnat(whole.time) & (np.diff(echogram["source_pulse"].values, prepend=-1) != 1)
    joined &= np.isnat(whole.time).all()
    breaks = np.flatnonzero(joined | (echogram["quality"].values & Quality.AFTER_GAP != 0))
    pieces = pairwise(sorted({0, *breaks.tolist(), len(whole)}))
    batches = [(whole[first:stop], first) for first, stop in pieces]
    for parts, grid in split_runs(batches, settings, profile_of(echogram).pulse_rate_hz):
        yield EchogramPulses.join(parts), grid
