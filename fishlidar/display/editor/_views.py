"""What the editor's page asks to see: a stretch of the flight, one pulse, and every target."""

import json
import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
from pydantic import Field

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.errors import InputError
from fishlidar.core.model import Model
from fishlidar.core.outlines import Outlines, take_detections
from fishlidar.core.variables import CANDIDATES, Kind
from fishlidar.core.waveforms import profile_of
from fishlidar.display import _style
from fishlidar.display._overview import (
    Columns,
    decades_lost,
    depth_edges,
    log_signal,
    pool_maximum,
    pool_mean,
    pulses_per_column,
    read_pooled,
)
from fishlidar.display.pages._closeups import Closeups
from fishlidar.display.pages._page import pack
from fishlidar.display.pages._track import band_shapes, packed_series, targets_json
from fishlidar.formats import kind_name
from fishlidar.review import REDRAWN, Editing

RATIO, CORRECTED = "/", "*"
# A wider view is drawn from the detections file alone, and has no rejected candidates.
_MOST_READ = 8000
# The widest views are pooled from tiles, which are themselves pooled by this much and kept.
_COARSE, _TILE = 32, 16384
_MOST_ROWS, _MOST_SAMPLES = 480, 4000
_LIT_DEVIATIONS = 3.0
_PREVIEWS = ("preview_signal", "preview_snr")


class Wanted(Model):
    first: float = Field(ge=0, le=2**31)
    end: float = Field(gt=0, le=2**31)
    pixels: int = Field(ge=1, le=10_000)
    # A channel's name, `RATIO` or `CORRECTED`.
    quantity: str
    candidates: bool = False
    chosen: tuple[int, ...] = Field((), max_length=1000)


class WantedCloseups(Model):
    rows: tuple[int, ...] = Field(max_length=1000)
    # Whether to read the other channels from the inputs.
    channels: bool = False


