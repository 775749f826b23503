"""Arrays that lie in one piece in a file, or in a compressed member of one, read in parts."""

import math
import shutil
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_IN_MEMORY_BYTES = 2**22


@dataclass(frozen=True)
class Member:
    """A compressed part of a file, and the function that opens it as a stream."""

    key: str | int
    open: Callable[[Path, Any], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class StoredArray:
    """`offset` counts from the start of the file, or of its `member` once that is unpacked."""

    path: Path
    member: Member | None
    offset: int
    shape: tuple[int, ...]
    stored_type: np.dtype[Any]
    dtype: np.dtype[Any]
    column_major: bool

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        if self.member is not None:
            # Held here, so that another thread's `forget_unpacked` cannot close it meanwhile.
            unpacked = _unpacked(self.path, file_state(self.path))
            return self._read(unpacked.open(self.member), box)
        with self.path.open("rb") as file:
            return self._read(file, box)

    def _read(self, file: IO[bytes], box: tuple[slice, ...]) -> NDArray[Any]:
        order, size = -1 if self.column_major else 1, self.stored_type.itemsize
        shape = self.shape[::order]
        if file.seek(0, 2) < self.offset + size * math.prod(shape):
            raise ValueError("it is cut short")
        spans = [range(length)[part] for length, part in zip(shape, box[::order], strict=True)]
        values = np.empty([len(span) for span in spans], self.stored_type)
        # From the last axis that is taken only in part, the values lie together.
        joined = max((n for n, span in enumerate(spans) if len(span) < shape[n]), default=0)
        strides = [size * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        corner = self.offset + sum(s.start * step for s, step in zip(spans, strides, strict=True))
        for index in np.ndindex(values.shape[:joined]):
            target = values[(*index, ...)]
            file.seek(corner + sum(n * step for n, step in zip(index, strides, strict=False)))
            target[...] = np.frombuffer(file.read(target.nbytes), target.dtype).reshape(
                target.shape
            )
        return (values.T if self.column_major else values).astype(self.dtype, copy=False)


class _Unpacked:
    """A compressed stream has no random access, so it is unpacked once, to a temporary file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._files: dict[Member, IO[bytes]] = {}

    def open(self, member: Member) -> IO[bytes]:
        if member not in self._files:
            file = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
            weakref.finalize(self, file.close)
            with member.open(self._path, member.key) as stream:
                shutil.copyfileobj(stream, file, 2**20)
            self._files[member] = file
        return self._files[member]


@lru_cache(maxsize=2)
def _unpacked(path: Path, state: object) -> _Unpacked:
    return _Unpacked(path)


def forget_unpacked() -> None:
    """Give back the temporary space that compressed inputs took."""
    _unpacked.cache_clear()


def file_state(path: Path) -> tuple[int, int, int]:
    """What tells a cache that the file has changed."""
    state = path.stat()
    return state.st_ino, state.st_size, state.st_mtime_ns
