"""Detections judged by a learned model."""

import numpy as np

from fishlidar.core.detection_settings import DetectionSettings
from fishlidar.core.learned import features_of
from fishlidar.core.variables import Kind
from fishlidar.detection._describe import Detection


def by_probability(
    found: list[Detection], settings: DetectionSettings
) -> tuple[list[Detection], list[Detection]]:
    """Those that are kept, and the improbable. A class that was not learned has no probability."""
    if settings.model is None:
        return found, []
    forests = {Kind[name.upper()]: forest for name, forest in settings.model.forests.items()}
    kept: list[Detection] = []
    improbable: list[Detection] = []
    rules = settings.rules
    for one in found:
        probability, least = np.nan, 0.0
        if forest := forests.get(Kind(one["kind"])):
            probability = forest.probability(features_of(one))
            least = (
                forest.min_probability if rules.min_probability is None else rules.min_probability
            )
        is_improbable = probability < least and "improbable" not in rules.off
        (improbable if is_improbable else kept).append(one | {"probability": probability})
    return kept, improbable
