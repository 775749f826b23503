from ._detectability import LO_STOCKS as LO_STOCKS
from ._detectability import Stock as Stock
from ._detectability import detection_probability as detection_probability
from ._detectability import false_alarm_probability as false_alarm_probability
from ._detectability import fraction_above as fraction_above
from ._detectability import max_depth as max_depth
from ._detectability import packing_from_sv as packing_from_sv
from ._detectability import relative_signal as relative_signal
from ._detectability import snr_at_depth as snr_at_depth
from ._detectability import tnr_for as tnr_for
from ._encounter import SchoolGroups as SchoolGroups
from ._encounter import any_swath_probability as any_swath_probability
from ._encounter import covered_fraction as covered_fraction
from ._encounter import encounter_probability as encounter_probability
from ._encounter import simulate_group_encounters as simulate_group_encounters
from ._encounter import swaths_needed as swaths_needed
from ._from_flight import plan_depth_from as plan_depth_from
from ._laser import REFERENCE_SCATTERING as REFERENCE_SCATTERING
from ._laser import LaserBudget as LaserBudget
from ._laser import jerlov_attenuations as jerlov_attenuations
from ._laser import lidar_attenuation as lidar_attenuation
from ._laser import pulse_power as pulse_power
from ._laser import scaled_penetration as scaled_penetration
from ._lo_figures import lo_charts as lo_charts
from ._plans import Chart as Chart
from ._plans import Plan as Plan
from ._plans import plan_attenuation as plan_attenuation
from ._plans import plan_depth as plan_depth
from ._plans import plan_encounter as plan_encounter
from ._plans import plan_energy as plan_energy
from ._plans import plan_false_alarms as plan_false_alarms
from ._plans import plan_groups as plan_groups
from ._plans import plan_observer as plan_observer
from ._plans import plan_swath_depth as plan_swath_depth
from ._plans import plan_swaths as plan_swaths
from .lines._design import LinePlan as LinePlan
from .lines._design import plan_lines as plan_lines
from .lines._files import write_lines as write_lines
from .lines._settings import LineSettings as LineSettings

__all__ = [
    "LO_STOCKS",
    "LaserBudget",
    "SchoolGroups",
    "Stock",
    "any_swath_probability",
    "covered_fraction",
    "detection_probability",
    "encounter_probability",
    "false_alarm_probability",
    "fraction_above",
    "lidar_attenuation",
    "max_depth",
    "packing_from_sv",
    "pulse_power",
    "relative_signal",
    "scaled_penetration",
    "simulate_group_encounters",
    "snr_at_depth",
    "swaths_needed",
    "tnr_for",
]
