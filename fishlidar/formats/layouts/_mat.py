"""Where the numbers lie in MATLAB files older than v7.3, after MathWorks' "MAT-File Format".

SciPy reads a variable only whole, and one may be gigabytes long.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from fishlidar.formats.layouts._stored import Member, StoredArray

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_MATRIX, _COMPRESSED, _STRUCT, _COMPLEX = 14, 15, 2, 0x800
_OPAQUE = 17
_OTHER_CLASSES = {1: "cell", 2: "struct array", 3: "object", 4: "char", 5: "sparse", 16: "function"}
_MAX_HEADER_BYTES = 2**20

# An array, or the class of a variable that is none.
Named = Iterator[tuple[str, StoredArray | str]]


def mat5_arrays(path: Path) -> Named:
    """The variables of a v5, v6 or v7 file. The field of a structure is `structure/field`."""
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            (kind, size), start = struct.unpack(f"{order}2I", tag), file.tell()
            if kind == _MATRIX:
                yield from _Parser(path, None, file, order).matrix()
            elif kind == _COMPRESSED:
                with _inflated(path, start) as stream:
                    stream.read(8)
                    yield from _Parser(path, Member(start, _inflated), stream, order).matrix()
            file.seek(start + size)


def mat4_arrays(path: Path) -> Iterator[tuple[str, StoredArray]]:
    with path.open("rb") as file:
        while header := file.read(20):
            order = "<" if int.from_bytes(header[:4], "little") < 100 else ">"
            kind, rows, columns, imaginary, length = struct.unpack(f"{order}5I", header)
            if kind // 100 not in (0, 10) or imaginary > 1 or length > 64:
                raise ValueError("it has no MATLAB header")
            name = file.read(length).rstrip(b"\0").decode("latin-1")
            stored = np.dtype(order + _V4_TYPES[kind // 10 % 10])
            if not kind % 10 and not imaginary:
                shape, native = (rows, columns), stored.newbyteorder("=")
                yield name, StoredArray(path, None, file.tell(), shape, stored, native, True)
            file.seek(rows * columns * stored.itemsize << imaginary, io.SEEK_CUR)


@dataclass(frozen=True)
class _Parser:
    path: Path
    member: Member | None
    file: IO[bytes]
    order: str

    def matrix(self, name: str | None = None) -> Named:
        flags = self._numbers()[0]
        if (kind := flags & 0xFF) == _OPAQUE:
            own_name, _, class_name = (self._content().decode("latin-1") for _ in range(3))
            yield name or own_name, class_name
            return
        shape, own_name = tuple(self._numbers()), self._content().decode("latin-1")
        name = name or own_name
        if not name:
            # It is MATLAB's own store of objects.
            return
        if kind in _CLASSES and not flags & _COMPLEX:
            stored = np.dtype(self.order + _TYPES[self._tag()[0]])
            place = self.path, self.member, self.file.tell()
            yield name, StoredArray(*place, shape, stored, np.dtype(_CLASSES[kind]), True)
        elif kind != _STRUCT or shape != (1, 1):
            yield name, _OTHER_CLASSES.get(kind, "complex")
        else:
            length, names, end = self._numbers()[0], self._content(), self.file.tell()
            for at in range(0, len(names), length):
                self.file.seek(end)
                size = self._tag()[1]
                end = self.file.tell() + size
                field = names[at : at + length].split(b"\0")[0].decode("latin-1")
                yield from self.matrix(f"{name}/{field}") if size else ()

    def _tag(self) -> tuple[int, int, int]:
        """An element's type, its size, and the room that it takes."""
        (word,) = struct.unpack(f"{self.order}I", self.file.read(4))
        if word >> 16:
            return word & 0xFFFF, word >> 16, 4
        (size,) = struct.unpack(f"{self.order}I", self.file.read(4))
        return word, size, size + -size % 8

    def _content(self) -> bytes:
        _, size, room = self._tag()
        if room > _MAX_HEADER_BYTES:
            raise ValueError(f"a variable's header claims {size} bytes")
        return self.file.read(room)[:size]

    def _numbers(self) -> list[int]:
        return list(np.frombuffer(self._content(), f"{self.order}u4").tolist())


@contextmanager
def _inflated(path: Path, start: int) -> Iterator[Any]:
    with path.open("rb") as file:
        file.seek(start)
        yield _Inflating(file)


class _Inflating:
    """A zlib stream as a file that can only go forward."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._zlib, self._position = file, zlib.decompressobj(), 0

    def read(self, size: int) -> bytes:
        content = bytearray()
        while len(content) < size and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._file.read(2**16)
            more = self._zlib.decompress(packed, size - len(content))
            if not packed and not more:
                raise ValueError("it is cut short")
            content += more
        self._position += len(content)
        return bytes(content)

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        while self._position < position and self.read(min(position - self._position, 2**20)):
            pass
