"""The bytes of an 8-bit, one-channel PNG."""

import io
import struct
from itertools import islice
from pathlib import Path

import deflate
import numpy as np
from numpy.typing import NDArray

from fishlidar.core.errors import InputError
from fishlidar.formats.recordings._inflate import UNKNOWN_BYTE, inflated_tails

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _PALETTE = 0, 3


def read_png_bytes(path: Path, *, height: int, max_width: int) -> NDArray[np.uint8]:
    """Palette indices or grey levels, (row, column). Other sizes are refused before decoding."""
    return _decoded(path, *_checked(path, height, max_width))


def read_png_rows(path: Path, rows: slice, *, height: int, max_width: int) -> NDArray[np.uint8]:
    """Rows of ASCII text near the image's end; if it can be done, without inflating the rest."""
    content, shape, interlaced = _checked(path, height, max_width)
    parts, line = _image_data(path, content), shape[1] + 1
    # What is not inflated is not checked by zlib, so the chunks' own checksums stand in.
    if not interlaced and all(deflate.crc32(one[:-4]) == int.from_bytes(one[-4:]) for one in parts):
        # Blank columns are copied from row to row, so going far back would not settle them.
        for tail in islice(inflated_tails(_joined(parts), (height - rows.start) * line), 2):
            lines = np.frombuffer(tail, np.uint8).reshape(-1, line)[: rows.stop - rows.start]
            if not lines[:, 0].any() and UNKNOWN_BYTE not in lines:
                return lines[:, 1:]
    return _decoded(path, content, shape, interlaced)[rows]


def _checked(path: Path, height: int, max_width: int) -> tuple[bytes, tuple[int, int], bool]:
    """The file's content, the image's shape, and whether it is interlaced."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not content.startswith(PNG_SIGNATURE) or content[12:16] != b"IHDR" or len(content) < 33:
        raise InputError(f"{path}: not a PNG image, or cut short in its header")
    width, rows, bits, colour, _, _, interlaced = struct.unpack_from(">IIBBBBB", content, 16)
    if rows != height or not 0 < width <= max_width or bits != 8 or colour not in (_GREY, _PALETTE):
        raise InputError(
            f"{path}: not a FLOE file: a PNG of {rows} rows by {width} columns, where an 8-bit"
            f" palette image of {height} rows by at most {max_width} is expected"
        )
    return content, (rows, width), bool(interlaced)


def _decoded(
    path: Path, content: bytes, shape: tuple[int, int], interlaced: bool
) -> NDArray[np.uint8]:
    (rows, width), compressed = shape, _joined(_image_data(path, content))
    try:
        if not interlaced:
            # NOAA's rows are unfiltered, so inflating is all there is to do, and libdeflate does
            # that four times as fast as Pillow.
            raw = np.frombuffer(deflate.zlib_decompress(compressed, rows * (width + 1)), np.uint8)
            lines = raw.reshape(rows, width + 1)
            if not lines[:, 0].any():
                return lines[:, 1:]
        from PIL import Image

        return np.asarray(Image.open(io.BytesIO(content), formats=["PNG"]))
    except (deflate.DeflateError, OSError, SyntaxError, ValueError):
        raise InputError(f"{path}: the PNG's image data is damaged") from None


def _joined(parts: list[memoryview]) -> bytes:
    return b"".join(part[4:-4] for part in parts)


def _image_data(path: Path, content: bytes) -> list[memoryview]:
    """Each chunk of image data: its type, its content and its checksum."""
    view, position = memoryview(content), len(PNG_SIGNATURE)
    parts: list[memoryview] = []
    while position + 12 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, position)
        if kind == b"IEND":
            return parts
        if kind == b"IDAT":
            parts.append(view[position + 4 : position + 12 + length])
        position += length + 12
    raise InputError(f"{path}: the PNG is cut short after {len(content)} bytes")
