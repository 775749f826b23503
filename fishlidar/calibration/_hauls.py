"""The mixture of species and lengths in a set of hauls."""

from pathlib import Path

import numpy as np
import pandas as pd

from fishlidar.core.errors import InputError
from fishlidar.formats import read_table

_OPTIONAL = {"weight_g": None, "reflectivity": 1, "depolarisation": 0.999, "area_ratio": 1}


def read_hauls(path: str | Path) -> pd.DataFrame:
    """Read the numbers of fish caught, by species and length.

    Parameters
    ----------
    path : str or Path
        A CSV file with `species`, `length_cm` and `count` (or `share`). `haul`, `weight_g`,
        `reflectivity`, `depolarisation` and `area_ratio` are optional.

    Returns
    -------
    pandas.DataFrame
        Those columns, NaN where not given, with `share` by number in place of `count`. Each haul
        weighs the same, since the size of a catch says little about the fish around it.
    """
    table = read_table(path, *(["species", "length_cm", name] for name in ("count", "share")))
    hauls = pd.DataFrame(
        {
            "haul": table.names("haul", optional=True),
            "species": [name.casefold() for name in table.names("species")],
            "length_cm": table.numbers("length_cm", minimum=1, maximum=1000),
            "share": table.numbers(("count", "share")[table.layout], minimum=0),
            **{
                name: table.numbers(name, optional=True, above=0, maximum=most)
                for name, most in _OPTIONAL.items()
            },
        }
    )
    if not np.any(hauls["share"]):
        raise InputError(f"{path}: every count of fish is zero")
    hauls = hauls[hauls["share"] > 0].reset_index(drop=True)
    hauls["share"] /= hauls.groupby("haul")["share"].transform("sum") * hauls["haul"].nunique()
    return hauls
