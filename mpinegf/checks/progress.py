"""How far a cross-check has come: a bar on a terminal, and plain lines in a log."""

import logging
from time import monotonic
from typing import Any

from mpinegf.simulation.progress import make_bar
from mpinegf.units import format_seconds

LOG = logging.getLogger("mpinegf.crosscheck")


class Progress:
    """Reports on one rank, inside a `with` block.

    A check ends when two runs part, which no one can foresee. So the bar shows how much of the
    threshold the difference has used up, or how much of the run is done, whichever is more.
    """

    def __init__(self, end: float, threshold: float, active: bool, bar: bool) -> None:
        self._end, self._threshold, self._active = end, threshold, active
        self._began, self._shown, self._due, self._share = monotonic(), 0.0, 1.0, 0.0
        self._bar: Any = make_bar(10) if active and bar else None

    def __enter__(self) -> "Progress":
        if self._bar:
            self._task = self._bar.add_task("", total=1)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def switching(self, name: str, time: float) -> None:
        """Tell of a run that has not reached t = 0."""
        self._show(f"{name} switches the interaction on: t = {time:.4g}")

    def compared(self, time: float, differences: dict[str, float]) -> None:
        """Tell how far the occupations are from those of each partner."""
        shares = (each / self._threshold for each in differences.values())
        self._share = min(max(self._share, time / self._end, *shares), 1)
        gaps = ", ".join(f"{gap:.2g} from {name}" for name, gap in differences.items())
        self._show(f"t = {time:g} of at most {self._end:g}: the occupations are {gaps}")

    def _show(self, text: str) -> None:
        """Lines grow rarer as the check ages, down to one in five minutes."""
        elapsed = monotonic() - self._began
        if self._bar and elapsed >= self._shown:
            self._bar.update(self._task, completed=self._share, description=text, refresh=True)
            self._shown = elapsed + 0.1
        elif self._active and not self._bar and elapsed >= self._due:
            LOG.info(f"{text} (after {format_seconds(elapsed)})")
            self._due = elapsed + min(max(elapsed / 2, 5), 300)
