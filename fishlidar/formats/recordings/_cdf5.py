"""The header of NetCDF's CDF-5 format, and its records as one NumPy structure.

The netCDF library is not used here: it writes a record one variable at a time, gives zeros for
what is missing from a cut file, trusts the sizes in a header, and must stay on one thread.
"""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAGIC = b"CDF\x05"
MAX_HEADER_BYTES = 2**20
COUNT_OFFSET = len(MAGIC)
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_NAMES = ("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8")
_TYPES = {number: np.dtype(name) for number, name in enumerate(_NAMES, start=1)}
_TYPE_NUMBERS = {dtype: number for number, dtype in _TYPES.items()}


@dataclass(frozen=True)
class Variable:
    """`shape` leaves out the record dimension; `begin` is the offset of the first value."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]
    in_records: bool
    begin: int = 0

    @property
    def padded_bytes(self) -> int:
        return -(-math.prod(self.shape) * self.dtype.itemsize // 4) * 4


@dataclass(frozen=True)
class Header:
    """The record dimension has size 0 in `dims`; `records` is its length."""

    dims: Mapping[str, int]
    attrs: Mapping[str, Any]
    variables: Mapping[str, Variable]
    records: int = 0

    @property
    def records_begin(self) -> int:
        return min(each.begin for each in self.variables.values() if each.in_records)

    @property
    def record_bytes(self) -> int:
        return sum(each.padded_bytes for each in self.variables.values() if each.in_records)

    def record_dtype(self) -> np.dtype:
        fields = {name: each for name, each in self.variables.items() if each.in_records}
        return np.dtype(
            {
                "names": list(fields),
                "formats": [(each.dtype, each.shape) for each in fields.values()],
                "offsets": [each.begin - self.records_begin for each in fields.values()],
                "itemsize": self.record_bytes,
            }
        )


def pack_count(count: int) -> bytes:
    return struct.pack(">q", count)


def lay_out(header: Header, fixed: Mapping[str, NDArray[Any]]) -> tuple[Header, bytes]:
    """Place the variables, and give all of the file that precedes its first record."""
    position, placed, values = len(_pack_header(header)), {}, b""
    for name, variable in sorted(header.variables.items(), key=lambda item: item[1].in_records):
        placed[name] = replace(variable, begin=position)
        position += variable.padded_bytes
        if not variable.in_records:
            values += _padded(fixed[name].astype(variable.dtype).tobytes())
    header = replace(header, variables=placed)
    return header, _pack_header(header) + values


def _padded(content: bytes) -> bytes:
    return content + bytes(-len(content) % 4)


def _pack_text(text: str) -> bytes:
    content = text.encode("utf-8", "replace")
    return pack_count(len(content)) + _padded(content)


def _pack_list(tag: int, items: Mapping[str, bytes]) -> bytes:
    packed = b"".join(_pack_text(name) + item for name, item in items.items())
    return struct.pack(">iq", tag if items else 0, len(items)) + packed


def _pack_value(value: Any) -> bytes:
    if isinstance(value, str):
        return struct.pack(">i", _TYPE_NUMBERS[np.dtype("S1")]) + _pack_text(value)
    array = np.atleast_1d(value)
    array = array.astype(array.dtype.newbyteorder(">"))
    return struct.pack(">iq", _TYPE_NUMBERS[array.dtype], array.size) + _padded(array.tobytes())


def _pack_attributes(attrs: Mapping[str, Any]) -> bytes:
    return _pack_list(_ATTRIBUTES, {name: _pack_value(value) for name, value in attrs.items()})


def _pack_header(header: Header) -> bytes:
    order = list(header.dims)
    variables = {
        name: pack_count(len(each.dims))
        + b"".join(pack_count(order.index(dim)) for dim in each.dims)
        + _pack_attributes(each.attrs)
        + struct.pack(">iqq", _TYPE_NUMBERS[each.dtype], each.padded_bytes, each.begin)
        for name, each in header.variables.items()
    }
    return (
        MAGIC
        + pack_count(header.records)
        + _pack_list(_DIMENSIONS, {name: pack_count(size) for name, size in header.dims.items()})
        + _pack_attributes(header.attrs)
        + _pack_list(_VARIABLES, variables)
    )


class _Cursor:
    def __init__(self, content: bytes) -> None:
        self._content, self._position = content, 0

    def take(self, count: int) -> bytes:
        start = self._position
        if start + count > len(self._content):
            raise ValueError(f"it is cut short, or claims more than {MAX_HEADER_BYTES} bytes")
        self._position += count + -count % 4
        return self._content[start : start + count]

    def number(self, size: int = 8) -> int:
        return int.from_bytes(self.take(size), "big")

    def text(self) -> str:
        return self.take(self.number()).decode("utf-8")

    def dtype(self) -> np.dtype:
        if (number := self.number(4)) not in _TYPES:
            raise ValueError(f"it names an unknown type, {number}")
        return _TYPES[number]

    def items(self, tag: int) -> range:
        found, count = self.number(4), self.number()
        if found != tag and (found or count):
            raise ValueError(f"it has tag {found} in place of {tag}")
        return range(count)

    def attributes(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for _ in self.items(_ATTRIBUTES):
            name, dtype = self.text(), self.dtype()
            if dtype.kind == "S":
                found[name] = self.text()
            else:
                values = np.frombuffer(self.take(self.number() * dtype.itemsize), dtype)
                found[name] = values.item() if values.size == 1 else values.tolist()
        return found


def parse_header(content: bytes) -> Header:
    """Parse the start of a file. Raises ValueError, and allocates nothing on a header's word."""
    cursor = _Cursor(content)
    if cursor.take(len(MAGIC)) != MAGIC:
        raise ValueError("it is not that of a CDF-5 file")
    records = cursor.number()
    dims = {cursor.text(): cursor.number() for _ in cursor.items(_DIMENSIONS)}
    attrs, variables, order = cursor.attributes(), {}, list(dims)
    for _ in cursor.items(_VARIABLES):
        name = cursor.text()
        indices = [cursor.number() for _ in range(cursor.number())]
        if any(index >= len(order) for index in indices):
            raise ValueError(f"variable {name!r} has an unknown dimension")
        own = tuple(order[index] for index in indices)
        in_records = bool(own) and dims[own[0]] == 0
        shape = tuple(dims[dim] for dim in own[in_records:])
        own_attrs, dtype, _, begin = (
            cursor.attributes(),
            cursor.dtype(),
            cursor.number(),
            cursor.number(),
        )
        variables[name] = Variable(own, shape, dtype, own_attrs, in_records, begin)
    return Header(dims, attrs, variables, records)
