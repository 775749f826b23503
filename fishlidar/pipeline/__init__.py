"""The stages joined over blocks of pulses: live, after the flight, or on a cluster."""

from fishlidar.core.lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
