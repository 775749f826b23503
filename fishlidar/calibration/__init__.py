"""The fits behind an instrument's constants, codes to current, and echo to fish density."""

from fishlidar.core.lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
