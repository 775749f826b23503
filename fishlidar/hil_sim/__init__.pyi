from ._bench import record_bench as record_bench
from ._random_scene import random_scene as random_scene
from ._record import record_scene as record_scene
from ._record import write_truth as write_truth
from ._scene import Scene as Scene
from ._scene import load_scene as load_scene
from ._simulator import Simulator as Simulator
from .instruments._faults import USUAL_PORTS as USUAL_PORTS
from .instruments._faults import Dialect as Dialect
from .instruments._faults import Fault as Fault
from .instruments._server import InstrumentServer as InstrumentServer

__all__ = [
    "InstrumentServer",
    "Scene",
    "Simulator",
    "load_scene",
    "random_scene",
    "record_bench",
    "record_scene",
    "write_truth",
]
