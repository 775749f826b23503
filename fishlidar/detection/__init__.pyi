from ..review._score import Score as Score
from ..review._score import Tally as Tally
from ..review._score import score as score
from ._hits import HIT as HIT
from ._hits import Hits as Hits
from ._layers import layer_hits as layer_hits
from ._matched import MatchedSearch as MatchedSearch
from ._threshold import pulse_snr as pulse_snr
from ._threshold import summarise_pulses as summarise_pulses
from ._threshold import threshold_hits as threshold_hits
from ._threshold import threshold_limit as threshold_limit
from ._tracker import CUT_CELLS as CUT_CELLS
from ._tracker import Detection as Detection
from ._tracker import Tracker as Tracker

__all__ = ["Score", "Tally", "score"]
