"""The files that a run is given, and the account of those that it cannot use."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from fishlidar.core.errors import InputError
from fishlidar.core.paths import visible_in

_FEW = 3


def list_files(inputs: Sequence[Path]) -> list[Path]:
    """The files given, and those in and below the folders given, but for hidden ones.

    Links are followed. Dead ones, and folders that cannot be listed, are kept, to be named later.
    """
    seen: set[Path] = set()

    def walk(path: Path) -> Iterator[Path]:
        if (real := Path(os.path.realpath(path))) in seen:
            return
        seen.add(real)
        try:
            inside = visible_in(path)
        except OSError:
            yield path
        else:
            for inner in inside:
                yield from walk(inner)

    for path in inputs:
        if not os.path.lexists(path):
            raise InputError(f"{path}: no such file or folder")
    return [file for path in inputs for file in walk(path)]


class Skipped:
    """The inputs that were left out. Files that fail for one cause are reported together."""

    def __init__(self) -> None:
        self._causes: dict[str, list[tuple[Path, str]]] = {}

    def add(self, path: Path, message: str) -> None:
        cause = message.removeprefix(f"{path}: ").partition("\n")[0]
        self._causes.setdefault(cause, []).append((path, message))

    def messages(self) -> Iterator[str]:
        """What follows a message's first line, such as a layout, is shown once for each cause."""
        for cause, files in self._causes.items():
            last, newline, advice = files[-1][1].partition("\n")
            if len(files) > _FEW:
                names = ", ".join(path.name for path, _ in files)
                yield f"{len(files)} files ({cause}): {names}{newline}{advice}"
            else:
                yield from (message.partition("\n")[0] for _, message in files[:-1])
                yield last + newline + advice

    @property
    def attribute(self) -> str:
        files = (file for files in self._causes.values() for file in files)
        return "\n".join(message.partition("\n")[0] for _, message in files)
