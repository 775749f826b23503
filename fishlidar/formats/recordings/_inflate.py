"""The end of a zlib stream, inflated without its beginning.

A FLOE image keeps its time stamps in its last rows, and a flight is put in order before any of it
is processed. A deflate stream (RFC 1951) has no index, but the header of a block can be told from
other bits by its code lengths, which must make a complete Huffman code. A block that is found so is
proved by inflating it to the stream's very end. The decompressor pugz enters a stream likewise.
"""

import zlib
from collections.abc import Iterator

import numpy as np

from fishlidar.core.arrays import Ints
from fishlidar.core.jit import kernel

# Stands for every byte that is a copy of one before the block.
UNKNOWN_BYTE = 0xFF
_WINDOW = bytes([UNKNOWN_BYTE]) * 2**15
_STEP_BYTES, _STEPS = 2**13, 8
_CHECKSUM_BYTES = 4
_MAX_INFLATED_BYTES = 2**23


def inflated_tails(stream: bytes, size: int) -> Iterator[bytes]:
    """The last `size` bytes, as inflated from each of the last few blocks, the latest first."""
    end = stream[-_STEP_BYTES * _STEPS :]
    words = np.ndarray(len(end) + 8, "<i8", end + bytes(16), strides=1).copy()
    pairs = words[: len(end)].astype(np.uint16)
    shifted = [(pairs >> bit).astype(np.uint8).tobytes() for bit in range(8)]
    for stop in range(len(end), 0, -_STEP_BYTES):
        for start in _block_starts(words, max(stop - _STEP_BYTES, 0), stop)[::-1].tolist():
            inflater = zlib.decompressobj(-zlib.MAX_WBITS, _WINDOW)
            try:
                rest = memoryview(shifted[start % 8])[start // 8 :]
                tail = inflater.decompress(rest, _MAX_INFLATED_BYTES)
            except zlib.error:
                continue
            whole = inflater.eof and len(inflater.unused_data) - _CHECKSUM_BYTES in (0, 1)
            if whole and len(tail) >= size:
                yield tail[-size:]


@kernel
def _block_starts(words: Ints, first: int, stop: int) -> Ints:
    """The bits, within these bytes, at which a block with codes of its own could begin.

    `words` holds the eight bytes from each byte on.
    """
    starts, count = np.empty(8 * (stop - first), np.int64), 0
    for bit in range(8 * first, 8 * stop):
        header = words[bit >> 3] >> (bit & 7)
        starts[count] = bit
        count += (header & 6 == 4) & (header >> 3 & 31 < 30) & (header >> 8 & 31 < 30)
    found = 0
    for bit in starts[:count]:
        number = (words[bit >> 3] >> (bit & 7) >> 13 & 15) + 4
        lengths = words[bit + 17 >> 3] >> (bit + 17 & 7) & (1 << 3 * number) - 1
        # Each code length has three bits. This is the share of the code that they fill, in 128ths.
        filled = 0
        for shift in range(0, 57, 3):
            filled += 128 >> (lengths >> shift & 7) & 127
        starts[found] = bit
        found += filled == 128
    return starts[:found]
