"""The row of units that a spreadsheet may have below its header."""

import re
import unicodedata

# Each unit as it ends a column's name, with its other spellings.
_SPELLINGS = {
    "m": "metre metres meter meters",
    "km": "kilometre kilometres kilometer kilometers",
    "nmi": "nm nmile",
    "m2": "sqm",
    "km2": "sqkm",
    "nmi2": "nm2",
    "deg": "° degree degrees °n °e degn dege degrees_north degrees_east dd",
    "t": "tonne tonnes",
    "v": "volt volts",
    "s": "sec seconds",
    "": "- – # n no count number id text name utc iso % percent",
}
# No column is read in these unless its name says so.
_FOREIGN = {"ft", "feet", "ft2", "fm", "fathoms", "mi", "miles", "in", "lb", "rad", "ha"}
_UNITS = {one: unit for unit, others in _SPELLINGS.items() for one in (unit, *others.split())}
_UNITS |= {unit: unit for unit in ("cm", "mm", "kg", "g", "mv", "a", "db", "ns", *_FOREIGN)}
_NUMBER = re.compile(r"[-+−.,]*\d")


def units_of(cells: list[str], below: list[str]) -> list[str] | None:
    """Each cell's unit, or None if this is no row of units above the numbers of `below`."""
    bare = [re.sub(r"[\s()\[\]^.]", "", unicodedata.normalize("NFKC", one)) for one in cells]
    units = [_UNITS.get(one.casefold()) for one in bare]
    measures = any(unit and _NUMBER.match(cell) for unit, cell in zip(units, below, strict=False))
    if not measures or any(_NUMBER.match(one) and not one.startswith("1/") for one in bare):
        return None
    return [one.casefold() if unit is None else unit for one, unit in zip(bare, units, strict=True)]


def conflicts(column: str, unit: str) -> bool:
    """Whether numbers in `unit` would be misread as the column of this name."""
    ending = column.rpartition("_")[2]
    if "_" in column and ending and _UNITS.get(ending) == ending:
        return unit not in ("", ending)
    return unit in _FOREIGN
