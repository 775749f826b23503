"""Messages and replies as bytes on a socket: lines, or LeCroy's VICP frames."""

import struct

from fishlidar.hil_sim.instruments._faults import Fault
from fishlidar.hil_sim.instruments._instrument import Blocks

_MAX_MESSAGE_BYTES = 2**20
_FRAME_BYTES = 2**18
_HEADER = struct.Struct(">BBBxI")
_DATA = 0x80
_CLEAR = 0x10
_END = 0x01


class Lines:
    """`messages` raises ConnectionError for input on which an instrument would hang up."""

    def __init__(self) -> None:
        self._pending = b""

    def messages(self, received: bytes) -> list[bytes]:
        *complete, self._pending = (self._pending + received).split(b"\n")
        if len(self._pending) > _MAX_MESSAGE_BYTES:
            raise ConnectionError("a message without end")
        return complete

    def wrap(self, reply: bytes) -> bytes:
        return reply


class Vicp(Lines):
    _sequence = 1
    _message = b""

    def messages(self, received: bytes) -> list[bytes]:
        self._pending += received
        complete = []
        while len(self._pending) >= _HEADER.size:
            flags, version, sequence, length = _HEADER.unpack_from(self._pending)
            if version != 1 or len(self._message) + length > _MAX_MESSAGE_BYTES:
                raise ConnectionError("not a VICP frame")
            if len(self._pending) < (end := _HEADER.size + length):
                break
            self._message = b"" if flags & _CLEAR else self._message
            self._message += self._pending[_HEADER.size : end]
            self._pending, self._sequence = self._pending[end:], sequence
            if flags & _END:
                complete.append(self._message)
                self._message = b""
        return complete

    def wrap(self, reply: bytes) -> bytes:
        frames = []
        for start in range(0, len(reply), _FRAME_BYTES):
            part = reply[start : start + _FRAME_BYTES]
            flags = _DATA | (_END if start + _FRAME_BYTES >= len(reply) else 0)
            frames += [_HEADER.pack(flags, 1, self._sequence, len(part)), part]
        return b"".join(frames)


def render(reply: str | Blocks, faults: frozenset[Fault]) -> bytes:
    if isinstance(reply, str):
        return reply.encode("latin-1")
    prefix, payloads = reply.prefix.encode("latin-1"), reply.payloads
    if Fault.INDEFINITE_BLOCK in faults:
        return prefix + b"#0" + b"".join(payloads)
    if Fault.SPLIT_BLOCKS in faults and not reply.is_text:
        # Uneven parts, which cut through samples.
        payloads = [part for whole in payloads for part in (whole[:77], whole[77:]) if part]
    blocks = []
    for payload in payloads:
        length = b"%0*d" % (reply.digits, len(payload))
        blocks.append(b"#%d%b%b" % (len(length), length, payload))
    return prefix + b";".join(blocks)
