from ..planning._detectability import LO_STOCKS as LO_STOCKS
from ..planning._detectability import Stock as Stock
from ..planning._detectability import detection_probability as detection_probability
from ..planning._detectability import false_alarm_probability as false_alarm_probability
from ..planning._detectability import fraction_above as fraction_above
from ..planning._detectability import max_depth as max_depth
from ..planning._detectability import packing_from_sv as packing_from_sv
from ..planning._detectability import relative_signal as relative_signal
from ..planning._detectability import snr_at_depth as snr_at_depth
from ..planning._detectability import tnr_for as tnr_for
from ..planning._encounter import SchoolGroups as SchoolGroups
from ..planning._encounter import any_swath_probability as any_swath_probability
from ..planning._encounter import covered_fraction as covered_fraction
from ..planning._encounter import encounter_probability as encounter_probability
from ..planning._encounter import simulate_group_encounters as simulate_group_encounters
from ..planning._encounter import swaths_needed as swaths_needed
from ..planning._laser import LaserBudget as LaserBudget
from ..planning._laser import lidar_attenuation as lidar_attenuation
from ..planning._laser import pulse_power as pulse_power
from ..planning._laser import scaled_penetration as scaled_penetration
from ._estimate import estimate_survey as estimate_survey
from ._estimate import estimate_survey_from_tables as estimate_survey_from_tables
from ._result import Survey as Survey
from ._settings import FishSettings as FishSettings
from ._settings import SurveySettings as SurveySettings
from ._settings import load_survey_settings as load_survey_settings
from .estimates._sonar import estimate_sonar_survey as estimate_sonar_survey
from .estimates._sonar import searched_area_nmi2 as searched_area_nmi2
from .estimates._variance import Estimate as Estimate
from .estimates._variance import Units as Units
from .estimates._variance import transect_rate as transect_rate
from .outputs._layout import as_html as as_html
from .outputs._layout import short as short
from .outputs._layout import with_se as with_se
from .outputs._output import write_survey as write_survey
from .outputs._report import SHOWN_WARNINGS as SHOWN_WARNINGS
from .outputs._report import answer_sections as answer_sections
from .outputs._report import detail_sections as detail_sections
from .outputs._report import survey_answer as survey_answer
from .outputs._report import survey_report as survey_report
from .outputs._statements import describe_regression as describe_regression
from .schools._depths import DAY_MEAN_DEPTH_M as DAY_MEAN_DEPTH_M
from .schools._depths import NIGHT_MEAN_DEPTH_M as NIGHT_MEAN_DEPTH_M
from .schools._depths import periods as periods
from .schools._line_transect import line_transect_density as line_transect_density
from .schools._line_transect import touched_school_density as touched_school_density
from .schools._response import PAINTED_FILE as PAINTED_FILE
from .schools._response import TRIAL_FILE as TRIAL_FILE
from .schools._response import Response as Response
from .schools._response import stored_chance as stored_chance
from .schools._visibility import limit_for as limit_for
from .schools._visibility import limits_for as limits_for
from .track._lines import ENDS as ENDS
from .track._lines import LINES_VERSION as LINES_VERSION
from .track._lines import FlightLines as FlightLines
from .track._strata import EARTH as EARTH
from .track._strata import near_longitude as near_longitude

__all__ = [
    "LO_STOCKS",
    "Estimate",
    "FishSettings",
    "LaserBudget",
    "SchoolGroups",
    "Stock",
    "Survey",
    "SurveySettings",
    "any_swath_probability",
    "covered_fraction",
    "detection_probability",
    "encounter_probability",
    "estimate_sonar_survey",
    "estimate_survey",
    "estimate_survey_from_tables",
    "false_alarm_probability",
    "fraction_above",
    "lidar_attenuation",
    "line_transect_density",
    "load_survey_settings",
    "max_depth",
    "packing_from_sv",
    "pulse_power",
    "relative_signal",
    "scaled_penetration",
    "searched_area_nmi2",
    "simulate_group_encounters",
    "snr_at_depth",
    "survey_report",
    "swaths_needed",
    "tnr_for",
    "touched_school_density",
    "transect_rate",
]
