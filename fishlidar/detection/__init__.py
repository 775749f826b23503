"""The two detectors, the linking of their hits, and target descriptors."""

from fishlidar.core.lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
