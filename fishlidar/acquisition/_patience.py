"""Waiting for an instrument no longer than the operator would."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")
_LOOK_S = 0.05


class Abandoned(Exception):
    """The work is still going on in its thread, which will not keep the program alive."""


def patiently(
    work: Callable[[], T], stop: threading.Event, until: float, grace_s: Callable[[], float]
) -> T:
    """Do `work`, but give up `grace_s()` after `stop` is set or the counter reaches `until`.

    A VISA library can block for ever, or be fed a byte at a time; only a thread can be left.
    """
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    give_up = math.inf
    while not wait([result], _LOOK_S).done:
        now = time.perf_counter()
        if stop.is_set() or now >= until:
            give_up = min(give_up, now + grace_s())
        if now >= give_up:
            raise Abandoned
    return result.result()
