"""Single-pulse detection in the digitized pulses, against Lo et al.'s equations 9 and 12.

python -m benchmarks.sim_lo_detection
"""

from tests.cases.sim_lo_detection import (
    CASES,
    DEPTH_M,
    detection_curve,
    equation_9,
    equation_12,
    half_depth,
    los_assumptions,
    shipped_curve,
    worst_difference,
)


def main():
    for case in CASES:
        found = detection_curve(los_assumptions(case[0]), *case[1:])
        print(
            f"α, length, packing {case}: half are found at {half_depth(found):.1f} m"
            f" (equation 12: {equation_12(*case):.1f} m); at most"
            f" {worst_difference(found, equation_9(*case)):.3f} from equation 9;"
            f" {found[DEPTH_M > 50].mean():.3%} below 50 m"
        )
    found, expected = shipped_curve(), equation_9(*CASES[0], spreading=True)
    print(
        f"lo-1999 as shipped: half are found at {half_depth(found):.1f} m (with spreading:"
        f" {half_depth(expected):.1f} m); at most {worst_difference(found, expected):.3f} from"
        f" equation 9 with spreading; {found[DEPTH_M > 50].mean():.3%} below 50 m"
    )


if __name__ == "__main__":
    main()
