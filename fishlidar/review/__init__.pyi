from ._actions import Action as Action
from ._apply import REVIEW_ENDINGS as REVIEW_ENDINGS
from ._apply import Reviews as Reviews
from ._apply import apply_review as apply_review
from ._apply import overlooked_reviews as overlooked_reviews
from ._apply import review_files as review_files
from ._apply import review_outcome as review_outcome
from ._apply import share_reviews as share_reviews
from ._editing import Editing as Editing
from ._learn import learn as learn
from ._reviewer import REDRAWN as REDRAWN
from ._reviewer import Outcome as Outcome
from ._score import Score as Score
from ._score import Tally as Tally
from ._score import score as score
from ._summary import summary as summary

__all__ = ["Score", "Tally", "apply_review", "score"]
