"""The operator's marks and changes, carried out and entered in the flight log."""

import threading
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fishlidar.acquisition._commands import Command, parse_command
from fishlidar.acquisition._journal import Journal
from fishlidar.acquisition._session import Session
from fishlidar.acquisition._status import Marks
from fishlidar.core.errors import SettingsError
from fishlidar.core.profile import InstrumentProfile
from fishlidar.formats import Event

# A tube's voltage further than this factor from the profile's is taken for a slip of the finger.
_VOLTAGE_FACTOR = 3.0


class Controls:
    """Any thread may call `obey`."""

    def __init__(
        self,
        session: Session,
        profile: InstrumentProfile,
        journal: Journal,
        say: Callable[[str], None],
    ) -> None:
        self._session, self._journal, self._say = session, journal, say
        request = session.request
        self._usual_v = {
            each.name: profile.channel(each.name).pmt_voltage_v for each in request.channels
        }
        laws = {name: profile.channel(name).pmt_gain for name in self._usual_v}
        self._with_law = {name for name, law in laws.items() if law.g1 or law.g2}
        # Each entry's `time.perf_counter()` and its voltages.
        self._voltages: list[tuple[float, tuple[float, ...]]] = []
        self._transect, self._off_effort, self._answer = "", False, ""
        self._names: set[str] = set()
        self._lock = threading.Lock()

    @property
    def marks(self) -> Marks:
        request = self._session.request
        given = self._voltages[-1][1] if self._voltages else request.settings.pmt_voltage_v
        voltages = dict(zip(self._usual_v, given or self._usual_v.values(), strict=True))
        return Marks(self._transect, self._off_effort, request.delay_s, voltages, self._answer)

    def obey(self, line: str) -> None:
        now = time.perf_counter()
        with self._lock:
            try:
                command = parse_command(line)
                text, self._answer = self._carry_out(command, now)
            except SettingsError as error:
                self._answer = f"Not done: {error}"
            else:
                self._journal.log(command.event, text, now)
            self._say(self._answer)

    def voltages(self, stamps_ns: NDArray[np.int64]) -> NDArray[np.float64]:
        """Each pulse's tube voltages; NaN stands for the profile's."""
        at_start = self._session.request.settings.pmt_voltage_v or np.nan
        volts = np.full((len(stamps_ns), len(self._usual_v)), at_start)
        for at_s, entered in list(self._voltages):
            volts[stamps_ns >= self._session.timeline.stamp_at(at_s)] = entered
        return volts

    def _carry_out(self, command: Command, now: float) -> tuple[str, str]:
        """The log's text, and the answer to the operator."""
        event, text, numbers = command
        if event == Event.TRANSECT:
            free = (n for n in map(str, range(1, len(self._names) + 2)) if n not in self._names)
            self._transect, self._off_effort = text or next(free), False
            self._names.add(self._transect)
            return self._transect, f"Transect {self._transect} has begun."
        if event == Event.END_TRANSECT:
            ended, self._transect = self._transect, ""
            if not ended:
                raise SettingsError("no transect has begun")
            return ended, f"Transect {ended} has ended."
        if event in (Event.OFF_EFFORT, Event.ON_EFFORT):
            self._off_effort = event == Event.OFF_EFFORT
            return text, "Off effort." if self._off_effort else "On effort."
        if event == Event.RECORD_DELAY:
            self._session.change_delay(numbers[0] / 1e6)
            return f"{numbers[0]:g} µs", f"Setting the record delay to {numbers[0]:g} µs."
        if event == Event.PMT_VOLTAGE:
            text = self._checked_voltages(numbers)
            self._voltages.append((now, numbers))
            return text, f"The tubes' voltages are now stored as {text}."
        return text, f"Noted: {text}"

    def _checked_voltages(self, numbers: tuple[float, ...]) -> str:
        if len(numbers) != len(self._usual_v):
            raise SettingsError(f"give one voltage for each of {', '.join(self._usual_v)}")
        for (name, usual), volts in zip(self._usual_v.items(), numbers, strict=True):
            if name not in self._with_law and volts != usual:
                raise SettingsError(f"the profile has no law of gain and voltage for {name}")
            if not 1 / _VOLTAGE_FACTOR < volts / usual < _VOLTAGE_FACTOR:
                raise SettingsError(f"{volts:g} V is far from the profile's {usual:g} V for {name}")
        return ", ".join(f"{name} {v:g} V" for name, v in zip(self._usual_v, numbers, strict=True))
