"""IEEE 488.2 dialogue: commands out; text and binary blocks back, each to its own query."""

import itertools
import math
import re
import secrets
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack

from fishlidar.acquisition._transport import (
    MAX_REPLY_BYTES,
    LinkError,
    Transport,
    VicpTransport,
    vicp_socket,
)
from fishlidar.core.acquisition_settings import AcquisitionSettings
from fishlidar.core.errors import InstrumentError

_PROBE_TIMEOUT_S = 0.25
_MAX_PREFIX_BYTES = 32
_MARKS = itertools.count(secrets.randbelow(254))
_SEPARATORS = b";\r\n"
_ITEM_END, _LINE_END = re.compile(rb"[;\n]"), re.compile(rb"\n")
_PROMPT = re.compile(rb"terminal session|(?:^|\n)(?:SCPI)?>>? ", re.IGNORECASE)
_NUMBER = re.compile(r"(?:\S+ )?([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?[A-Za-z]*")


class Link:
    """A driver's dialogue with its instrument. After `ask`, read one reply for each query.

    After a `LinkError` the link is closed, since what it reads next could answer anything.

    Parameters
    ----------
    transport : object
        The open VISA resource. The recorder makes it, and the link with it.
    combine : bool
        Whether the commands of one `ask` may share a message.
    """

    def __init__(self, transport: Transport, *, combine: bool = True) -> None:
        self.transport = transport
        self._combine = combine
        self._unsent: deque[str] = deque()
        self._buffer = bytearray()
        self._last_sent = ""

    def ask(self, *commands: str) -> None:
        """Queue commands. They are sent when a reply is read, in one message if allowed.

        Parameters
        ----------
        *commands : str
            Commands and queries, of which the last is a query.
        """
        self._unsent.extend([";".join(commands)] if self._combine else commands)

    def tell(self, command: str) -> None:
        """Queue a command as a message of its own, to go with the next query.

        Parameters
        ----------
        command : str
            A command that has no reply.
        """
        self._unsent.append(command)

    def text(self, *, to_line_end: bool = False) -> str:
        """Read the next reply as text.

        Parameters
        ----------
        to_line_end : bool
            Read past semicolons, which otherwise part the replies of one message.

        Returns
        -------
        str
            The reply without its terminator.
        """
        self._begin_reply(None)
        return self._until(_LINE_END if to_line_end else _ITEM_END)

    def number(self) -> float:
        """Read the next reply as a number.

        Returns
        -------
        float
            A finite number; a header before it and a unit after it are left out.
        """
        return parse_number(self.text())

    def blocks(self, count: int, more: Callable[[bytes], int] | None = None) -> bytearray:
        """Read binary data by count, however the instrument splits it into IEEE 488.2 blocks.

        Parameters
        ----------
        count : int
            The number of bytes.
        more : callable, optional
            Given those bytes, says how many more follow.

        Returns
        -------
        bytearray
            The data. No terminator is waited for, since some instruments send none.
        """
        self._begin_reply(1)
        payload = bytearray()
        left = self._extend(payload, count, 0)
        if more is not None:
            left = self._extend(payload, more(bytes(payload)), left)
        if left not in (0, math.inf):
            raise LinkError(f"a block has {left} bytes more than the {len(payload)} expected")
        return payload

    def text_block(self) -> str:
        """Read one block that holds text.

        Returns
        -------
        str
            The block's content.
        """
        self._begin_reply(1)
        length = self._block_header()
        if length == math.inf:
            return self._until(_ITEM_END)
        return self._take(int(length)).decode("latin-1")

    def _synchronise(self) -> str:
        """Skip replies to earlier queries, of this program or another, and give the identity."""
        # An old reply may be an identity too, so ours is marked by echoing a register.
        mark = 2 + next(_MARKS) % 254
        self.ask(f"*ESE {mark}", "*ESE?", *["*IDN?"] * self._combine)
        rest = r"\s*;\s*(?:\*IDN )?([^,]+,.+)" if self._combine else ""
        ours, skipped = re.compile(rf"(?<![\d.,]){mark}{rest}$"), 0
        self._begin_reply(None)
        while True:
            self._skip_separators(None)
            if _PROMPT.search(self._buffer):
                raise InstrumentError(
                    "it answers with a terminal's prompt. On a Tektronix, set Utility > I/O >"
                    " Socket Server > Protocol to None; on a Keysight, use port 5025"
                )
            if match := ours.search(line := self._until(_LINE_END)):
                break
            if (skipped := skipped + len(line) + 1) > MAX_REPLY_BYTES:
                raise LinkError("it talks without end, and never answers *IDN?")
        if not self._combine:
            self.ask("*IDN?")
        identity = match[1] if self._combine else self.text(to_line_end=True)
        self.tell("*ESE 0")
        return identity.removeprefix("*IDN ")

    def _begin_reply(self, owed: int | None) -> None:
        messages: list[str] = []
        while self._unsent and not (messages and "?" in messages[-1]):
            messages.append(self._unsent.popleft())
        if messages:
            self._last_sent = messages[-1]
            self.transport.send(messages, apart=not self._combine)
        self._skip_separators(owed)

    def _receive(self, owed: int | None) -> None:
        try:
            self._buffer += self.transport.receive(owed)
        except LinkError as error:
            sent = self._last_sent
            raise LinkError(f"{error}, after {sent[:60]}{'…' * (len(sent) > 60)}") from None

    def _skip_separators(self, owed: int | None) -> None:
        while not self._buffer or self._buffer[0] in _SEPARATORS:
            if self._buffer:
                del self._buffer[0]
            else:
                self._receive(owed)

    def _until(self, end: re.Pattern[bytes]) -> str:
        searched = 0
        while not (match := end.search(self._buffer, searched)):
            if (searched := len(self._buffer)) > MAX_REPLY_BYTES:
                raise LinkError(f"a reply is longer than the limit of {MAX_REPLY_BYTES} bytes")
            self._receive(None)
        return self._take(match.end())[:-1].decode("latin-1").strip()

    def _fill(self, count: int) -> None:
        while len(self._buffer) < count:
            self._receive(count - len(self._buffer))

    def _take(self, count: int) -> bytearray:
        self._fill(count)
        taken = self._buffer[:count]
        del self._buffer[:count]
        return taken

    def _extend(self, payload: bytearray, count: int, left: float) -> float:
        """Add `count` bytes, with `left` still unread in the current block."""
        if not 0 <= count <= MAX_REPLY_BYTES:
            raise LinkError(f"a reply of {count} bytes is beyond the limit of {MAX_REPLY_BYTES}")
        while count:
            if not left:
                left = self._block_header()
            size = int(min(left, count))
            if len(self._buffer) < size:
                self._fill(count)  # At least this much is to come: one read serves many blocks.
            payload += self._take(size)
            count -= size
            left -= size
        return left

    def _block_header(self) -> float:
        """The length of the next block, infinite for `#0`. LeCroy's `ALL,` prefix is skipped."""
        self._skip_separators(1)
        while (start := self._buffer.find(b"#", 0, _MAX_PREFIX_BYTES)) < 0:
            if len(self._buffer) >= _MAX_PREFIX_BYTES or _ITEM_END.search(self._buffer):
                break
            self._fill(len(self._buffer) + 1)
        if start < 0 or (start and _ITEM_END.search(self._buffer, 0, start)):
            raise LinkError(f"a block was expected, not {bytes(self._buffer[:24])!r}")
        width = self._take(start + 2)[-1:]
        if width == b"0":
            return math.inf
        digits = self._take(int(width)) if width.isdigit() else width
        if not digits.isdigit() or int(digits) > MAX_REPLY_BYTES:
            raise LinkError(
                f"a block's length, {bytes(digits)!r}, is no number up to {MAX_REPLY_BYTES}"
            )
        return int(digits)


