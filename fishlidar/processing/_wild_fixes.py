"""Fixes that the aircraft cannot have reached, judged by a vote of the fixes around them."""

from itertools import combinations

import numpy as np

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.processing._clock import NANOSECONDS

MAX_SPEED_M_S = 400.0
# The voters lie mostly behind, so that live results do not wait for them.
_FAR_BACK_S = 15.0
_NEAR_BACK_S = 5.0
VOTE_BACK_S, VOTE_AHEAD_S = _FAR_BACK_S + _NEAR_BACK_S, 2.25
_FAR_VOTERS, _NEAR_VOTERS = range(-15, 4), (-4, -3, -2, -1, 1, 2)
_SCATTER_M = 40.0
# That of a level turn with 45 degrees of bank.
_MAX_ACCELERATION_M_S2 = 10.0
# A fix without a stamp may be this much older than the pulse that first shows it.
_UNSTAMPED_S = 1.2


def wild_fixes(place: Floats, shown: Ints, taken: Ints, stamped: Mask) -> Mask:
    """`place` is in metres on (axis, fix). `shown` is when each fix first appears and `taken` when
    it was taken, in nanoseconds."""
    every = np.arange(len(taken))

    def voter(offset: int) -> tuple[Mask, Floats, Floats, Floats]:
        """Whether there is one, its seconds and metres from the fix, and the doubt of its time."""
        other = np.clip(every + offset, 0, len(taken) - 1)
        after_s = (shown[other] - shown) / NANOSECONDS
        votes = (other == every + offset) & (after_s >= -_FAR_BACK_S) & (after_s <= VOTE_AHEAD_S)
        doubt_s = _UNSTAMPED_S * ~(stamped & stamped[other])
        return votes, (taken[other] - taken) / NANOSECONDS, place[:, other] - place, doubt_s

    # A wrong hemisphere or another receiver: most of the others are out of reach.
    voters = {offset: voter(offset) for offset in _FAR_VOTERS}
    balance = np.zeros(len(taken), int)
    for votes, seconds, metres, doubt_s in voters.values():
        reach_m = MAX_SPEED_M_S * (np.abs(seconds) + doubt_s) + _SCATTER_M
        balance += votes * np.where(length(metres) <= reach_m, 1, -1)

    # A spike: it lies off the lines through pairs of its neighbours, the earlier ones sound.
    for offset in range(min(_NEAR_VOTERS), 0):
        votes = voters[offset][0]
        recent = np.abs(shown - np.roll(shown, -offset)) <= _NEAR_BACK_S * NANOSECONDS
        votes &= recent & np.roll(balance >= 0, -offset)
    agree, disagree = np.zeros((2, len(taken)), int)
    for first, second in combinations(_NEAR_VOTERS, 2):
        (one, one_s, one_m, one_doubt), (two, two_s, two_m, two_doubt) = (
            voters[first],
            voters[second],
        )
        span_s = np.where(two_s > one_s, two_s - one_s, np.nan)
        velocity = (two_m - one_m) / span_s
        speed = length(velocity)
        votes = one & two & (speed <= MAX_SPEED_M_S)
        leverage = (np.abs(one_s) + np.abs(two_s)) / span_s
        allowed_m = _SCATTER_M + _MAX_ACCELERATION_M_S2 / 2 * np.abs(one_s * two_s)
        allowed_m += speed * np.maximum(one_doubt, two_doubt) * leverage
        on_line = length(one_m - velocity * one_s) <= allowed_m
        agree += votes & on_line
        disagree += votes & ~on_line
    return (balance < 0) | ((disagree > 2 * agree) & (disagree > 1))


def length(vectors: Floats) -> Floats:
    return np.sqrt((vectors**2).sum(axis=0))
