"""Range checks for the arguments of public functions."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fishlidar.core.errors import SettingsError


def checked(
    name: str,
    value: ArrayLike,
    *,
    above: float | None = None,
    below: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
) -> NDArray[np.float64]:
    """`value` as an array of finite floats, or an error that says what is allowed."""
    values = np.asarray(value, dtype=float)
    good = np.isfinite(values)
    allowed = []
    for words, limit, compare in (
        ("more than", above, np.greater),
        ("at least", minimum, np.greater_equal),
        ("less than", below, np.less),
        ("at most", maximum, np.less_equal),
    ):
        if limit is not None:
            good = good & compare(values, limit)
            allowed.append(f"{words} {limit:g}")
    if not good.all():
        wanted = " and ".join(allowed) or "a finite number"
        raise SettingsError(f"{name} is {values[~good].flat[0]:g}, but must be {wanted}")
    return values
