"""Known targets painted into real recordings, to measure what the detector finds in that water."""

from fishlidar.core.lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
