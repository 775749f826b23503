"""The last stretch of a recording, kept in bounded memory and turned into the live pictures."""

import math
from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fishlidar.calibration import anode_current
from fishlidar.core.arrays import Floats, Times
from fishlidar.core.outlines import Outlines
from fishlidar.core.profile import InstrumentProfile
from fishlidar.core.settings import Settings
from fishlidar.core.variables import Kind, Quality
from fishlidar.core.waveforms import profile_of
from fishlidar.display import _style
from fishlidar.display._overview import (
    depth_edges,
    log_signal,
    pool_maximum,
    pool_mean,
    pulses_per_column,
)
from fishlidar.display.pages._page import SIGNAL_STEP, SNR_LEVELS, lowest_signal, pack, to_levels
from fishlidar.formats import kind_name

if TYPE_CHECKING:
    from fishlidar.survey import FlightLines

# 30 s at 30 Hz. Faster lasers put more pulses in a column, up to a limit.
_COLUMNS, _COLUMN_S, _MAX_PULSES_PER_COLUMN = 900, 1 / 30, 40
_MAX_ROWS, _WAVEFORM_POINTS = 120, 1000
_MAX_TRACK_POINTS, _MAX_DETECTIONS, _MAX_SCHOOLS, _MAX_GAPS = 2000, 1000, 5000, 30
_RATE_FROM_PULSES = 300


class _Recent:
    """The latest rows of a (pulse, value) table, by flight-wide pulse number."""

    def __init__(self, width: int) -> None:
        self._pulse = np.full(_COLUMNS * _MAX_PULSES_PER_COLUMN, -1)
        self._values = np.zeros((len(self._pulse), width), np.float32)
        self.stop = 0

    def put(self, first: int, values: Floats) -> None:
        self.stop = first + len(values)
        pulses = np.arange(first, self.stop)[-len(self._pulse) :]
        slots = pulses % len(self._pulse)
        self._pulse[slots], self._values[slots] = pulses, values[-len(self._pulse) :]

    def get(self, pulses: range) -> Floats:
        """NaN for pulses that never came."""
        wanted = np.arange(pulses.start, pulses.stop)
        slots = wanted % len(self._pulse)
        values = self._values[slots]
        values[(self._pulse[slots] != wanted) | (wanted < 0)] = np.nan
        return values


