"""A group of linked hits, described as one detection."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.variables import Kind
from fishlidar.detection._hits import OPEN_AFTER, OPEN_BEFORE, OPEN_BELOW, Hits
from fishlidar.processing import Beam

# A lesser find adds to a target only if its new part is large or clear of the noise, and bright.
_MIN_NEW_SHARE, _MIN_NEW_SNR, _MIN_NEW_BRIGHTNESS = 0.4, 8.0, 0.5
# In a string of singles, a fainter one may be the rim of the brightest one's footprint.
_MIN_STRUNG_BRIGHTNESS = 0.4


@dataclass(frozen=True)
class Target:
    first_column: int
    last_column: int
    # Before the footprint and the pulse length are allowed for.
    seen_length_m: float
    seen_height_m: float
    seen_area_m2: float
    # The detections file's variables, less their prefix.
    values: dict[str, Any]


def without_overlaps(hits: Hits) -> Hits:
    """Each gate once, from the best find that holds it; finds that add little are dropped."""
    hits = hits[np.lexsort((hits["gate"], hits["column"], -hits["score"]))]
    starts = np.flatnonzero(np.diff(hits["score"], prepend=np.inf))
    if len(starts) == 1:
        return hits
    column, gate = hits["column"] - hits["column"].min(), hits["gate"]
    is_string, faintest = hits["kind"][0] == Kind.SINGLE, 0.0
    holder = np.full((column.max() + 1, gate.max() + 1), -1)
    outlined = np.zeros(holder.shape, bool)
    for start, stop in zip(starts, [*starts[1:], len(hits)], strict=True):
        find = np.arange(start, stop)
        inside = find[hits["inside"][find]]
        taken = outlined if is_string else holder >= 0
        new = inside[~taken[column[inside], gate[inside]]]
        is_clear = not is_string and hits["snr"][new].sum() > _MIN_NEW_SNR * np.sqrt(len(new))
        if not len(new) or not (is_clear or len(new) >= _MIN_NEW_SHARE * len(inside)):
            continue
        brightness = hits["excess"][new].mean()
        if brightness < _MIN_NEW_BRIGHTNESS * hits["excess"][inside].mean():
            continue
        if hits["score"][start] <= 1 and not (is_string and brightness > faintest):
            continue
        faintest = faintest or _MIN_STRUNG_BRIGHTNESS * brightness
        free = find[holder[column[find], gate[find]] < 0]
        holder[column[free], gate[free]] = free
        outlined[column[inside], gate[inside]] = True
    kept = hits[holder[holder >= 0]]
    kept["inside"] = outlined[holder >= 0]
    return kept


def describe(hits: Hits, edges_mm: Ints, first: int, gate_m: float, beam: Beam) -> Target:
    """`edges_mm` are the distances at which the columns from `first` on begin."""
    hits = hits[np.lexsort((hits["gate"], hits["column"]))]
    inside = hits[hits["inside"]]
    begin, last = int(inside["column"][0]), int(inside["column"][-1])
    top, bottom = inside["gate"].min() * gate_m, (inside["gate"].max() + 1) * gate_m
    outline_height = bottom - top
    top, bottom = (
        gate_m * edge
        for edge in _half_height_edges(hits, begin, last, beam.pulse_length_m / gate_m)
    )
    seen_length = (edges_mm[last + 1 - first] - edges_mm[begin - first]) / 1000
    length, height = (
        _unblurred(seen_length, beam.footprint_m),
        _unblurred(bottom - top, beam.pulse_length_m),
    )
    gate_area = (
        (edges_mm[hits["column"] + 1 - first] - edges_mm[hits["column"] - first]) * gate_m / 1000
    )
    seen_area = gate_area[hits["inside"]].sum()
    area = seen_area * length * height / max(seen_length * outline_height, 1e-9)
    echo = (hits["backscatter"] * gate_area).sum()
    water = inside["water"].sum(dtype=float)
    best = inside[inside["score"].argmax()]
    sides = inside["open_sides"]
    cut = (sides & OPEN_BELOW).any() or (sides[inside["column"] == begin] & OPEN_BEFORE).any()
    cut = cut or (sides[inside["column"] == last] & OPEN_AFTER).any()
    trim = (bottom - top - height) / 2
    return Target(
        begin,
        last,
        seen_length,
        outline_height,
        seen_area,
        {
            "kind": best["kind"],
            "top": top + trim,
            "bottom": bottom - trim,
            "length": length,
            "area": area,
            "snr": best["significance"],
            "peak_snr": inside["snr"].max(),
            "mean_snr": inside["snr"].mean(dtype=float),
            "score": best["score"],
            "contrast": inside["excess"].sum(dtype=float) / water if water > 0 else np.nan,
            "depolarisation": best["depolarisation"],
            "shadow": best["shadow"],
            "backscatter": echo / area if area > 0 else np.nan,
            "echo": echo,
            "edge": cut,
        },
    )


def _half_height_edges(
    hits: Hits, begin: int, last: int, pulse_gates: float
) -> tuple[float, float]:
    """The outline's top and bottom in gates, drawn in to where the echo has half its strength."""
    inside = hits["gate"][hits["inside"]]
    top, stop = int(inside.min()), int(inside.max()) + 1
    along = hits[(hits["column"] >= begin) & (hits["column"] <= last)]
    profile = np.bincount(along["gate"] + 1, along["levelled"], stop + 2)[top : stop + 2].astype(
        float
    )
    reach = max(round(1.5 * pulse_gates), 1)

    def inset(rising: Floats) -> float:
        """`rising` starts one gate outside the outline."""
        half = rising[1 : reach + 2].max() / 2
        at = int((rising[1:] >= half).argmax()) + 1
        if not rising[at - 1] < half <= rising[at]:
            return 0.0
        return float(at - 0.5 - (rising[at] - half) / (rising[at] - rising[at - 1]))

    upper, lower = max(top + inset(profile), 0), stop - inset(profile[::-1])
    return (upper, lower) if upper < lower else (top, stop)


def _unblurred(seen: float, blur: float) -> float:
    """A size measured at half height, less what the blur adds.

    A box much longer than the blur keeps its size at half height, and one much shorter takes the
    blur's. Fourth powers follow that; squares, which suit two Gaussians, take off too much.
    """
    return float(max(seen**4 - blur**4, min(seen, blur / 2) ** 4) ** 0.25)
