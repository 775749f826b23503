from ._figures import shares_found as shares_found
from ._figures import tally as tally
from ._figures import trial_report as trial_report
from ._trial import Trial as Trial
from ._trial import run_trial as run_trial
from ._trial import write_trial as write_trial

__all__: list[str] = []
