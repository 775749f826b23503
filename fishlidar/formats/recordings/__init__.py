"""Recordings: FLOE images, LeCroy traces, raw files and the flight log."""
