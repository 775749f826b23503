"""The recorder's status in a terminal, or as plain lines in a log."""

import queue
import signal
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from fishlidar.acquisition import HELP, MARKS, Status
from fishlidar.live._keys import Keyboard
from fishlidar.live._reporter import Reporter

_LOG_EVERY_S = 10.0
_STYLES = {"ok": "green", "warning": "bold yellow", "alarm": "bold white on red"}


class Terminal(NamedTuple):
    reporter: Reporter
    stop: threading.Event
    commands: queue.SimpleQueue[str]


@contextmanager
def operator_terminal() -> Iterator[Terminal]:
    """News and status go to standard error, typed lines to `commands`; Ctrl-C sets `stop`."""
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    live = Live(console=console, auto_refresh=False, redirect_stdout=False, transient=True)
    log_at_s = _LOG_EVERY_S / 2
    commands: queue.SimpleQueue[str] = queue.SimpleQueue()
    panel = Group()

    def redraw() -> None:
        if live.is_started:
            live.update(Group(panel, Text(HELP, "dim"), Text(f"> {keyboard.typed}▏")), refresh=True)

    keyboard = Keyboard(commands.put, redraw)

    def notice(text: str) -> None:
        console.print(text, soft_wrap=not console.is_interactive)

    def show(status: Status) -> None:
        nonlocal log_at_s, panel
        headline = "   ".join(f"{name} {value}" for name, value in status.readings().items())
        if console.is_interactive:
            table = Table.grid(padding=(0, 2))
            table.add_column(min_width=len(MARKS["alarm"]))
            for name, level, text in status.lamps():
                table.add_row(Text(MARKS[level], _STYLES[level]), Text(name), Text(text))
            panel = Group(Text(), Text(headline, "bold"), table)
            redraw()
        elif status.elapsed_s >= log_at_s:
            log_at_s = status.elapsed_s + _LOG_EVERY_S
            notice("   ".join([headline, *(f"{name}: {text}" for name, _, text in status.lamps())]))

    if console.is_interactive:
        live.start()
    try:
        with (
            closing(Reporter(notice, show)) as reporter,
            stop_on_interrupt() as stop,
            keyboard.listening(by_key=console.is_interactive),
        ):
            yield Terminal(reporter, stop, commands)
    finally:
        live.stop()


@contextmanager
def stop_on_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C or termination sets the event; a second one interrupts as usual."""
    stop = threading.Event()

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        # A thread, since the signal may come while this one holds the event's lock.
        threading.Thread(target=stop.set).start()

    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {number: signal.getsignal(number) for number in numbers}
    for number in numbers:
        if number == signal.SIGINT or before[number] != signal.SIG_IGN:
            signal.signal(number, handle)
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
