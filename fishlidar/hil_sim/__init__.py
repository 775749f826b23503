"""A simulated sea, receiver and digitizer, with their faults."""

from fishlidar.core.lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
