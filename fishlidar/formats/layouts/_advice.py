"""What a user is shown when no layout fits a file."""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from fishlidar.core.waveforms import MAX_CHANNELS
from fishlidar.formats.layouts._containers import Array, Arrays

_LISTED = 30


def list_variables(path: Path, arrays: Arrays) -> str:
    largest = sorted(arrays, key=lambda name: -arrays[name].size)[:_LISTED]
    width = max(map(len, largest), default=0)
    lines = [
        f"  {name:<{width}}  {arrays[name].dtype.name} {arrays[name].shape}" for name in largest
    ]
    more = [f"  and {len(arrays) - _LISTED} more"] if len(arrays) > _LISTED else []
    more += [f"  {name} is {words}" for name, words in arrays.others.items()][:_LISTED]
    return "\n".join([f"The variables of {path.name} are:", *lines, *more])


def starter_layout(arrays: Mapping[str, Array]) -> str | None:
    """A layout for the user to correct, guessed from shapes and names; None without records."""
    tables = {name: one for name, one in arrays.items() if sum(n > 3 for n in one.shape) >= 2}
    if not (tables := {name: one for name, one in tables.items() if len(one.shape) <= 3}):
        return None
    signal = max(tables, key=lambda name: tables[name].size)
    shape = tables[signal].shape
    across = shape.index(min(shape)) if len(shape) == 3 else None
    lengths = [length for axis, length in enumerate(shape) if axis != across]
    vectors = {name: one.size for name, one in arrays.items() if one.size == max((1, *one.shape))}

    def named(pattern: str, *sizes: int) -> str | None:
        fits = (name for name, size in vectors.items() if size in sizes)
        return next((n for n in fits if re.search(pattern, re.split("[/@]", n)[-1], re.I)), None)

    guide = named("^(lat|time|dist)", *lengths)
    axes = ["sample", "pulse"] if guide and vectors[guide] != lengths[0] else ["pulse", "sample"]
    pulses = lengths[axes.index("pulse")]
    if across is not None:
        axes.insert(across, "channel")
    lines = [f"axes = {json.dumps(axes)}  # of {shape}"]
    for key, pattern, size, example in (
        ("sample_interval_s", "^sample_interval(_s)?$", 1, "1e-9  # seconds: correct this"),
        ("pulse_width_ns", "^pulse_width_ns$", 1, "10"),
        ("tilt_deg", "^tilt(_deg)?$", 1, "15"),
        ("spacing_m", "^spacing(_m)?$", 1, "2.5  # metres between pulses"),
        ("latitude", "^lat(itude)?$", pulses, '"NAME"'),
        ("longitude", "^lon(g|gitude)?$", pulses, '"NAME"'),
    ):
        if found := named(pattern, size):
            lines.append(f"{key} = {_quoted(found)}")
        else:
            lines.append(f"{'' if key == 'sample_interval_s' else '# '}{key} = {example}")
    time = named("^time", pulses)
    if time and (arrays[time].dtype.kind == "M" or "since" in str(arrays[time].attrs.get("units"))):
        lines.append(f"time = {_quoted(time)}")
    else:
        units = 'units = "seconds since 1970-01-01"'
        lines.append(f"# time = {{ variable = {_quoted(time or 'NAME')}, {units} }}")
    for _ in range(1 if across is None else min(shape[across], MAX_CHANNELS)):
        lines += ["[[channels]]", f"variable = {_quoted(signal)}"]
        lines.append('polarisation = "none"  # or "cross" or "co"')
    return "\n".join(f"  {line}" for line in lines)


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)