class History:
    def __init__(self, settings: Settings, plan: "FlightLines | None" = None) -> None:
        self._settings, self._plan = settings, plan
        self._images: dict[str, _Recent] = {}
        self._lines = _Recent(3)
        self._top = self._row_m = 0.0
        self._channel = ""
        self._times: Times = np.empty(0, "M8[ns]")
        self._newest: tuple[xr.Dataset, float] | None = None
        self._detections: deque[dict[str, Any]] = deque(maxlen=_MAX_DETECTIONS)
        self._schools: deque[tuple[float, float]] = deque(maxlen=_MAX_SCHOOLS)
        self._gaps: deque[int] = deque(maxlen=_MAX_GAPS)
        self._track: list[tuple[float, float]] = []
        self._track_step_deg = 2e-4
        self._position: tuple[float, float] | None = None

    def add_waveforms(self, waveforms: xr.Dataset, first_pulse: int) -> None:
        from fishlidar.processing import range_gate

        if not waveforms.sizes["pulse"]:
            return
        self._follow(waveforms["longitude"].values[-1], waveforms["latitude"].values[-1])
        self._times = np.concatenate([self._times, waveforms["time"].values])[-_RATE_FROM_PULSES:]
        echogram = range_gate(waveforms, self._settings)
        self._channel = echogram.attrs["searched_channel"]
        self._put_image("signal", first_pulse, echogram["signal"].sel(channel=self._channel))
        self._newest = waveforms, float(echogram["surface_sample"][-1])

    def add_results(self, piece: xr.Dataset) -> None:
        if piece.sizes["pulse"]:
            first = int(piece.attrs["first_pulse"])
            self._put_image("snr", first, piece["preview_snr"])
            lines = [piece[name].values for name in ("alpha", "bottom_depth", "penetration_depth")]
            self._lines.put(first, np.column_stack(lines))
            after_gap = np.flatnonzero(piece["quality"].values & Quality.AFTER_GAP)
            self._gaps.extend((first + after_gap).tolist())
        sides = ("first_pulse", "last_pulse", "top", "bottom")
        names = ("kind", "longitude", "latitude", *sides)
        columns = (_listed(piece[f"detection_{name}"].values, 5) for name in names)
        for outline, kind, longitude, latitude, *box in zip(Outlines(piece), *columns, strict=True):
            look = {"kind": kind_name(kind), "shape": outline.shape()}
            self._detections.append(dict(zip(sides, box, strict=True)) | look)
            if kind == Kind.SCHOOL and latitude is not None:
                self._schools.append((longitude, latitude))

    def pictures(self) -> dict[str, Any] | None:
        """All that the page draws, ready for JSON."""
        if self._newest is None:
            return None
        interval = self._pulse_interval_s()
        size = int(np.clip(round(_COLUMN_S / interval), 1, _MAX_PULSES_PER_COLUMN))
        newest = self._images["signal"].stop
        # Columns keep their pulses as the picture scrolls, so that it does not shimmer.
        stop = math.ceil(newest / size) * size
        shown = range(stop - _COLUMNS * size, stop)
        signal = log_signal(pool_maximum(self._images["signal"].get(shown), size))
        snr = np.full_like(signal, np.nan)
        if "snr" in self._images:
            snr = pool_maximum(self._images["snr"].get(shown), size)
        limits = _style.signal_limits(signal)
        levels = lowest_signal(limits), SIGNAL_STEP
        alpha, bottom, penetration = pool_mean(self._lines.get(shown), size).T
        return {
            "newest": newest,
            "searched": self._lines.stop,
            "interval": interval,
            "channel": self._channel,
            "grid": {"first": shown.start, "pulses": size, "columns": _COLUMNS}
            | {"rows": signal.shape[1], "top": self._top, "height": self._row_m},
            "signal": pack(to_levels(signal.T, *levels).tobytes()),
            "signalLevels": levels,
            "signalLimits": limits,
            "snr": pack(to_levels(snr.T, *SNR_LEVELS).tobytes()),
            "snrLevels": SNR_LEVELS,
            "alpha": _listed(alpha, 4),
            "bottom": _listed(bottom, 1),
            "penetration": _listed(penetration, 1),
            "detections": [box for box in self._detections if box["last_pulse"] >= shown.start],
            "gaps": list(self._gaps),
            "schools": list(self._schools),
            "track": [*self._track, *([self._position] if self._position else [])],
            "hasFix": self._position is not None,
            "offLine": self._off_line(),
            "waveform": self._waveform(*self._newest),
        }

    def _off_line(self) -> str:
        if not (self._plan and self._position):
            return ""
        earlier = (place for place in reversed(self._track) if place != self._position)
        return self._plan.guidance(self._position, next(earlier, None))

    def _put_image(self, name: str, first: int, image: xr.DataArray) -> None:
        gates = math.ceil(image.sizes["depth"] / _MAX_ROWS)
        self._top, gate = depth_edges(image)
        self._row_m = gate * gates
        values = pool_maximum(image.transpose("pulse", "depth").values, gates, axis=1)
        if name not in self._images:
            self._images[name] = _Recent(values.shape[1])
        self._images[name].put(first, values)

    def _pulse_interval_s(self) -> float:
        steps = np.diff(self._times) / np.timedelta64(1, "s")
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else _COLUMN_S

    def _follow(self, longitude: float, latitude: float) -> None:
        """Add a position to the track, which is thinned as it grows."""
        if not np.isfinite([longitude, latitude]).all() or longitude == latitude == 0:
            self._position = None
            return
        if self._track:
            longitude += 360 * round((self._track[-1][0] - longitude) / 360)
        self._position = round(float(longitude), 5), round(float(latitude), 5)
        if not self._track or math.dist(self._position, self._track[-1]) > self._track_step_deg:
            self._track.append(self._position)
        if len(self._track) > _MAX_TRACK_POINTS:
            self._track = self._track[::2]
            self._track_step_deg *= 2

    def _waveform(self, waveforms: xr.Dataset, surface_sample: float) -> dict[str, Any]:
        profile = self._settings.profile or profile_of(waveforms)
        sample_ns = float(waveforms["sample_interval"]) * 1e9
        size = pulses_per_column(waveforms.sizes["sample"], _WAVEFORM_POINTS)
        channels = {}
        for index, name in enumerate(waveforms["channel"].values.tolist()):
            used = _percent_of_range(waveforms.isel(pulse=-1, channel=index), profile, name)
            channels[name] = _listed(pool_maximum(used, size), 1)
        return {
            "step": sample_ns * size,
            "surface": None if math.isnan(surface_sample) else surface_sample * sample_ns,
            "channels": list(channels.items()),
        }


def _percent_of_range(record: xr.Dataset, profile: InstrumentProfile, channel: str) -> Floats:
    """0 at the digitizer's dark end and 100 where it clips, whichever way its codes run."""
    ends = np.array([record["clip_low"], record["clip_high"]], float)
    volts = ends * record["code_step"].item() + record["code_zero"].item()
    dark, bright = ends[np.argsort(anode_current(profile, profile.channel(channel), volts))]
    return 100 * (record["codes"].values - dark) / (bright - dark)


def _listed(values: Floats, decimals: int) -> list[Any]:
    """JSON has no NaN."""
    rounded = values.astype(float).round(decimals).tolist()
    return [value if math.isfinite(value) else None for value in rounded]
