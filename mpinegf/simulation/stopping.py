"""When to stop and when to write: signals, the wall-time limit and the checkpoint interval."""

import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from types import FrameType
from typing import Any

#: The seconds of stepping between two agreements of the ranks.
BURST = 0.07
#: The bytes per second assumed of a checkpoint until one has been timed.
_GUESSED_WRITE_RATE = 100e6


class Signals:
    """Turns SIGUSR1, SIGTERM and SIGINT into a request to stop, inside a `with` block.

    Off the main thread, where Python delivers no signals, it does nothing.

    Attributes
    ----------
    received
        The number of the first signal, or 0.
    """

    def __init__(self) -> None:
        self.received, self._when = 0, inf
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Signals":
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def listen(self) -> None:
        """Install the handlers, or install them again after an MPI library has set its own."""
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
                self._previous.setdefault(number, signal.signal(number, self._note))

    def ignore(self) -> None:
        """Keep a late signal from changing the exit status while the interpreter shuts down."""
        for number in self._previous:
            signal.signal(number, signal.SIG_IGN)

    def _note(self, number: int, _: FrameType | None) -> None:
        # Launchers may deliver one signal twice. A later Ctrl-C is the user losing patience.
        if number == self.received == signal.SIGINT and time.monotonic() > self._when + 1:
            raise KeyboardInterrupt
        if not self.received:
            self.received, self._when = number, time.monotonic()


@dataclass(frozen=True)
class Limits:
    """What ends a run early: `signals`, and `walltime` seconds from the moment it `began`.

    `relay` gives a signal that has reached a rank which takes no part in the run, or 0.
    """

    signals: Signals
    walltime: float = inf
    began: float = field(default_factory=time.monotonic)
    relay: Callable[[], int] = int


class Schedule:
    """Learns how long steps and writes take, and tells what is due. Times are monotonic seconds.

    Parameters
    ----------
    every
        The seconds between checkpoints.
    checkpoint_bytes
        The predicted size of the last checkpoint.
    fastest_step
        A bound on the seconds of a typical step. Steps that a solver has worked out in advance
        take no time, and must not be mistaken for typical.
    """

    def __init__(
        self, limits: Limits, every: float, checkpoint_bytes: float, fastest_step: float, now: float
    ) -> None:
        self._every, self._checkpoint_bytes = every, checkpoint_bytes
        # The launcher needs time too, before this process starts and after it ends.
        self._deadline = limits.began + limits.walltime - min(0.5 + limits.walltime / 100, 60)
        self._began = self._saved = self._published = now
        self._fastest_step, self._step, self._steps = fastest_step, 0.0, 1
        self._longest_burst = self._publishing = 0.0
        self._saving = checkpoint_bytes / _GUESSED_WRITE_RATE

    def note_steps(self, steps: int, seconds: float) -> None:
        """Learn from a burst of steps."""
        self._step = max(seconds / max(steps, 1), self._step / 2)
        self._longest_burst = max(self._longest_burst, seconds)
        self._steps = max(steps, 1)

    def note_checkpoint(self, size: int, seconds: float, now: float) -> None:
        """Learn from a checkpoint, allowing for the next to be larger."""
        self._saving = seconds * min(max(self._checkpoint_bytes / size, 1), 4)
        self._saved = now

    def note_results(self, seconds: float, now: float) -> None:
        """Learn from a writing of the results."""
        self._publishing, self._published = seconds, now

    def steps(self) -> int:
        """Return the number of steps to take before the ranks agree again."""
        step = max(self._step, self._fastest_step, 1e-9)
        return max(1, min(int(min(BURST, self._every / 2) / step), 4 * self._steps))

    def out_of_time(self, now: float) -> bool:
        """Whether another burst and the writing after it might pass the wall-time limit."""
        margin = 2 * (max(self._longest_burst, BURST) + self._saving + self._publishing)
        return now + margin >= self._deadline

    def checkpoint_due(self, now: float) -> bool:
        """Whether the interval would be over before the next chance to write."""
        return now + self._step * self.steps() >= self._saved + self._every

    def results_due(self, now: float) -> bool:
        """Whether to write the results: often in a young run, and never above 2% of the time."""
        pause = max(1.0, min((now - self._began) / 10, 60), 50 * self._publishing)
        return now >= self._published + pause
