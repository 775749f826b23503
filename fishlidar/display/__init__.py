"""Plots, the flight report and the live view."""

from fishlidar.core.lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
