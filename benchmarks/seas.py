"""What is taken for what, on random flights that the weights were not fitted to.

python -m benchmarks.seas [FLIGHTS] [FIRST SEED]
"""

import sys
from collections import Counter
from multiprocessing import Pool

from tests.cases.seas import FIRST_SEED, SOURCES, table_of, taken_for


def counted(source, seed):
    return taken_for(SOURCES[source](seed))


def main(flights=100, first=FIRST_SEED):
    with Pool() as pool:
        for source in SOURCES:
            counts = Counter()
            for one in pool.starmap(counted, [(source, first + n) for n in range(flights)]):
                counts.update(one)
            print(
                source,
                table_of(counts).to_string(float_format="{:.4g}".format, na_rep=""),
                sep="\n",
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
