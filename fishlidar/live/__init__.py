"""The recorder, the detector and the live page, joined for a flight."""

from fishlidar.core.lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
