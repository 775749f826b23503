"""The one way in which array kernels are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., object])


def kernel(function: F) -> F:
    """Compile with numba, cached on disk. Division by zero gives inf or NaN, as in NumPy.

    There is no fast-math: results must not depend on where a block begins.
    """
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
