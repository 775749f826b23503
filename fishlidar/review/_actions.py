"""What the editor's page may ask for. Along the track, pulse n lies between n and n + 1."""

from typing import Annotated, Literal

from pydantic import Field

from fishlidar.core.model import Model
from fishlidar.formats import KindName

_WORDS = {
    "judge": "the verdict",
    "revert": "the return to what was detected",
    "draw": "the drawn target",
    "extend": "the new outline",
    "trim": "the new outline",
    "stretch": "the new outline",
    "split_along": "the split",
    "split_down": "the split",
    "merge": "the merge",
    "bottom": "the bottom line",
    "no_bottom": "the erased bottom",
    "bad_data": "the bad data",
    "empty_water": "the empty water",
    "off_effort": "the off-effort track",
    "reset": "the cleared track",
}
_Row = Annotated[int, Field(ge=0)]
_Place = Annotated[float, Field(ge=-1e10, le=1e10)]
_Points = Annotated[tuple[tuple[_Place, _Place], ...], Field(min_length=1, max_length=20_000)]
_Text = Annotated[str, Field(max_length=10_000)]


class Edit(Model):
    do: str
    rows: tuple[_Row, ...] = Field((), max_length=0)

    @property
    def words(self) -> str:
        """For "Undo ..."."""
        return _WORDS[self.do]


class Judge(Edit):
    """What is None stays as it is."""

    do: Literal["judge"]
    rows: tuple[_Row, ...] = Field(min_length=1, max_length=1000)
    verdict: Literal["accept", "reject"] | None = None
    kind: KindName | None = None
    species: _Text | None = None
    note: _Text | None = None


class Revert(Edit):
    do: Literal["revert"]
    rows: tuple[_Row, ...] = Field(min_length=1, max_length=1000)


class Merge(Edit):
    do: Literal["merge"]
    rows: tuple[_Row, ...] = Field(min_length=2, max_length=1000)


class Reshape(Edit):
    do: Literal["extend", "trim", "stretch", "split_along", "split_down"]
    rows: tuple[_Row]
    points: _Points


class Stroke(Edit):
    do: Literal["draw", "bottom", "no_bottom", "bad_data", "empty_water", "off_effort", "reset"]
    points: _Points
    kind: KindName | None = None
    # A drawn outline is then the target's own and no ring, and a mark holds only within it.
    exact: bool = False


class Step(Model):
    do: Literal["undo", "redo"]


Action = Annotated[Judge | Revert | Merge | Reshape | Stroke | Step, Field(discriminator="do")]
