from ._apply import Review as Review
from ._apply import apply_review as apply_review
from ._apply import match_review as match_review
from ._score import Score as Score
from ._score import Tally as Tally
from ._score import score as score

__all__ = ["Score", "Tally", "apply_review", "score"]
