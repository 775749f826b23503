"""News and status for the operator, delivered so that they cannot hold up the recorder."""

import queue
import threading
import time
from collections.abc import Callable

from fishlidar.acquisition import MARKS, Status

_STATUS_S = 0.5


class Reporter:
    """Calls back from a thread, since a terminal can block: Windows' does while text is marked.

    A lamp that changes its level is news too.
    """

    def __init__(
        self,
        on_notice: Callable[[str], None] | None,
        on_status: Callable[[Status], None] | None = None,
    ) -> None:
        self.status: Callable[[], Status] | None = None
        self._on_notice = on_notice or (lambda notice: None)
        self._on_status = on_status or (lambda status: None)
        self._levels: dict[str, str] = {}
        self._notices: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def notify(self, notice: str) -> None:
        self._notices.put(notice)

    def close(self) -> None:
        self._notices.put(None)
        self._thread.join()

    def _run(self) -> None:
        due = 0.0
        while True:
            try:
                notice = self._notices.get(timeout=max(due - time.perf_counter(), 0))
            except queue.Empty:
                notice = ""
            if notice is None:
                return
            if notice:
                self._on_notice(notice)
            if time.perf_counter() >= due:
                due = time.perf_counter() + _STATUS_S
                if status := self.status:
                    self._show(status())

    def _show(self, status: Status) -> None:
        for name, level, text in status.lamps():
            # The session tells of the link itself, since an outage may fall between two looks.
            if level != self._levels.get(name, "ok") and name != "Link":
                self._on_notice(f"{MARKS[level]} {name}: {text}")
            self._levels[name] = level
        self._on_status(status)
