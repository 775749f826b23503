"""How evenly planned lines cover a region, and whether surveys meet the CV that was planned."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.cases.flight_lines import SHAPES, coverage, realised_cv

DESIGNS = ("parallel", "zigzag", "random")


def main() -> None:
    with TemporaryDirectory() as folder:
        for design in DESIGNS:
            for name, shape in SHAPES.items():
                generators = [np.random.default_rng([seed, 0]) for seed in range(2000)]
                cover = coverage(Path(folder), shape, design, generators)
                print(f"{design}, {name}: cover {cover.min():.3f} to {cover.max():.3f}")
        for design in DESIGNS:
            for cv in (0.1, 0.2):
                realised, stated = realised_cv(Path(folder), cv, design, 500)
                print(f"{design}, CV {cv}: realised {realised:.3f}, stated {stated:.3f}")


if __name__ == "__main__":
    main()
