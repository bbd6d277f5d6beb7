"""The time limit of one run, and Ctrl-C."""

import copy
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Clock:
    """Says when work must stop. Its parts share the interrupt, and may end earlier."""

    def __init__(self, limit: float | None = None) -> None:
        self._start = time.monotonic()
        self._end = self._start + (math.inf if limit is None else limit)
        self._interrupt = threading.Event()

    def __reduce__(self) -> tuple[Any, ...]:
        # Machines share no monotonic time, so a worker gets what is left.
        return Clock, (self.remaining,)

    @property
    def elapsed(self) -> float:
        """Seconds since the call."""
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        """Seconds left; inf without a limit, 0 after Ctrl-C."""
        return 0.0 if self.interrupted else max(0.0, self._end - time.monotonic())

    @property
    def expired(self) -> bool:
        """Whether work must stop now."""
        return self.remaining <= 0

    @property
    def is_limited(self) -> bool:
        """Whether there is a time limit."""
        return math.isfinite(self._end)

    @property
    def interrupted(self) -> bool:
        """Whether the user has pressed Ctrl-C."""
        return self._interrupt.is_set()

    def interrupt(self) -> None:
        """Stop this clock and all its parts."""
        self._interrupt.set()

    def end(self) -> None:
        """Stop this clock alone."""
        self._end = time.monotonic()

    def part(self, share: float = 1.0, keep: float = 0.0, most: float = math.inf) -> "Clock":
        """A clock for a share of the time that is left after `keep` seconds are set aside."""
        part, now = copy.copy(self), time.monotonic()
        part._end = now + min(most, share * (self._end - now - keep))
        return part

    def overtime(self) -> "Clock":
        """A clock for finishing work that is all but done, even if this one has stopped."""
        return Clock(self.remaining + max(1.5, 0.02 * self.elapsed))

    def __copy__(self) -> "Clock":
        twin = object.__new__(Clock)
        twin.__dict__.update(self.__dict__)
        return twin

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let the first Ctrl-C stop the clock; a second one raises as usual."""

        def stop(*_: Any) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupt()

        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        previous = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
