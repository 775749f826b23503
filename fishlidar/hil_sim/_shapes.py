"""How much of the beam, a uniform disc, a body fills."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fishlidar.core.arrays import Floats
from fishlidar.hil_sim._bodies import Body
from fishlidar.hil_sim._random import Chance, lognormal

_LAYER_FADE_M = 100.0
_RAGGED_SCALE_M = 8.0


def strip_cover(start_m: ArrayLike, end_m: ArrayLike, along_m: Floats, radius_m: float) -> Floats:
    """The part of the beam inside a strip that lies across the track."""

    def behind(edge_m: ArrayLike) -> Floats:
        edge = np.clip(np.subtract(edge_m, along_m) / radius_m, -1, 1)
        return (np.arcsin(edge) + edge * np.sqrt(1 - edge**2)) / np.pi

    return behind(end_m) - behind(start_m)


def disc_cover(body: Body, along_m: Floats, radius_m: float) -> Floats:
    """The part of the beam inside a round school: the lens in which two circles overlap."""
    school_m = (body.end_m - body.start_m) / 2
    apart = np.maximum(np.hypot(along_m - body.start_m - school_m, body.offset_m), 1e-9)
    area = np.zeros(apart.shape)
    for own, other in ((radius_m, school_m), (school_m, radius_m)):
        angle = np.arccos(np.clip((apart**2 + own**2 - other**2) / (2 * apart * own), -1, 1))
        area += own**2 * (angle - np.sin(2 * angle) / 2)
    return np.minimum(area / (np.pi * radius_m**2), 1)


def layer_depth(body: Body, along_m: Floats, chance: Chance) -> Floats:
    layer = body.layer
    assert layer is not None
    heave = chance.smooth(f"layer depth {layer.depth_m}", along_m / layer.scale_m)
    return layer.depth_m + layer.undulation_m * heave


def fill(
    body: Body, along_m: Floats, depth_m: Floats, cell_m: Floats, radius_m: float, chance: Chance
) -> Floats:
    """The part of each cell (pulse, cell) that a body with thickness fills."""
    thickness = body.bottom_m - body.top_m
    if body.raggedness:
        # The school heaves by up to this share of its thickness, and its packing varies as much.
        heave, packing = (
            chance.smooth(f"school {name}", along_m / _RAGGED_SCALE_M)[:, None]
            for name in ("depth", "packing")
        )
        moved = np.maximum(np.tanh(heave / 2) * body.raggedness * thickness, -body.top_m)
        even = fill(replace(body, raggedness=0), along_m, depth_m - moved, cell_m, radius_m, chance)
        return even * (depth_m >= moved) * lognormal(packing, body.raggedness)
    if (layer := body.layer) is not None:
        inside_m = np.minimum(along_m - body.start_m, body.end_m - along_m)
        fade_m = min(_LAYER_FADE_M, (body.end_m - body.start_m) / 4)
        strength = np.sin(np.pi / 2 * np.clip(inside_m / fade_m, 0, 1)) ** 2
        swell = chance.smooth(f"layer strength {layer.depth_m}", along_m / layer.scale_m)
        strength = (strength * lognormal(swell, layer.variation)).astype("f4")
        away = (depth_m - layer_depth(body, along_m, chance).astype("f4")[:, None]) / thickness
        return strength[:, None] * np.exp(-4 * math.log(2) * np.minimum(away**2, 9))
    if body.shape in ("ellipse", "turbid"):
        # A turbid patch is the lower half of an ellipse that is centred on the surface.
        half_height = thickness if body.shape == "turbid" else thickness / 2
        height = (depth_m - (body.bottom_m - half_height)) / half_height
        half_m = (body.end_m - body.start_m) / 2 * np.sqrt(np.maximum(1 - height**2, 0))
        from_middle = (along_m - (body.start_m + body.end_m) / 2).astype("f4")
        return strip_cover(-half_m, half_m, from_middle[:, None], radius_m)
    if body.shape == "disc":
        cover = disc_cover(body, along_m, radius_m)
    else:
        cover = strip_cover(body.start_m, body.end_m, along_m, radius_m)
    upper = np.maximum(depth_m - cell_m / 2, 0)
    lower = np.maximum(depth_m, 0) + cell_m / 2
    overlap = np.minimum(lower, body.bottom_m) - np.maximum(upper, body.top_m)
    return cover[:, None] * np.maximum(overlap, 0) / (lower - upper)
