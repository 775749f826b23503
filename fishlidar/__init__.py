"""Airborne fish lidar: from digitizer codes to schools and biomass."""

from fishlidar.core.lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
