"""The time axis of a figure: its enlarged early part, and how far it is trusted."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Any

from matplotlib.axes import Axes

from mpinegf.errors import InputError
from mpinegf.plotting.curves import Chart
from mpinegf.plotting.envelopes import RESOLVED_SWINGS, swings
from mpinegf.storage.results import Result

#: The widths of the early part and of the whole run beside it.
WIDTHS = (2, 3)
#: The swings in the early part, unless the trusted time sets its end.
_EARLY_SWINGS = 30
_SHADE: dict[str, Any] = {"color": "k", "alpha": 0.06}
#: Shading would change what the colours of a map mean.
_HATCH: dict[str, Any] = {"fill": False, "hatch": "/", "edgecolor": "w"}


@dataclass(frozen=True)
class TimeAxis:
    """The `end` of the runs, that of the enlarged part (0 for none), and the trusted time."""

    end: float
    early: float
    trusted_until: float

    @classmethod
    def of(
        cls,
        results: list[Result],
        charts: Iterable[Chart],
        early: float | None,
        trusted_until: float | None,
    ) -> "TimeAxis":
        """Check the times that a user gave, and choose `early` to suit the charts if it is None."""
        end = max(float(run.time[-1]) for run in results)
        for name, time in {"early": early, "trusted_until": trusted_until}.items():
            if time is not None and not (isinstance(time, Real) and time >= 0):
                raise InputError(f"{name} must be a time from 0 up, not {time!r}")
        if early and early >= end:
            raise InputError(
                f"early is {early:g}, but the runs end at t = {end:g}; give an earlier time, "
                "or 0 for no enlarged panel"
            )
        trusted = inf if trusted_until is None else trusted_until
        if early is None:
            pace = max((swings(each.curves(), end) for each in charts if each.over_time), default=0)
            crowded = pace > RESOLVED_SWINGS
            if 0 < trusted < end / (4 if crowded else 20):
                early = 2 * trusted
            else:
                early = float(f"{end * _EARLY_SWINGS / pace:.1g}") if crowded else 0
        return cls(end, early, trusted)

    def mark(self, axes: Axes, end: float, hatched: bool = False) -> None:
        """Shade what is not trusted in a panel that reaches to `end`, or hatch it in a map.

        The line gets its label in the first panel of a row that holds it.
        """
        trusted = self.trusted_until
        if trusted > end:
            return
        veil = _HATCH if hatched else _SHADE
        axes.axvspan(trusted, end, lw=0, zorder=1.5, **veil)
        axes.axvline(trusted, color="0.15", lw=1)
        if end == self.early or not self.early or trusted > self.early:
            side = 1 if trusted < 0.55 * end else -1
            axes.annotate(
                f"trusted until t = {trusted:g}",
                (trusted, 1),
                (4 * side, -5),
                xycoords=("data", "axes fraction"),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="top",
                fontsize="small",
                bbox={"facecolor": "w", "lw": 0, "pad": 1.5} if hatched else None,
            )
