"""How a dataset of the results declares itself.

The files, `Result`, the tables, `compare`, `crosscheck` and the plots all follow from the
declarations, which are in `observables.py`.
"""

from collections.abc import Callable, Container
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from mpinegf.model.batch import Batch
from mpinegf.model.problem import Problem


@dataclass(frozen=True)
class Recording:
    """What decides which datasets a run has.

    Attributes
    ----------
    sampled, whole_density
        Whether the snapshots hold standard errors, and all of ρ.
    density_matrix, correlations, two_time
        Whether the job asks for these outputs.
    positivity
        Whether the snapshots say how negative the two-particle matrix is.
    """

    problem: Problem
    sampled: bool = False
    whole_density: bool = True
    density_matrix: bool = False
    correlations: bool = False
    two_time: bool = False
    positivity: bool = False


@dataclass(frozen=True)
class Axis:
    """A dimension of datasets. Its entries are given by one of `words`, `count` and `coordinates`.

    Attributes
    ----------
    words
        A name for each entry, in tables and legends. In a file the entries count from 0. With a
        `count`, only the first ones are used.
    count
        Gives the number of entries, which count from 0.
    coordinates
        Gives their ascending values, such as frequencies. They become a dataset of this name.
    like
        The dataset whose rows stand for the entries, as the two sites do for a bond.
    label
        For the abscissa of a plot.
    when
        For which problems datasets have it, if not for all. It needs `coordinates` or `like`.
    lengthens
        Whether a table has a row for each of its entries, also if it is the second axis.
    """

    name: str
    _: KW_ONLY
    words: tuple[str, ...] = ()
    count: Callable[[Problem], int] | None = None
    coordinates: Callable[[Problem], np.ndarray] | None = None
    like: str = ""
    label: str = ""
    when: Callable[[Problem], bool] | None = None
    lengthens: bool = False

    @property
    def word(self) -> str:
        """Its name without the group."""
        return self.name.rpartition("/")[2]

    def length(self, problem: Problem) -> int:
        """Return the number of entries of any axis but a time."""
        if self.coordinates:
            return len(self.coordinates(problem))
        return self.count(problem) if self.count else len(self.words)


TIME, TIME2 = Axis("time", like="time", label="time t (ħ/J)"), Axis("time2", like="time")
SPIN, SPIN2 = (Axis(name, words=("up", "down")) for name in ("spin", "spin2"))
SITE, SITE2 = (Axis(name, count=lambda p: p.lattice.sites) for name in ("site", "site2"))
BOND = Axis("bond", count=lambda problem: len(problem.lattice.bonds), like="bonds")


@dataclass(frozen=True)
class Dataset:
    """An array of the results.

    One whose first axis is `TIME` is *recorded*, a row at each output time, unless it is `large`.

    Attributes
    ----------
    name
        In the file. A slash puts it into a group.
    label
        What it is, for a plot.
    evaluate
        Gives its rows for a `Batch` of times. No bit may depend on how the times are batched.
    derived
        Whether `evaluate` needs no state, only other datasets. A resumed run then works it out
        afresh for the earlier times too.
    constant
        Gives all of it, if it follows from the problem.
    large
        Whether it is one of the solver's `large_results`, and is read only when it is used.
    when, lacking
        Whether a run has it, and for a run that has not, why or what to do.
    implied
        Gives it for such a run all the same, from a function that returns other datasets.
    caveat
        A warning, and for which problems it holds. Analyses repeat it only with this dataset.
    scale
        Gives the change that weighs as much as a change of an occupation by 1. Without a scale
        it is not compared. Its standard errors, if any, are the dataset `name`_error.
    noise_biased
        Whether sampling noise shifts it, and does not only scatter it.
    quantity, group, panel
        Its names for `compare`, in `export` and in `plot`, or None to stay out. By default they
        are its own name. Several datasets may share one.
    column
        The name of its columns, with that of each further axis in braces.
    wide
        Whether a table has it only on request.
    allowed
        The range of values that is physical, which its panel shades.
    """

    name: str
    axes: tuple[Axis, ...]
    label: str
    evaluate: Callable[[Batch], np.ndarray] | None = None
    _: KW_ONLY
    dtype: type = float
    derived: bool = False
    constant: Callable[[Problem], Any] | None = None
    large: bool = False
    when: Callable[[Recording], bool] = lambda run: True
    lacking: str = "it was not recorded"
    implied: Callable[[Callable[[str], np.ndarray]], np.ndarray] | None = None
    caveat: tuple[str, Callable[[Problem], bool]] | None = None
    scale: Callable[[Problem], float] | None = None
    noise_biased: bool = False
    quantity: str | None = ""
    group: str | None = ""
    panel: str | None = ""
    column: str = ""
    wide: bool = False
    allowed: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        plain = self.name.replace("/", "_")
        for key, default in {
            "quantity": plain if self.scale else None,
            "group": plain.replace("_", "-"),
            "panel": plain.replace("_", "-"),
            "column": plain + "".join(f"_{{{axis.name}}}" for axis in self.axes[1:]),
        }.items():
            if getattr(self, key) == "":
                object.__setattr__(self, key, default)

    def among(self, names: Container[str]) -> "Dataset":
        """Return it with the axes that it has in a run with these datasets."""
        axes = tuple(
            each for each in self.axes if not each.when or (each.like or each.name) in names
        )
        return self if axes == self.axes else replace(self, axes=axes)

    @property
    def recorded(self) -> bool:
        """Whether it gains a row at each output time."""
        return self.axes[0] == TIME and not self.large

    @property
    def is_matrix(self) -> bool:
        """Whether it grows with the square of the number of sites."""
        return SITE2 in self.axes

    def row_shape(self, problem: Problem) -> tuple[int, ...]:
        """Return the shape of one row."""
        return tuple(axis.length(problem) for axis in self.axes[1:])
