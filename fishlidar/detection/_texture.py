"""How a target's echo is spread within its outline. A learned model can judge by it."""

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.detection._hits import Hits


def texture(inside: Hits, column_m: float, gate_m: float) -> dict[str, float]:
    """`inside` are the hits within the outline."""
    column, gate = (inside[name] - inside[name].min() for name in ("column", "gate"))
    echo = np.zeros((column.max() + 1, gate.max() + 1))
    echo[column, gate] = np.maximum(np.nan_to_num(inside["backscatter"]), 0)
    echo /= echo.sum() or np.nan
    along, down = echo.sum(axis=1), echo.sum(axis=0)
    x, z = np.arange(len(along)), np.arange(len(down))
    x = x - along @ x
    spread = along @ x**2
    return {
        "fill": len(inside) / echo.size,
        "balance": (down @ z + 0.5) / len(down),
        "tilt": abs(x @ echo @ z) / spread * gate_m / column_m if spread > 1e-6 else np.nan,
        "flicker": _unevenness(along),
        "banding": _unevenness(down),
    }


def _unevenness(shares: Floats) -> float:
    """How far each value lies from the mean of its two neighbours, over the mean value."""
    return np.abs(np.diff(shares, 2)).mean() / 2 * len(shares) if len(shares) > 2 else np.nan