class Views:
    def __init__(self, editing: Editing) -> None:
        self._editing, self._flight = editing, editing.reviewer.flight
        self._measurer, self._pulses = editing.reviewer.measurer, self._flight.sizes["pulse"]
        self._searched = self._flight.attrs["searched_channel"]
        channels = profile_of(self._flight).channels
        self._polarised = {one.polarisation: one.name for one in reversed(channels)}
        self.quantities = {one.name: f"{one.name} channel" for one in channels}
        self.quantities[CORRECTED] = _style.CORRECTED.lower()
        if {"co", "cross"} <= self._polarised.keys():
            self.quantities[RATIO] = "cross over co"
        self._tile, self._search = cache(self._pooled_tile), lru_cache(32)(self._search_again)

    def prepare(self) -> None:
        """Do, ahead of the page's asking, what would keep it waiting."""
        self._measurer.signals.from_inputs(slice(0, 1))
        for start in range(0, self._pulses if self._pulses > _TILE else 0, _TILE):
            self._tile(start)

    def view(self, wanted: Wanted) -> dict[str, Any]:
        """As `TrackView` in track.js takes it."""
        if wanted.quantity not in self.quantities:
            raise InputError(f"there is no channel '{wanted.quantity}'")
        size = pulses_per_column(math.ceil(wanted.end - wanted.first), wanted.pixels)
        size = size if size < _COARSE else math.ceil(size / _COARSE) * _COARSE
        first = min(int(wanted.first), self._pulses - 1) // size * size
        stop = min(math.ceil(max(wanted.end, first + 1) / size) * size, self._pulses)
        pulses = slice(first, stop)
        preview, snr = self._previews(pulses, size)
        signal, shown = self._quantity(wanted.quantity, pulses, size, preview)
        gates, (top, gate) = math.ceil(snr.shape[1] / _MOST_ROWS), depth_edges(self._flight)
        signal, snr = (pool_maximum(one, gates, axis=1) for one in (signal, snr))
        flight = self._editing.outcome.flight.isel(pulse=pulses)
        place = {
            name: float(flight[name][(stop - first) // 2]) for name in ("longitude", "latitude")
        }
        return {
            **{"first": first, "pulses": size, "columns": len(snr), "rows": snr.shape[1]},
            **{"top": top, "height": gates * gate, "shown": shown},
            "signal": _packed(signal),
            "snr": _packed(snr),
            "series": packed_series(Columns.of(flight, size)),
            "bands": band_shapes(flight),
            "middle": {name: value for name, value in place.items() if math.isfinite(value)},
            **self._targets(pulses, wanted.chosen),
            "candidates": self._candidates(pulses) if wanted.candidates else [],
        }

    def _previews(self, pulses: slice, size: int) -> list[Floats]:
        if size < _COARSE:
            return [read_pooled(self._flight[name][pulses], size) for name in _PREVIEWS]
        starts = range(pulses.start // _TILE * _TILE, pulses.stop, _TILE)
        within = slice(
            (pulses.start - starts[0]) // _COARSE, -((starts[0] - pulses.stop) // _COARSE)
        )
        tiles = zip(*map(self._tile, starts), strict=True)
        return [pool_maximum(np.concatenate(one)[within], size // _COARSE) for one in tiles]

    def _pooled_tile(self, start: int) -> list[Floats]:
        return [read_pooled(self._flight[n][start : start + _TILE], _COARSE) for n in _PREVIEWS]

    def _quantity(
        self, quantity: str, pulses: slice, size: int, preview: Floats
    ) -> tuple[Floats, dict[str, Any]]:
        """The upper picture, and what it shows. The searched channel's is always to be had."""
        if quantity == CORRECTED:
            lost = decades_lost(self._editing.outcome.flight, pulses, size)
            return preview + lost, {"name": _style.CORRECTED, "isLog": True}
        needed = (
            [self._polarised[one] for one in ("cross", "co")] if quantity == RATIO else [quantity]
        )
        image, remark = preview, ""
        if quantity != self._searched and pulses.stop - pulses.start > _MOST_READ:
            remark = f"Zoom in to see {self.quantities[quantity]}."
        elif quantity != self._searched:
            signal = self._measurer.signals.echogram(pulses)["signal"]
            if not set(needed) <= set(signal["channel"].values):
                remark = f"To see {self.quantities[quantity]}, give the recordings with --inputs."
            elif quantity == RATIO:
                cross, co = (pool_mean(signal.sel(channel=one).values, size) for one in needed)
                ratio = np.divide(
                    cross, co, out=np.full_like(co, np.nan), where=_is_lit(cross) & _is_lit(co)
                )
                return ratio, {"name": "cross over co", "isLog": False}
            else:
                image = log_signal(pool_maximum(signal.sel(channel=quantity).values, size))
        name = self._searched if remark else quantity
        return image, {"name": name, "isLog": True, "remark": remark}

    def _targets(self, pulses: slice, chosen: tuple[int, ...]) -> dict[str, Any]:
        """Those in view, the best schools first; and the chosen ones wherever they are."""
        outcome = self._editing.outcome
        first, last, kind, score = (
            outcome.judged[f"detection_{name}"].values
            for name in ("first_pulse", "last_pulse", "kind", "score")
        )
        shown = (last >= pulses.start) & (first < pulses.stop) & (outcome.removed != REDRAWN)
        ranked = np.lexsort((-np.nan_to_num(score, nan=np.inf), kind != Kind.SCHOOL))
        rows = ranked[shown[ranked]][: _style.MAX_OUTLINES].tolist()
        rows += [row for row in dict.fromkeys(chosen) if 0 <= row < len(kind) and row not in rows]
        table = targets_json(take_detections(outcome.judged, np.array(rows, int)))
        return {"targets": json.loads(table), "targetCount": int(shown.sum())}

    def _candidates(self, pulses: slice) -> list[dict[str, Any]] | None:
        """What the detector's rules rejected; None in a view too wide for them."""
        if pulses.stop - pulses.start > _MOST_READ:
            return None
        if "candidate" in self._flight.dims:
            found = [self._flight[list(CANDIDATES)].to_dataframe()]
        else:
            step = _MOST_READ // 4
            found = [
                self._search(at, step)
                for at in range(pulses.start // step * step, pulses.stop, step)
            ]
        return [
            {"first_pulse": first, "last_pulse": last, "top_m": top, "bottom_m": bottom}
            | {"kind": kind_name(kind), "snr": round(snr, 1) if math.isfinite(snr) else None}
            | {"reason": reason}
            for table in found
            for kind, first, last, top, bottom, snr, reason in table[list(CANDIDATES)].itertuples(
                False
            )
            if last >= pulses.start and first < pulses.stop
        ]

    def _search_again(self, start: int, count: int) -> Any:
        from fishlidar.pipeline import detect

        signals, window = self._measurer.signals, self._measurer.around(start, start + count - 1)
        found = detect(
            signals.echogram(window), signals.settings.with_detection(keep_rejected=True)
        )
        table = found[list(CANDIDATES)].to_dataframe()
        table[["candidate_first_pulse", "candidate_last_pulse"]] += window.start
        return table[table["candidate_first_pulse"].between(start, start + count - 1)]

    def waveform(self, pulse: int) -> dict[str, Any]:
        """The pulse's record, or without the inputs its gates."""
        if not 0 <= pulse < self._pulses:
            raise InputError(f"there is no pulse {pulse}")
        record = self._measurer.signals.waveform(pulse)
        stored = {self._searched: 10 ** self._flight["preview_signal"].variable[pulse].values}
        depth, channels = record or (self._flight["depth"].values, stored)
        step = math.ceil(len(depth) / _MOST_SAMPLES)
        return {
            "isRecord": record is not None,
            "depth": _packed(depth[::step]),
            "channels": {
                name: _packed(np.log10(np.where(one > 0, one, np.nan))[::step])
                for name, one in channels.items()
            },
        }

    def closeups(self, wanted: WantedCloseups) -> list[dict[str, Any]]:
        flight = self._editing.outcome.flight
        if not all(0 <= row < flight.sizes["detection"] for row in wanted.rows):
            raise InputError("there is no such target")
        closeups, outlines = Closeups(flight), Outlines(flight)
        others = self._other_channels if wanted.channels else None
        return [
            closeups.cut(row, others=others) | {"shape": outlines[row].shape()}
            for row in wanted.rows
        ]

    def _other_channels(self, pulses: slice) -> dict[str, Floats]:
        is_short = pulses.stop - pulses.start <= _MOST_READ
        if not is_short or (gated := self._measurer.signals.from_inputs(pulses)) is None:
            return {}
        names = [str(one) for one in gated["channel"].values if one != self._searched]
        return {name: log_signal(gated["signal"].sel(channel=name).values) for name in names}


def _is_lit(signal: Floats) -> Mask:
    """Where it stands clear of the noise, which the least of its steps along the track shows."""
    steps = pool_mean(np.abs(np.diff(signal, axis=0, prepend=np.nan)), max(len(signal), 2))
    return signal > _LIT_DEVIATIONS * np.fmin.reduce(steps, axis=None, initial=np.inf)


def _packed(values: Floats) -> str:
    """As float32, with an image's rows from the top."""
    return pack(values.T.astype("<f4").tobytes(), level=1)