def parse_number(reply: str) -> float:
    """A finite number, with or without a header before it and a unit after it."""
    match = _NUMBER.fullmatch(reply.strip())
    if match is None or not math.isfinite(number := float(match[1])):
        raise LinkError(f"a number was expected, not {reply[:40]!r}")
    return number


def open_link(
    resource: str, settings: AcquisitionSettings, framing: type[Transport] | None = None
) -> tuple[Link, str]:
    """Open `resource` and give its identity. A socket's framing is tried out, unless given."""
    timeout = settings.timeout_s
    if behind := vicp_socket(resource):
        resource, framing = behind, VicpTransport
    if framing is None and "::1861::SOCKET" in resource.upper():
        framing = VicpTransport
    attempts = [(framing or Transport, timeout)]
    probing = framing is None and resource.upper().endswith("::SOCKET")
    if probing:
        attempts.append((VicpTransport, timeout))
        if settings.combine_queries:
            attempts[:0] = [(kind, min(_PROBE_TIMEOUT_S, timeout)) for kind, _ in attempts]
    failures = []
    for number, (kind, wait_s) in enumerate(attempts):
        link = Link(
            kind(resource, settings.visa_library, timeout), combine=settings.combine_queries
        )
        with ExitStack() as closing:
            closing.callback(link.transport.close)
            try:
                link.transport.set_timeout(wait_s)
                identity = link._synchronise()
                link.transport.set_timeout(timeout)
            except LinkError as error:
                failures.append(error)
                continue
            # VICP is the only framing that LeCroy documents, so plain text is its last resort.
            if not (len(attempts) > 2 and number == 0 and "LECROY" in identity.upper()):
                closing.pop_all()
                return link, identity
    raise failures[0]
