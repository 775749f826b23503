"""The surface timed again where something bright lies just under it.

Constant-fraction timing takes a school in the top metre or two for the surface. The foot of the
return, where it reaches a tenth of the usual water's level, stays where it was, unless the school
begins at the very surface. The truth lies between the two, and the co-polarised channel, in which
fish hardly show, or else the neighbouring pulses say where.
"""

from collections.abc import Callable

import numpy as np

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.jit import kernel
from fishlidar.core.robust import running_median
from fishlidar.processing._gating import EDGE_WIDTHS, Gated
from fishlidar.processing._geometry import Beam
from fishlidar.processing._grid import Grid, group_means, usual_before
from fishlidar.processing._receiver import Receiver

_FOOT_SHARE = 0.1
# The foot must be early by this many pulse widths, and by this many of its usual deviations.
_LEAST_WIDTHS = 0.08
_LEAST_DEVIATIONS = 4.0
# Columns on either side over which the co-polarised channel's glint is smoothed.
_GLINT_COLUMNS = 2
# And those from which the sea's height is taken.
_SURFACE_COLUMNS = 12


def surface_lateness(
    pulses: Gated, gain: Floats, is_water: Mask, receiver: Receiver, grid: Grid
) -> Floats:
    """By how many pulse widths each surface was timed too late. It is 0 in ordinary water."""

    def along(values: Floats, smooth: Callable[[Floats], Floats]) -> Floats:
        columns = smooth(group_means(values[:, None], grid.stack))
        return np.repeat(columns[:, 0], grid.stack)[: len(values)]

    def usual(values: Floats) -> Floats:
        return along(
            np.where(is_water, values, np.nan), lambda one: usual_before(one, grid.noise_cells)
        )

    def nearby(values: Floats, columns: int) -> Floats:
        return along(values, lambda one: running_median(one, columns, columns))

    def foot(channel: int) -> tuple[Floats, Floats]:
        """How early it is for water of the usual brightness; and where it is for its own."""
        level = _FOOT_SHARE * pulses.shape[:, channel, 1]
        own, at_usual = (
            _crossing(pulses.edge[:, channel], one.astype(np.float32))
            for one in (level, usual(level / gain[:, channel]) * gain[:, channel])
        )
        return usual(own) - at_usual, own

    most, own = foot(receiver.timing_channel)
    scatter = usual(np.abs(np.diff(own, prepend=np.nan)))
    is_drawn = most > np.fmax(_LEAST_WIDTHS, _LEAST_DEVIATIONS * scatter)
    surface = pulses.surface_range / Beam.of(receiver.profile).air_pulse_length_m
    witness = surface - nearby(np.where(is_drawn, np.nan, surface), _SURFACE_COLUMNS)
    if (co := receiver.polarised("co")) is not None and co != receiver.timing_channel:
        # The surface's own timing errs from pulse to pulse, and so this is compared with the foot.
        apart = nearby(np.where(is_drawn, foot(co)[0] - most, np.nan), _GLINT_COLUMNS)
        witness = np.where(np.isnan(apart), witness, most + apart)
    late = np.clip(np.where(np.isnan(witness), most / 2, witness), 0, most)
    return np.where(is_drawn & is_water & pulses.is_timed, late, 0)


@kernel
def _crossing(edge: Floats, level: Floats) -> Floats:
    """In pulse widths from the surface, where each record last rises through its level."""
    found = np.full(len(edge), np.nan, np.float32)
    for pulse in range(len(edge)):
        for at in range(np.searchsorted(EDGE_WIDTHS, 0.5), 0, -1):
            below, above = edge[pulse, at - 1], edge[pulse, at]
            if below < level[pulse] <= above:
                # A foot is more nearly straight in the root of the light.
                low, high = np.sqrt(max(below, 0)), np.sqrt(above)
                share = (high - np.sqrt(level[pulse])) / (high - low)
                found[pulse] = EDGE_WIDTHS[at] - share * (EDGE_WIDTHS[1] - EDGE_WIDTHS[0])
                break
    return found
