from ..core.profile import InstrumentProfile as InstrumentProfile
from ..core.profile import load_profile as load_profile
from ..core.profile import save_profile as save_profile
from ._current import anode_current as anode_current
from ._current import pmt_gain as pmt_gain
from ._current import to_current as to_current
from ._echo_integration import EchoCalibration as EchoCalibration
from ._echo_integration import acoustic_fish_factor as acoustic_fish_factor
from ._echo_integration import acoustic_instrument_factor as acoustic_instrument_factor
from ._echo_integration import acoustic_mixture as acoustic_mixture
from ._echo_integration import counted_density as counted_density
from ._echo_integration import fit_echo_calibration as fit_echo_calibration
from ._echo_integration import fit_length_law as fit_length_law
from ._echo_integration import is_measured as is_measured
from ._fit import Calibration as Calibration
from ._fit import with_error as with_error
from ._hauls import read_hauls as read_hauls
from ._log_amplifier import calibrate_log_amplifier as calibrate_log_amplifier
from ._pmt_gain import calibrate_pmt_gain as calibrate_pmt_gain
from ._school_area import AreaRegression as AreaRegression
from ._school_area import fit_area_regression as fit_area_regression
from ._school_area import read_catches as read_catches
from ._school_area import sonar_ellipse_area as sonar_ellipse_area
from ._school_area import sonar_school_area as sonar_school_area
from ._system_constant import calibrate_system_constant as calibrate_system_constant

__all__ = [
    "AreaRegression",
    "Calibration",
    "EchoCalibration",
    "InstrumentProfile",
    "acoustic_fish_factor",
    "acoustic_instrument_factor",
    "acoustic_mixture",
    "calibrate_log_amplifier",
    "calibrate_pmt_gain",
    "calibrate_system_constant",
    "fit_area_regression",
    "fit_echo_calibration",
    "fit_length_law",
    "load_profile",
    "read_hauls",
    "save_profile",
    "sonar_school_area",
    "to_current",
]
