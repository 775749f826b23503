"""A warning, and how much it matters."""

import math
from typing import NamedTuple


class Doubt(NamedTuple):
    """`factor` is roughly how many times too high or too low it could make the answer.

    It only puts warnings in order. An input that was not used as meant could do anything.
    """

    text: str
    factor: float = math.inf

    @classmethod
    def of_share(cls, text: str, share: float) -> "Doubt":
        """About a share of the answer, which may be nearly all wrong."""
        return cls(text, 1 / (1 - 0.9 * min(share, 1)))
