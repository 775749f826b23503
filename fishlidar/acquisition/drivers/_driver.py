"""The interface of a digitizer that records a batch of triggers and then stops."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from fishlidar.acquisition._link import Link, parse_number
from fishlidar.acquisition._request import Request
from fishlidar.acquisition._transport import LinkError
from fishlidar.core.errors import InstrumentError

MIN_SEGMENTS = 2
_MAX_BATCH_BYTES = 2**25
_SYNONYMS = {"1": "ON", "0": "OFF"}


@dataclass(frozen=True)
class Batch:
    """Codes (pulse, channel, sample) as they were sent; volts are `code * step_v + zero_v`.

    `time_ns` counts from 1970 on the instrument's clock if `dated`, else from the first trigger.
    """

    codes: NDArray[np.integer]
    time_ns: NDArray[np.int64]
    dated: bool
    interval_s: float
    delay_s: NDArray[np.float64]
    step_v: Sequence[float]
    zero_v: Sequence[float]
    clip_codes: tuple[int, int]

    def __post_init__(self) -> None:
        if not len(self.codes) == len(self.time_ns) == len(self.delay_s):
            raise LinkError(f"{len(self.time_ns)} time stamps came with {len(self.codes)} records")
        if self.interval_s <= 0 or not all(self.step_v):
            raise LinkError("the instrument reports an impossible scaling")


@dataclass(frozen=True)
class ReadBack:
    """A setting as it was asked for, and as the instrument then reported it."""

    asked: float | str
    actual: float | str
    # A difference that does not matter even where the value is near zero.
    within: float = 0.0

    def __str__(self) -> str:
        asked, actual = (
            f"{x:g}" if not isinstance(x, str) else x for x in (self.asked, self.actual)
        )
        return f"asked for {asked}, got {actual}"

    @property
    def agrees(self) -> bool:
        if isinstance(self.asked, str) or isinstance(self.actual, str):
            asked, actual = str(self.asked), str(self.actual).upper()
            short_form = "".join(letter for letter in asked if not letter.islower())
            return _SYNONYMS.get(actual, actual) in (asked.upper(), short_form)
        return math.isclose(self.asked, self.actual, rel_tol=0.01, abs_tol=self.within)


class Driver(ABC):
    """Use: `configure`, `arm`; then over and over, `is_done` or `stop`, and `read`."""

    # Words of which one is in the first field of the reply to *IDN?.
    manufacturers: ClassVar[tuple[str, ...]]

    def __init__(self, link: Link, identity: str, request: Request) -> None:
        self.link, self.identity, self.request = link, identity, request
        self.read_back: dict[str, ReadBack] = {}
        pulse_bytes = len(request.channels) * request.settings.samples * request.sample_bytes
        self.max_segments = min(request.settings.max_batch_pulses, _MAX_BATCH_BYTES // pulse_bytes)

    @abstractmethod
    def configure(self) -> None:
        """Set everything that the request depends on, whatever state the instrument is in."""

    @abstractmethod
    def arm(self, segments: int) -> None:
        """Start a batch, and return once the instrument has taken the command."""

    @abstractmethod
    def is_done(self) -> bool:
        """Whether the batch is full. It does not wait."""

    @abstractmethod
    def stop(self) -> int:
        """End the batch early, and give the number of segments that it holds."""

    @abstractmethod
    def read(self, segments: int, rearm: int) -> Batch:
        """Fetch the batch, and start one of `rearm` segments with the least delay."""

    @abstractmethod
    def errors(self) -> list[str]:
        """Empty the instrument's error queue."""

    def read_when_full(self, within_s: float, rearm: int) -> Batch | None:
        """Optional: `read`, with the instrument itself waiting for the batch to fill.

        The computer's delays then add nothing to the dead time. The batch is stopped after
        `within_s` at the latest. None if that cannot be done at this moment.
        """
        return None

    def close(self) -> None:
        self.link.transport.close()

    def command(self, setting: str, command: str) -> None:
        """Send a command; if the instrument refuses it, name the setting behind it."""
        self.link.tell(command)
        if errors := self.errors():
            raise InstrumentError(f"the instrument refused {setting} ({command}): {errors[0]}")

    def set(self, setting: str, header: str, value: float | str, within: float = 0) -> None:
        """`command`, and read the value back."""
        self.command(setting, f"{header} {value if isinstance(value, str) else f'{value:.9g}'}")
        self.check(setting, f"{header}?", value, within)

    def check(self, setting: str, query: str, asked: float | str, within: float = 0) -> None:
        self.link.ask(query)
        reply = self.link.text()
        actual = reply if isinstance(asked, str) else parse_number(reply)
        self.read_back[setting] = ReadBack(asked, actual, within)

    def compare(self, batch: Batch) -> dict[str, ReadBack]:
        """What was read back, and what the batch itself says of its record, which counts."""
        request, settings = self.request, self.request.settings
        delay_s = float(batch.delay_s[0])
        found = self.read_back | {
            "sample_rate_hz": ReadBack(settings.sample_rate_hz, 1 / batch.interval_s),
            "samples": ReadBack(settings.samples, batch.codes.shape[2]),
            "record_delay_s": ReadBack(request.delay_s, delay_s, 2 * batch.interval_s),
        }
        codes_per_step = 256 ** (batch.codes.itemsize - 1)
        for channel, step_v in zip(request.channels, batch.step_v, strict=True):
            # Makers differ by a few percent in the codes that they give a division.
            found[f"input {channel.input} volts per step"] = ReadBack(
                channel.step_v, step_v * codes_per_step, 0.05 * channel.step_v
            )
        return found


def as_codes(payload: bytearray, dtype: str, segments: int) -> NDArray[np.integer]:
    if not payload:
        raise LinkError("the instrument sent no samples")
    return np.frombuffer(payload, dtype).reshape(segments, -1)


def stack_channels(channels: Sequence[NDArray[np.integer]]) -> NDArray[np.integer]:
    if len({codes.shape for codes in channels}) > 1:
        raise LinkError("the channels' records differ in size")
    return np.stack(channels, axis=1)
