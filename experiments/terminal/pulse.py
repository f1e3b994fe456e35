"""Signs of life on standard error, so that no slow step looks like a command that hangs."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

LONGEST_SILENCE = 4.0  # seconds


class Pulse:
    """Writes a line whenever a command has been silent for too long.

    Attributes:
        activity: What the command is doing, if that is known.
    """

    def __init__(self) -> None:
        self.activity = ""
        self._began = self._last_heard = time.monotonic()
        self._holds, self._lock, self._stopped = 0, threading.Lock(), threading.Event()

    @contextlib.contextmanager
    def beating(self) -> Iterator[None]:
        """Keep watch from a thread, until the block ends or `stop` is called."""
        self._began = self._last_heard = time.monotonic()
        self._stopped.clear()
        watcher = threading.Thread(target=self._watch, name="ecobridge pulse", daemon=True)
        watcher.start()
        try:
            yield
        finally:
            self.stop()
            watcher.join()

    def stop(self) -> None:
        """Write no more lines."""
        self._stopped.set()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Write nothing during a block that has output of its own. The silence counts from its end."""
        with self._lock:
            self._holds += 1
        try:
            yield
        finally:
            with self._lock:
                self._holds, self._last_heard = self._holds - 1, time.monotonic()

    def beat(self, now: float) -> float:
        """Write a line if one is due at this reading of the monotonic clock. Returns the time until the next is."""
        with self._lock:
            if self._holds:
                self._last_heard = now
            elif now >= self._last_heard + LONGEST_SILENCE:
                self._last_heard = now
                sys.stderr.write(f"{self.activity or 'Still working'} ({now - self._began:.0f} s)\n")
                sys.stderr.flush()
            return self._last_heard + LONGEST_SILENCE - now

    def _watch(self) -> None:
        with contextlib.suppress(OSError, ValueError, AttributeError):  # Standard error may be closed, or be None.
            while not self._stopped.wait(self.beat(time.monotonic())):
                pass


PULSE = Pulse()
