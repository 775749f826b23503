from . import acquisition as acquisition
from . import calibration as calibration
from . import detection as detection
from . import display as display
from . import formats as formats
from . import hil_sim as hil_sim
from . import planning as planning
from . import processing as processing
from . import review as review
from . import survey as survey
from .core.errors import FishlidarError as FishlidarError
from .core.errors import InputError as InputError
from .core.errors import InstrumentError as InstrumentError
from .core.errors import OutputError as OutputError
from .core.errors import SettingsError as SettingsError
from .core.linear import waveforms_from_array as waveforms_from_array
from .core.settings import Settings as Settings
from .core.settings import load_settings as load_settings
from .core.variables import Kind as Kind
from .core.variables import Quality as Quality
from .core.version import __version__ as __version__
from .formats.detections._dataset import open_detections as open_detections
from .formats.detections._export import detections_table as detections_table
from .formats.detections._select import select as select
from .formats.recordings._known import open_waveforms as open_waveforms
from .pipeline._detect import detect as detect
from .pipeline._process import process as process
from .pipeline._stream import Stream as Stream
from .pipeline._stream import process_waveforms as process_waveforms

__all__ = [
    "FishlidarError",
    "InputError",
    "InstrumentError",
    "Kind",
    "OutputError",
    "Quality",
    "Settings",
    "SettingsError",
    "Stream",
    "__version__",
    "acquisition",
    "calibration",
    "detect",
    "detection",
    "detections_table",
    "display",
    "formats",
    "hil_sim",
    "load_settings",
    "open_detections",
    "open_waveforms",
    "planning",
    "process",
    "process_waveforms",
    "processing",
    "review",
    "select",
    "survey",
    "waveforms_from_array",
]
