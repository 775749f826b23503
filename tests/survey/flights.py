"""Detections of a flight due north, with schools placed by hand."""

import numpy as np
import pandas as pd

from fishlidar.survey import SurveySettings, estimate_survey
from tests.cases.survey_coverage import CELL_PULSES, GATES, SPACING_M, detections_of

PULSES = 400
TRACK_M = PULSES * SPACING_M
LATITUDE = 0.41 + np.arange(PULSES) * 0.00045
# Every school of these flights is seen with its top above 20 m, and none with it below.
SEEN_TO_M = 20.0


def flight_with(*schools, **pulses):
    """Each school is its pulse, or that and the values in which it differs from the usual one."""
    usual = {"top": 4.0, "bottom": 8.0, "length": 30.0, "backscatter": 1e-4, "snr": 50, "score": 10}
    schools = [school if isinstance(school, tuple) else (school, {}) for school in schools]
    rows = [usual | {"first_pulse": at, "last_pulse": at} | own for at, own in schools]
    table = pd.DataFrame(
        rows, columns=list(rows[0] if rows else [*usual, "first_pulse", "last_pulse"])
    )
    table["echo"] = table["backscatter"] * table["length"] * (table["bottom"] - table["top"])
    limit = np.where(np.arange(GATES) < SEEN_TO_M + 2, 1e-9, 1e3)
    values = {"latitude": LATITUDE, "longitude": np.full(PULSES, 0.5), "quality": np.zeros(PULSES)}
    return detections_of(
        table, values | {"alpha": 0.1} | pulses, np.tile(limit, (PULSES // CELL_PULSES, 1))
    )


def survey_of(flights, *, reviews=(), fish=None, **settings):
    """Unless told otherwise: no school is missed, and none shades itself."""
    if not settings.keys() & {"depths", "mean_depth_m", "depth_table", "sounder_table"}:
        settings["mean_depth_m"] = 0.5
    fish = {"correct_shadow": False} | (fish or {})
    return estimate_survey(flights, SurveySettings(fish=fish, **settings), reviews=reviews)
