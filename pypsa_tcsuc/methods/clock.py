"""The time limit, Ctrl-C, and progress reports of one run."""

import copy
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


class Progress(NamedTuple):
    """The state of a run, as passed to a `progress` function."""

    phase: str
    cost: float  # inf before the first plan
    bound: float  # -inf before the first bound
    seconds: float


class Clock:
    """Says when work must stop. Its parts share the interrupt, and may end earlier."""

    def __init__(self, limit: float | None = None, already: float = 0.0) -> None:
        self._start = time.monotonic() - already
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


class Monitor:
    """Keeps the best cost and bound so far, and shows them."""

    def __init__(self, clock: Clock, progress: bool | Callable[..., None] | None = False) -> None:
        self._clock = clock
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        wanted = self._on_terminal if progress is None else progress
        self._show = wanted if callable(wanted) else self._print if wanted else None
        self._line_is_open = False
        self.state = Progress("", math.inf, -math.inf, 0.0)
        self.history: list[Progress] = []

    def report(self, phase: str = "", cost: float = math.inf, bound: float = -math.inf) -> None:
        """Note a new phase, a plan's cost or a proven bound."""
        old = self.state
        new = Progress(
            phase or old.phase, min(cost, old.cost), max(bound, old.bound), self._clock.elapsed
        )
        self.state = new
        if new[1:3] != old[1:3]:
            self.history.append(new)
        if self._show is not None and new[:3] != old[:3]:
            try:
                self._show(new)
            except KeyboardInterrupt:
                self._clock.interrupt()

    def _print(self, state: Progress) -> None:
        cost, bound = (f"{v:,.0f}" if math.isfinite(v) else "-" for v in state[1:3])
        line = f"{state.seconds:6.1f} s  {state.phase:<28} cost {cost:>13}  bound {bound:>13}"
        self._line_is_open = self._on_terminal
        sys.stderr.write(f"\r\x1b[K{line}" if self._on_terminal else f"{line}\n")
        sys.stderr.flush()

    def close(self) -> None:
        """Clear the live line."""
        if self._line_is_open:
            sys.stderr.write("\r\x1b[K")
            self._line_is_open = False
