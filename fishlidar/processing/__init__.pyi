from ._attenuation import steadying as steadying
from ._bottom import bottom_reach as bottom_reach
from ._chart import tolerance_m as tolerance_m
from ._column import WaterColumn as WaterColumn
from ._echogram import echogram_reach as echogram_reach
from ._echogram import make_echogram as make_echogram
from ._gating import Gated as Gated
from ._gating import gate_pulses as gate_pulses
from ._geometry import Beam as Beam
from ._geometry import gate_centres as gate_centres
from ._grid import CELL as CELL
from ._grid import LONGEST_SCHOOL_M as LONGEST_SCHOOL_M
from ._grid import Grid as Grid
from ._grid import group_means as group_means
from ._grid import group_moments as group_moments
from ._navigation import reach as reach
from ._receiver import Receiver as Receiver
from ._runs import RunSplitter as RunSplitter
from ._runs import Stretch as Stretch
from ._runs import split_runs as split_runs
from ._stages import EchogramPulses as EchogramPulses
from ._stages import echogram_runs as echogram_runs
from ._stages import estimate_attenuation as estimate_attenuation
from ._stages import find_bottom as find_bottom
from ._stages import prepared as prepared
from ._stages import range_gate as range_gate

__all__ = ["estimate_attenuation", "find_bottom", "range_gate"]
