from ..review._score import Score as Score
from ..review._score import Tally as Tally
from ..review._score import score as score
from ._bank import search_reach as search_reach
from ._block import Findings as Findings
from ._block import search_block as search_block
from ._describe import Detection as Detection
from ._describe import detection_table as detection_table
from ._drawn import describe_drawn as describe_drawn
from ._hits import Hits as Hits
from ._probability import by_probability as by_probability
from ._threshold import pulse_snr as pulse_snr
from ._threshold import summarise_pulses as summarise_pulses
from ._tracker import CUT_CELLS as CUT_CELLS
from ._tracker import Tracker as Tracker

__all__ = ["Score", "Tally", "score"]
