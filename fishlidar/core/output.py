"""Outputs that appear whole or not at all, and never in an input's place."""

import os
import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fishlidar.core.errors import OutputError


def check_output(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output path that is a folder or one of `inputs`."""
    if path.is_dir():
        raise OutputError(f"{path}: the output is a folder; give a file name")
    if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        raise OutputError(f"{path}: the output would overwrite an input; choose another name")


@contextmanager
def atomic_output(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and rename it if the block succeeds."""
    check_output(path, inputs)
    writer = f"{os.getpid()}-{threading.get_native_id()}"
    temporary = path.with_name(f".{path.stem}.{writer}.part{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(f"{path}: cannot be written: {error.strerror or error}") from None


def remove_leftovers(path: Path) -> None:
    """Delete the temporary files of writers of `path` that were killed."""
    own = re.compile(rf"\.{re.escape(path.stem)}\.[\d-]+\.part{re.escape(path.suffix)}")
    for other in path.parent.iterdir():
        if own.fullmatch(other.name):
            other.unlink(missing_ok=True)
