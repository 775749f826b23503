"""How often the survey's 95% interval covers the truth, in surveys simulated school by school.

python -m benchmarks.survey_coverage [SURVEYS] [SCENARIO ...]
"""

import sys

from tests.cases.survey_coverage import (
    Scenario,
    run,
)

SCENARIOS = {
    "random": Scenario(15),
    "default": Scenario(15, mean_depth_m=20, depths="auto"),
    "deep": Scenario(30, mean_depth_m=39),
    "groups": Scenario(15, group_km=5),
    "sparse": Scenario(3, depths="auto"),
    "dense": Scenario(75),
}


if __name__ == "__main__":
    surveys = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    for title in sys.argv[2:] or SCENARIOS:
        scenario = SCENARIOS[title]
        print(f"\n{title}, {surveys} surveys\n{run(scenario, surveys).round(3)}", flush=True)
