"""Numbers as people and spreadsheets spell them, with either decimal mark."""

import math
import re
from collections.abc import Iterable

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "’": " ", "'": " "})
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([+-]?){_PART}(?:[°º˚: ]+{_PART}(?:['′’: ]+{_PART})?)?[°º˚'′’\"″” ]*", re.ASCII
)


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d{{0,2}}(?: \d{{3}})+"
    mantissa = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{mantissa})(?:[eE][+-]?\d+)?", re.ASCII)


_GROUP_MARK = {".": ",", ",": "."}
_GRAMMARS = {decimal: _grammar(decimal, group) for decimal, group in _GROUP_MARK.items()}


def readings(text: str) -> dict[str, float]:
    """The finite value of `text` under each decimal mark that can read it."""
    text = " ".join(text.translate(_SPELLINGS).split())
    found = {}
    for decimal, grammar in _GRAMMARS.items():
        if grammar.fullmatch(text):
            plain = text.replace(" ", "").replace(_GROUP_MARK[decimal], "").replace(decimal, ".")
            if math.isfinite(value := float(plain)):
                found[decimal] = value
    return found


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    marks: set[str] = set()
    for cell in cells:
        if ("." in cell or "," in cell) and len(found := readings(cell)) == 1:
            marks.update(found)
    return marks


def degrees(text: str, hemispheres: str) -> float | None:
    """An angle such as 30°05.46'N, W 88 53 04.5 or -88.9°. `hemispheres` is "NS" or "EW"."""
    text = text.upper().replace("−", "-").strip()
    letters = re.findall(r"[A-Z]", text := re.sub("DEG|MIN|SEC", " ", text))
    bare = text.strip(f"{hemispheres} ")
    if not (found := _ANGLE.fullmatch(bare)) or len(letters) + bool(found[1]) > 1:
        return None
    parts = [float(part.replace(",", ".")) for part in found.groups()[1:] if part]
    if any(part % 1 for part in parts[:-1]) or any(part >= 60 for part in parts[1:]):
        return None
    angle = sum(part / 60**place for place, part in enumerate(parts))
    return -angle if found[1] == "-" or letters == [hemispheres[1]] else angle
