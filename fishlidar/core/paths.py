"""Arguments that take one path or several, or a folder of them."""

import os
from collections.abc import Iterable
from pathlib import Path

Paths = str | Path | Iterable[str | Path]


def as_paths(given: Paths) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else list(map(Path, given))


def visible_in(folder: Path) -> list[Path]:
    """What a folder holds, in order, less hidden files such as the `._` ones that macOS leaves."""
    return sorted(one for one in folder.iterdir() if not one.name.startswith("."))
