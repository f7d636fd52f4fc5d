"""A user's function of time, of which nothing is known but its values."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from mpinegf.errors import InputError
from mpinegf.model.drives.survey import FEWEST_SAMPLES, Survey, survey
from mpinegf.model.lattice import Lattice
from mpinegf.model.unit import energy_unit
from mpinegf.numerics.quadrature import interpolation_weights

#: The time between the first samples, in units of 1 / J.
SPACING = 0.01
#: The most samples, and the most matrix elements in all of them.
_MOST_SAMPLES, _MOST_ELEMENTS = 2**19, 2**32


class Function:
    """A Hermitian matrix f(t) for start <= t < stop.

    Solvers ask for it a few steps beyond the times in which it acts. It is continued there by
    extrapolation, unless the function itself goes on smoothly.

    Parameters
    ----------
    function
        Returns shape (N, N) for both spins, (2, N, N) for each, or (2, N, 2, N) with flips. A
        matrix may be sparse.
    lattice
        The cluster that it acts on.
    horizon
        The end of the run, beyond which the function is not sampled.
    time_scale
        The shortest time over which it changes, if the user knows it.
    name
        What messages call it.
    """

    def __init__(
        self,
        function: Callable[[float], np.ndarray],
        lattice: Lattice,
        horizon: float,
        start: float = 0.0,
        stop: float = inf,
        time_scale: float = inf,
        name: str = "drive",
    ) -> None:
        self.function, self.start, self.stop = function, start, stop
        self.time_scale, self.name = time_scale, name
        self.end = max(min(stop, horizon), start)
        self._unit, self._sites = energy_unit(lattice), lattice.sites
        # A function may well jump at the very times at which its drive starts and stops.
        margin = 1e-14 * self.end
        self._brief = self.end - start <= 1e-9 * self.end
        self._inside = (start, start) if self._brief else (start + margin, self.end - margin)
        self._goes_on: dict[float, bool] = {}
        first = self._asked(self._inside[0])
        sites = lattice.sites
        self._shapes = (sites, sites), (2, sites, sites), (2, sites, 2, sites)
        self._shape = self._shapes[min(max(np.ndim(first) - 2, 0), 2)]
        #: The shape in which it is a matrix, or two.
        self._square = (2 * sites, 2 * sites) if len(self._shape) == 4 else self._shape
        self._checked([self._inside[0]], [first])

    @cached_property
    def survey(self) -> Survey:
        """What samples from `start` to `end` show."""
        if self._brief:
            times = np.array([self.start])
            return Survey(times, np.zeros(1), float(self.sample(times)[1][0]))
        spacing = SPACING / self._unit
        most = max(4 * FEWEST_SAMPLES, min(_MOST_SAMPLES, _MOST_ELEMENTS // self._sites**2))
        return survey(self.sample, *self._inside, min(spacing, self.time_scale / 2), spacing, most)

    def frequency(self, start: float = -inf, stop: float = inf) -> float:
        """Return the highest angular frequency between two times."""
        return max(self.survey.frequency(start, stop), 2 / self.time_scale)

    def sample(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return four fixed linear combinations of the elements of f, (T, 4), and its norms."""
        left, right = self._weights
        combinations, norms = [], []
        batches = min(len(times), 1 + len(times) * self._sites**2 // 2**16)
        for batch in np.array_split(times, batches):
            terms = self._checked(batch, [self._asked(time) for time in batch.tolist()])
            terms = terms.reshape(len(batch), *self._square)
            combinations.append((terms @ right).reshape(len(batch), -1) @ left)
            norms.append(np.abs(terms).sum(axis=-1).reshape(len(batch), -1).max(axis=1))
        return np.concatenate(combinations), np.concatenate(norms)

    def term(self, time: float) -> np.ndarray:
        """Return f(t), checked and, if need be, continued."""
        first, last = self._inside
        if first <= time <= last:
            return self._own(time)
        edge = first if time < first else last
        reach = 1e-3 / (self._unit + self._highest_frequency)
        if self._brief or abs(time - edge) > reach:
            with suppress(Exception):  # A table ends where the run does.
                if self._brief or self._is_smooth(edge, edge + np.copysign(reach, time - edge)):
                    return self._own(time)
        return self._continued(edge, time)

    @cached_property
    def _highest_frequency(self) -> float:
        return self.frequency()

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Phases without a pattern, for rows and columns. Checkpoints rely on their values."""
        rows = np.arange(1, np.prod(self._square[:-1]) + 1)
        angles = np.multiply.outer(rows**2, np.sqrt([2, 3, 5, 7, 11]))
        return np.exp(1j * angles[:, :4]), np.exp(1j * angles[: self._square[-1], 4])

    def _is_smooth(self, edge: float, beyond: float) -> bool:
        if edge not in self._goes_on:
            mismatch = np.abs(self._own(beyond) - self._continued(edge, beyond)).max()
            self._goes_on[edge] = mismatch <= 1e-8 * self.survey.strength + 1e-14 * self._unit
        return self._goes_on[edge]

    def _continued(self, edge: float, time: float) -> np.ndarray:
        """Extrapolate from five times inside, which are the closer the closer `time` is."""
        room = (self._inside[1] - self._inside[0]) / 4
        if not room:
            return self._own(edge)
        spacing = np.copysign(min(abs(time - edge) / 2, room), edge - time)
        terms = np.array([self._own(edge + spacing * node) for node in range(5)])
        weights = interpolation_weights(5, (time - edge) / spacing)
        return terms[0] + np.tensordot(weights, terms - terms[0], 1)

    def _own(self, time: float) -> np.ndarray:
        return self._checked([time], [_dense(self.function(time))])[0]

    def _asked(self, time: float) -> np.ndarray:
        """Return a copy of f(t), or name its error. Only for callers that fail on all ranks."""
        try:
            first, last = self._inside
            inside = first <= time <= last
            return np.array(_dense(self.function(time)) if inside else self.term(time))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.name}.function raised {type(error).__name__} at t = {time:g} ({error}); "
                f"it must give a matrix at every time from {self.start:g} to {self.end:g}"
            ) from error

    def _checked(self, times: list[float] | np.ndarray, values: list[np.ndarray]) -> np.ndarray:
        """Stack the values of f at some times, if they are Hermitian matrices."""
        for time, term in zip(times, map(np.asarray, values), strict=True):
            if term.shape != self._shape or term.dtype.kind not in "biufc":
                raise InputError(
                    f"{self.name}.function returned {term.dtype} of shape {term.shape} at "
                    f"t = {time:g}; return numbers that always have one of the shapes "
                    f"{', '.join(map(str, self._shapes))}"
                )
        terms = np.array(values, complex).reshape(len(values), *self._square)
        with np.errstate(invalid="ignore"):
            asymmetry = np.abs(terms - terms.conj().swapaxes(-1, -2)).reshape(len(terms), -1)
            size = np.abs(terms).reshape(len(terms), -1).max(axis=1, initial=self._unit)
            sound = asymmetry.max(axis=1) / size <= 1e-12
        if not sound.all():
            raise InputError(
                f"{self.name}.function is not finite and Hermitian at t = "
                f"{times[sound.argmin()]:g}; return a matrix that equals its conjugate transpose"
            )
        return terms.reshape(len(values), *self._shape)


def _dense(value: Any) -> Any:
    """Fill in a sparse matrix, also within lists."""
    if isinstance(value, list | tuple):
        return [_dense(each) for each in value]
    return value.toarray() if hasattr(value, "toarray") else value
