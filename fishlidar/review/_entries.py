"""Outlines and lines of one flight, as the entries of a review file."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.outlines import Outline
from fishlidar.formats import MAX_DEPTH_M, BottomLine, Drawn, Mark
from fishlidar.review._shapes import part
from fishlidar.review._timeline import Timeline


def _stored(depth: Floats) -> tuple[float | None, ...]:
    """To the centimetre."""
    rounded = np.clip(depth.astype(float), 0, MAX_DEPTH_M).round(2)
    return tuple(None if np.isnan(one) else one for one in rounded.tolist())


def _places(outline: Outline, timeline: Timeline) -> Iterator[dict[str, Any]]:
    """One for each unbroken piece."""
    for piece in timeline.pieces(outline.pulse):
        pulse, top, bottom = part(outline, piece)
        if not (np.ptp(top) or np.ptp(bottom)):
            top, bottom = top[:1], bottom[:1]
        stretch = dict(timeline.stretch(pulse[0], pulse[-1]))
        yield stretch | {"top_m": _stored(top), "bottom_m": _stored(bottom)}


def drawn_entries(outline: Outline, timeline: Timeline, **about: Any) -> Iterator[Drawn]:
    return (Drawn(**place, **about) for place in _places(outline, timeline))


def band_entries(bands: Iterable[Outline], timeline: Timeline, mark: str) -> Iterator[Mark]:
    for place in (place for band in bands for place in _places(band, timeline)):
        level = {n: place[n][0] for n in ("top_m", "bottom_m") if len(place[n]) == 1}
        yield Mark(**place | level, mark=mark)


def bottom_entries(pulses: Ints, depth: Floats, timeline: Timeline) -> Iterator[BottomLine]:
    """NaN is no floor."""
    for piece in timeline.pieces(pulses):
        stretch = dict(timeline.stretch(pulses[piece][0], pulses[piece][-1]))
        is_empty = np.isnan(depth[piece]).all()
        yield BottomLine(**stretch, depth_m=(None,) if is_empty else _stored(depth[piece]))
