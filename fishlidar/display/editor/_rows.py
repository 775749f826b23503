"""Of every target, what the editor's list, gallery, navigator and map need."""

from typing import Any

import numpy as np

from fishlidar.core.variables import Doubt
from fishlidar.formats import kind_name
from fishlidar.review import Outcome

# Named as in the export, since the report fills the same list from that.
_NUMBERS = {
    **{f"{name}_m": name for name in ("top", "bottom", "length")},
    **{name: name for name in ("first_pulse", "last_pulse", "longitude", "latitude", "unmeasured")},
    **{name: name for name in ("score", "probability", "snr", "contrast", "echo")},
}


def target_rows(outcome: Outcome) -> dict[str, list[Any]]:
    """By column."""

    def column(name: str) -> Any:
        return outcome.judged[f"detection_{name}"].values

    status = np.select(
        [outcome.removed != "", outcome.rejected, column("drawn"), column("accepted")],
        [outcome.removed, "rejected", "drawn", "accepted"],
        "unreviewed",
    )
    time, drawn = column("time"), outcome.drawn
    columns = {
        "status": status.tolist(),
        "kind": list(map(kind_name, column("kind"))),
        "detected_as": list(map(kind_name, outcome.flight["detection_kind"].values)),
        "doubt": [Doubt(one).name.lower() if one else "" for one in column("doubt")],
        "note": column("note").tolist(),
        "time": [
            None if one == "NaT" else one for one in np.datetime_as_string(time, "ms").tolist()
        ],
        "isEmptyRing": [row in drawn and drawn[row].is_empty_ring for row in range(len(status))],
    }
    for title, name in _NUMBERS.items():
        if f"detection_{name}" in outcome.judged:
            values = column(name).astype(object)
            values[~np.isfinite(column(name))] = None
            columns[title] = values.tolist()
    return columns
