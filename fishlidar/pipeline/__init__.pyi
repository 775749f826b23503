from ._detect import detect as detect
from ._detect import measure_outlines as measure_outlines
from ._flight import plan_flight as plan_flight
from ._inputs import list_files as list_files
from ._signals import Signals as Signals
from ._stream import Stream as Stream
from ._summary import summarise as summarise
from ._workers import open_workers as open_workers

__all__: list[str] = []
