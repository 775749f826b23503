"""The bytes of an 8-bit, one-channel PNG."""

import io
import struct
from pathlib import Path

import deflate
import numpy as np
from numpy.typing import NDArray

from fishlidar.core.errors import InputError

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _PALETTE = 0, 3


def read_png_bytes(path: Path, *, height: int, max_width: int) -> NDArray[np.uint8]:
    """Palette indices or grey levels, (row, column). Other sizes are refused before decoding."""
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
    compressed = _image_data(path, content)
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


def _image_data(path: Path, content: bytes) -> bytes:
    view, position = memoryview(content), len(PNG_SIGNATURE)
    parts: list[memoryview] = []
    while position + 12 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, position)
        if kind == b"IEND":
            return b"".join(parts)
        if kind == b"IDAT":
            parts.append(view[position + 8 : position + 8 + length])
        position += length + 12
    raise InputError(f"{path}: the PNG is cut short after {len(content)} bytes")
