from ..live._acquire import Recording as Recording
from ..live._acquire import acquire as acquire
from ._bench import Check as Check
from ._bench import bench_test as bench_test
from ._gps import Gps as Gps
from ._recorder import Recorder as Recorder
from ._request import make_request as make_request
from ._session import Session as Session
from ._status import MARKS as MARKS
from ._status import Findings as Findings
from ._status import Lamp as Lamp
from ._status import Status as Status

__all__ = ["Check", "Recording", "acquire", "bench_test"]
