"""The table of candidates: places that stand above the water, with what is measured of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

CANDIDATE = np.dtype(
    [
        # Columns from `first` up to but without `end`, and gates from `top` likewise to `stop`.
        *[(name, "i8") for name in ("first", "end", "top", "stop")],
        # The cell whose noise and attenuation it is measured by.
        ("cell", "i8"),
        # Columns on either side of the search's box into which the outline may grow.
        ("guard", "i8"),
        # Whether the search for schools found it, and not that for single fish.
        ("is_box", "?"),
        # Its class, what else it may be, and whether the rules pass it. The rest is measured.
        ("kind", "i8"),
        ("doubt", "i8"),
        ("passed", "?"),
        # The search's mean excess, the two parts of its variance in water without fish, and the
        # number of deviations that the false-alarm rate asks for.
        *[(name, "f8") for name in ("excess", "white", "patchiness", "threshold")],
        # The excess in deviations.
        ("snr", "f8"),
        # Shares of the excess that stand above the brighter flank, and above the usual water.
        *[(name, "f8") for name in ("above_flanks", "above_water")],
        # The excess over the water's return, in the searched and in the co-polarised channel.
        *[(name, "f8") for name in ("contrast", "co_contrast", "co_error")],
        # The drop across its ends, as a share of the excess: 1 for a clean edge.
        ("sharpness", "f8"),
        # The lesser drop from one of its halves to the water beyond, likewise, at its most hopeful.
        ("least_drop", "f8"),
        # The share of the water's return that is missing below it.
        ("shadow", "f8"),
        # The share of the excess that is missing above and below it, as when a layer has moved.
        ("displaced", "f8"),
        # At each end: the drop across it, and the share of its height as a ridge that goes on.
        *[(name, "f8", (2,)) for name in ("drops", "goes_on")],
        # The contrast of the rest of the column, as a share of its own.
        ("column_share", "f8"),
        # The greatest excess above it, as a multiple of its own.
        ("outshone", "f8"),
        # The share of its contrast that lies within a pulse length of the surface.
        ("surface_share", "f8"),
        # How far its top lies above the end of the water.
        ("clearance_m", "f8"),
        # Columns that hold a fair share of the excess, and the distance from the first to the last.
        *[(name, "f8") for name in ("pulses", "span_m")],
        # In pulse lengths.
        ("height", "f8"),
        # The most that three columns in a row have in common, as a share of the mean excess.
        ("core", "f8"),
    ]
)
Candidates = NDArray[Any]
