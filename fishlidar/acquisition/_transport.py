"""Messages to and from a VISA resource: plain, or in LeCroy's VICP frames over a socket."""

import re
import socket
import struct
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa
from pyvisa.constants import InterfaceType, ResourceAttribute, StatusCode

from fishlidar.core.errors import InstrumentError, SettingsError

MAX_REPLY_BYTES = 2**28
_CHUNK_BYTES = 2**20
# Without a pause, a command and the message after it would arrive as one.
_APART_S = 0.01
_CLOSING_S = 0.5
_VICP_RESOURCE = re.compile(r"VICP\d*::([^:,]+)(?:,(\d+))?(?:::INSTR)?", re.IGNORECASE)
_VICP_HEADER = struct.Struct(">BBBxI")
_VICP_DATA = 0x80
_VICP_END = 0x01


class LinkError(InstrumentError):
    """The link failed or a reply made no sense. The recorder reconnects, and goes on."""


class Transport:
    def __init__(self, name: str, library: str, timeout_s: float) -> None:
        try:
            manager = pyvisa.ResourceManager(library)
        except (OSError, ValueError) as error:
            raise SettingsError(f"visa_library '{library}' cannot be loaded: {error}") from None
        self._resource: Any
        try:
            self._resource = manager.open_resource(name, open_timeout=int(timeout_s * 1000))
            self._resource.read_termination = "\n"
        except Exception as error:  # pyvisa-py raises bare Exception, among others.
            raise _opening_failure(name, error) from None
        self.is_socket = self._resource.resource_class == "SOCKET"
        # A stream does not mark the end of a message, so reading past it would wait for ever.
        self._is_stream = self.is_socket or self._resource.interface_type == InterfaceType.asrl
        self._stops_at_linefeed, self._ended_without_linefeed = True, False
        self.set_timeout(timeout_s)
        # pyvisa-py leaves Nagle's algorithm on, which would hold messages back and merge them.
        with suppress(Exception):
            connection = self._resource.visalib.sessions[self._resource.session].interface
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def set_timeout(self, seconds: float) -> None:
        with _link_errors():
            self._resource.timeout = seconds * 1000

    def close(self) -> None:
        def close_quietly() -> None:
            # Never clear(): pyvisa-py's loops for ever once the peer has closed.
            with suppress(Exception):
                self._resource.close()

        # VXI-11 says goodbye, and waits seconds for a dead peer's answer.
        closing = threading.Thread(target=close_quietly, daemon=True)
        closing.start()
        closing.join(_CLOSING_S)

    def send(self, messages: Sequence[str], *, apart: bool = False) -> None:
        packed = [self._pack(f"{message}\n".encode("ascii")) for message in messages]
        if self.is_socket and not apart:
            packed = [b"".join(packed)]
        with _link_errors():
            for number, content in enumerate(packed):
                if number and self.is_socket:
                    time.sleep(_APART_S)
                self._resource.write_raw(content)

    def receive(self, owed: int | None) -> bytes:
        """Some bytes, of `owed` that are sure to come; None reads towards the end of a line."""
        if self._ended_without_linefeed and owed is None:
            self._ended_without_linefeed = False
            return b"\n"
        content, ended = self._receive(owed)
        self._ended_without_linefeed = ended and not content.endswith(b"\n")
        return content

    def _receive(self, owed: int | None) -> tuple[bytes, bool]:
        """Bytes, and whether they end a message."""
        if self._is_stream:
            return self._read(min(owed or _CHUNK_BYTES, _CHUNK_BYTES), line=owed is None)[0], False
        return self._read(_CHUNK_BYTES, line=False)

    def _pack(self, message: bytes) -> bytes:
        return message

    def _read(self, count: int, *, line: bool) -> tuple[bytes, bool]:
        resource = self._resource
        with _link_errors():
            if line != self._stops_at_linefeed:
                resource.set_visa_attribute(ResourceAttribute.termchar_enabled, line)
                self._stops_at_linefeed = line
            with resource.ignore_warning(StatusCode.success_max_count_read):
                content, status = resource.visalib.read(resource.session, count)
        if not content:
            raise LinkError("the instrument closed the connection")
        return content, status != StatusCode.success_max_count_read


class VicpTransport(Transport):
    """For a SOCKET resource."""

    _sequence = 0

    def _receive(self, owed: int | None) -> tuple[bytes, bool]:
        flags, version, _, length = _VICP_HEADER.unpack(self._exactly(_VICP_HEADER.size))
        if version != 1 or length > MAX_REPLY_BYTES:
            raise LinkError(f"not a VICP frame: version {version}, {length} bytes")
        content = self._exactly(length)
        return (content, bool(flags & _VICP_END)) if flags & _VICP_DATA else (b"", False)

    def _pack(self, message: bytes) -> bytes:
        self._sequence = self._sequence % 255 + 1
        return _VICP_HEADER.pack(_VICP_DATA | _VICP_END, 1, self._sequence, len(message)) + message

    def _exactly(self, count: int) -> bytes:
        parts = []
        while count:
            parts.append(self._read(min(count, _CHUNK_BYTES), line=False)[0])
            count -= len(parts[-1])
        return b"".join(parts)


def vicp_socket(resource: str) -> str | None:
    """The socket behind `VICP::host::INSTR`. PyVISA's own VICP hangs when the peer closes."""
    match = _VICP_RESOURCE.fullmatch(resource)
    return match and f"TCPIP::{match[1]}::{match[2] or 1861}::SOCKET"


def _opening_failure(name: str, error: Exception) -> Exception:
    if getattr(error, "error_code", None) == StatusCode.error_invalid_resource_name:
        return SettingsError(
            f"'{name}' is not a VISA resource string, such as TCPIP::192.168.1.20::5025::SOCKET"
        )
    return LinkError(f"cannot be opened: {error or type(error).__name__}")


@contextmanager
def _link_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Each of PyVISA's backends and protocols has errors of its own.
        if getattr(error, "error_code", None) == StatusCode.error_timeout:
            raise LinkError("no reply in time") from None
        raise LinkError(str(getattr(error, "strerror", None) or error)) from None
