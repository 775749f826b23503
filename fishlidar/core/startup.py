"""Settings for the processes that are fishlidar's own."""

import atexit
import gc


def collect_garbage_seldom() -> None:
    """Full collections, while the libraries are imported and at exit, cost a second."""
    gc.set_threshold(200_000, 50, 100)
    atexit.register(gc.freeze)
