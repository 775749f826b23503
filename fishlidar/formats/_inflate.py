"""The end of a zlib stream, inflated without its beginning.

A FLOE image keeps its time stamps in its last rows, and a flight is put in order before any of it
is processed. A deflate stream (RFC 1951) has no index, but the header of a block can be told from
other bits by its code lengths, which must make a complete Huffman code. A block that is found so is
proved by inflating it to the stream's very end. The decompressor pugz enters a stream likewise.
"""

import zlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

# Stands for every byte that is a copy of one before the block.
UNKNOWN_BYTE = 0xFF
_WINDOW = bytes([UNKNOWN_BYTE]) * 2**15
_STEP_BYTES, _STEPS = 2**13, 8
_CHECKSUM_BYTES = 4
_MAX_INFLATED_BYTES = 2**23
# Four code lengths of three bits each, and the share of the code that they fill, in 128ths.
_LENGTHS = np.arange(4096)[:, None] >> np.arange(0, 12, 3) & 7
_SHARE = np.where(_LENGTHS, 128 >> _LENGTHS, 0).sum(axis=1).astype(np.int16)


def inflated_tails(stream: bytes, size: int) -> Iterator[bytes]:
    """The last `size` bytes, as inflated from each of the last few blocks, the latest first."""
    end = stream[-_STEP_BYTES * _STEPS :]
    words = np.ndarray(len(end) + 8, "<u8", end + bytes(16), strides=1)
    pairs = words.astype(np.uint16)
    shifted = [(pairs[: len(end)] >> bit).astype(np.uint8).tobytes() for bit in range(8)]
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


def _block_starts(words: NDArray[np.uint64], first: int, stop: int) -> NDArray[np.intp]:
    """The bits, within these bytes, at which a block with codes of its own could begin."""
    header = (words[first:stop, None].astype(np.uint32) >> np.arange(8, dtype=np.uint32)).ravel()
    at = np.flatnonzero((header & 6 == 4) & (header >> 3 & 31 < 30) & (header >> 8 & 31 < 30))
    bits = 3 * ((header[at] >> 13 & 15) + 4).astype(np.uint64)
    at += 8 * first
    lengths = words[(at + 17) // 8] >> ((at + 17) % 8).astype(np.uint64) & ((1 << bits) - 1)
    return at[sum(_SHARE[lengths >> shift & 4095] for shift in range(0, 60, 12)) == 128]
