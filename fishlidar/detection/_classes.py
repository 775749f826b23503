"""What a find is, judged by its shape, its depolarisation and its place."""

from typing import NamedTuple

import numpy as np

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.variables import Kind
from fishlidar.detection import _boxes as o
from fishlidar.detection import _look
from fishlidar.detection._bank import MIN_SCHOOL_COLUMNS

# Fish depolarise, so they hardly show in the co-polarised channel; silt and plankton show in both.
# Below the first ratio of the two contrasts a find looks like fish, above the second like water.
_FISH_RATIO, _WATER_RATIO = 0.18, 0.38
# Multiples of the patchiness that a find must stand above: if it depolarises like fish, and if it
# is like water and has no clean edge either.
LENIENCY, _SEVERITY = 0.8, 1.6
_SOFT_EDGE, _CLEAN_EDGE = 0.6, 0.9
# Over these depths plankton layers begin, whose billows have clean edges too.
_LAYERS_BEGIN_M = (6.0, 10.0)
# A billow casts little shadow: less than the first of these, and hardly the second.
_SHADOW = (0.25, 0.4)
# At these two sharpnesses, the share of a find's excess that may be missing above and below it.
_MAX_DISPLACED = (0.3, 0.8), (0.2, 1.3)
_BRIGHT = 1.3
# A faint find that goes on through the dark above or below it is a shift of the baseline.
_MAX_BESIDE, _FAINT = 0.4, 12.0
# Foam, weed and wakes are as bright at the surface as below it.
_AT_SURFACE = 0.75
# A fish is thinner than the pulse is long. A tall stripe is a pulse whose surface was misplaced.
_MAX_SINGLE_HEIGHT_M = 5.0
# A bright echo leaves afterpulses and ringing below it, at about a thousandth of its strength.
_MAX_OUTSHONE = 400.0


class Finds(NamedTuple):
    """Boxes that stood out, one a row."""

    box_columns: Ints
    cell: Ints
    excess: Floats
    # The two parts of the excess's variance in water without fish.
    white: Floats
    patchiness: Floats
    threshold: Floats
    outline: Ints
    look: Floats
    background: Floats


def severity(depth_m: Floats) -> Floats:
    """The multiple of the patchiness above which a clean-edged find must stand, if like water."""
    return np.interp(depth_m, _LAYERS_BEGIN_M, [1, _SEVERITY])


def classify(finds: Finds, gate_m: float) -> tuple[Ints, Floats]:
    """Each find's kind, and its significance in deviations: zero if it is no target at all."""
    outline, look = finds.outline, finds.look
    with np.errstate(invalid="ignore", divide="ignore"):
        # Where noise could hide the co-polarised contrast, its absence is no sign of fish.
        ratio = (look[:, _look.CO_CONTRAST] + look[:, _look.CO_ERROR]) / look[:, _look.CONTRAST]
    like_water = np.interp(ratio, [_FISH_RATIO, _WATER_RATIO], [0, 1])
    sharpness = np.nan_to_num(look[:, _look.SHARPNESS])
    softness = np.interp(sharpness, [_SOFT_EDGE, _CLEAN_EDGE], [1, 0])
    height_m = (outline[:, o.STOP] - outline[:, o.TOP]) * gate_m
    shaded = np.interp(np.nan_to_num(look[:, _look.SHADOW]), _SHADOW, [0, 1])
    depth_m = outline[:, o.TOP] * gate_m + height_m / 2
    as_water = 1 + np.maximum((_SEVERITY - 1) * softness, (severity(depth_m) - 1) * (1 - shaded))
    multiple = np.nan_to_num(LENIENCY + like_water * (as_water - LENIENCY), nan=1)
    significance = finds.excess / np.sqrt(finds.white + multiple**2 * finds.patchiness)

    short = outline[:, o.END] - outline[:, o.FIRST] < MIN_SCHOOL_COLUMNS
    tall = height_m > _MAX_SINGLE_HEIGHT_M
    # Each is left to the boxes of its own size, whose thresholds allow for its false alarms.
    misfit = (short != (finds.box_columns < MIN_SCHOOL_COLUMNS)) | (short & tall)
    # Water that has moved shows in both channels; what is missing below fish is their shadow.
    allowed = np.interp(sharpness, *_MAX_DISPLACED)
    displaced = (look[:, _look.DISPLACED] > allowed) & ~(ratio < _FISH_RATIO)
    # No moving layer is both bright and clean-edged; there a layer nearby has dimmed by chance.
    displaced &= (sharpness < _CLEAN_EDGE) | (significance < _BRIGHT * finds.threshold)
    ghost = look[:, _look.OUTSHONE] > _MAX_OUTSHONE
    streak = (look[:, _look.BESIDE] > _MAX_BESIDE) & (finds.excess < _FAINT * np.sqrt(finds.white))
    kind = np.select(
        [look[:, _look.AT_SURFACE] > _AT_SURFACE, short],
        [Kind.SURFACE_CLUTTER, Kind.SINGLE],
        Kind.SCHOOL,
    )
    return kind, np.where(misfit | displaced | ghost | streak, 0, significance)
