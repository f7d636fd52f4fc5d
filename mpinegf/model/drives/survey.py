"""How strong and how fast a function of time is, from samples that crowd where it is rough.

The frequency is (|f''''| / max |f|)^(1/4), which is ω for a sine and 1.3 / width for a Gaussian.
At a kink or a jump that has no limit, and is taken at a fixed spacing of the samples.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

#: Gives at T times a few linear combinations of the elements of f, (T, K), and its norms, (T,).
Sampler = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

FEWEST_SAMPLES = 2048
#: Fourth differences, as shares of max |f|. Samples are added above `_ROUGH`. A derivative is
#: trusted above `_FAINT` if its neighbours agree, and above `_MAJOR` unless f jumps there.
_FAINT, _ROUGH, _MAJOR = 1e-5, 1e-3, 0.2
#: How often an interval is halved: at most, and for what may be the far tail of a pulse.
_ROUNDS, _TAIL_ROUNDS = 20, 10


@dataclass(frozen=True, eq=False)
class Survey:
    """What the samples of a function show.

    Attributes
    ----------
    times, frequencies : (cells,) float
        The first samples, and the highest frequency found from each to the next.
    strength, gain
        The greatest norm of f, and its ratio to the greatest linear combination.
    landmarks
        The times at which f is strongest and fastest.
    jumps
        The time and the height of each discontinuity.
    support
        Before and after this interval, all samples are below rounding.
    moves
        Before and after this interval it hardly changes. None if it never does.
    values : (cells, K) complex, or None
        The linear combinations at `times`.
    added
        The times of the further samples, which crowd where it is rough.
    bending
        The sum of the changes of its slope at kinks, to within a factor of a few.
    gap
        The longest time between two samples.
    complete
        Whether the samples sufficed for all that was rough.
    """

    times: np.ndarray
    frequencies: np.ndarray
    strength: float
    gain: float = 1.0
    landmarks: tuple[float, ...] = ()
    jumps: tuple[tuple[float, float], ...] = ()
    support: tuple[float, float] = (-np.inf, np.inf)
    moves: tuple[float, float] | None = None
    values: np.ndarray | None = None
    added: np.ndarray = field(default_factory=lambda: np.zeros(0))
    bending: float = 0.0
    gap: float = 0.0
    complete: bool = True

    def frequency(self, start: float, stop: float) -> float:
        """Return the highest frequency between two times, or a few samples away."""
        first, last = np.searchsorted(self.times, [start, stop])
        return float(self.frequencies[max(first - 4, 0) : last + 4].max(initial=0))


class _Stencils(NamedTuple):
    """For every five samples in a row: the middle time, f'''', and the fourth difference."""

    times: np.ndarray
    derivatives: np.ndarray
    differences: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, values: np.ndarray) -> "_Stencils":
        # The weights of a divided difference alternate, so alternating signs give their sum.
        columns = np.column_stack([values, (-1.0) ** np.arange(len(times))])
        for order in range(1, 5):
            columns = order * np.diff(columns, axis=0) / (times[order:] - times[:-order])[:, None]
        derivatives = columns[:, :-1]
        return cls(times[2:-2], derivatives, 16 * _sizes(derivatives) / np.abs(columns[:, -1]))

    def smooth(self) -> np.ndarray:
        """Tell which derivatives are like both their neighbours, as none at a kink is."""
        changes = np.pad(_sizes(np.diff(self.derivatives, axis=0)), 1, constant_values=np.inf)
        return np.maximum(changes[:-1], changes[1:]) < _sizes(self.derivatives) / 2

    def bending(self) -> float:
        """Sum the differences over their spacings, where the derivatives zigzag."""
        sizes = _sizes(self.derivatives[1:-1])
        zigzag = _sizes(np.diff(self.derivatives, 2, axis=0)) > sizes
        return float((self.differences[1:-1] ** 0.75 * sizes**0.25)[zigzag].sum())

    def isolated(self) -> np.ndarray:
        """Tell which differences tower over those that share no sample with them."""
        padded = np.pad(self.differences, 5)
        return self.differences > 8 * np.maximum(padded[:-10], padded[10:])


def first_times(start: float, stop: float, count: int) -> np.ndarray:
    """Return the ends of so many intervals, too uneven to fall in step with a periodic function.

    Checkpoints rely on these times.
    """
    jitter = np.pad(np.random.default_rng(0).uniform(-0.2, 0.2, count - 1), 1)
    return np.minimum(start + (stop - start) / count * (np.arange(count + 1) + jitter), stop)


def survey(
    sample: Sampler, start: float, stop: float, spacing: float, kink_spacing: float, most: int
) -> Survey:
    """Sample a function from `start` to `stop`, at first about `spacing` apart, `most` times."""
    count = max(FEWEST_SAMPLES, round(min((stop - start) / spacing, most // 2)))
    spacing = (stop - start) / count
    finest = max(2 * spacing / 2**_ROUNDS, 1e-14 * stop)
    cells = times = first_times(start, stop, count)
    values, norms = sample(times)
    first_values = values
    trusted, major = np.zeros((2, len(cells)))

    def note(greatest: np.ndarray, stencils: _Stencils, chosen: np.ndarray | slice) -> None:
        places = np.searchsorted(cells, stencils.times[chosen])
        np.maximum.at(greatest, places, _sizes(stencils.derivatives[chosen]))

    def note_smooth(stencils: _Stencils, height: float) -> None:
        note(trusted, stencils, stencils.smooth() & (stencils.differences > _FAINT * height))

    stride = min(max(1, round(kink_spacing / spacing)), count // 8)
    note(trusted, _Stencils.of(times[::stride], values[::stride]), slice(None))
    while (stride := stride // 2) > 1:
        note_smooth(_Stencils.of(times[::stride], values[::stride]), _sizes(values).max())

    for round_ in range(_ROUNDS + 1):
        stencils, sizes, gaps = _Stencils.of(times, values), _sizes(values), np.diff(times)
        note_smooth(stencils, height := sizes.max())
        note(major, stencils, stencils.differences > _MAJOR * height)
        rough = stencils.differences > _ROUGH * height
        if round_ < _TAIL_ROUNDS:
            rough |= stencils.isolated() & (stencils.differences > 1e-11 * sizes[2:-2])
        halved = np.flatnonzero((np.convolve(rough, np.ones(4)) > 0) & (gaps > finest))
        if not halved.size or round_ == _ROUNDS or len(times) + halved.size > most:
            break
        middles = times[halved] + gaps[halved] / 2
        times, values, norms = (
            np.insert(old, halved + 1, new, axis=0)
            for old, new in zip((times, values, norms), (middles, *sample(middles)), strict=True)
        )
    if not height:
        return Survey(cells, trusted, 0.0, values=first_values, gap=gaps.max())

    # What is rough to the last has no frequency of its own.
    singular = np.zeros(len(cells))
    singular[np.searchsorted(cells, stencils.times[stencils.differences > _ROUGH * height])] = 1
    major[np.convolve(singular, np.ones(9), "same") > 0] = 0
    frequencies = (np.maximum(trusted, major) / height) ** 0.25
    gain, steps = norms.max() / height, _sizes(np.diff(values, axis=0))
    jumps = (gaps <= finest) & (steps > _ROUGH / 3 * height)
    felt, bounds = np.flatnonzero(norms > 1e-16 * norms.max()), np.r_[-np.inf, times, np.inf]
    begun, unsettled = (_sizes(values - values[end]) > _FAINT * height for end in (0, -1))
    moves = None
    if begun.any() and unsettled.any():
        moves = float(times[begun.argmax() - 1]), float(times[np.flatnonzero(unsettled)[-1] + 1])
    return Survey(
        cells,
        frequencies,
        float(norms.max()),
        gain,
        landmarks=(float(times[norms.argmax()]), float(cells[frequencies.argmax()])),
        jumps=tuple(zip(times[1:][jumps].tolist(), (gain * steps[jumps]).tolist(), strict=True)),
        support=(float(bounds[felt[0]]), float(bounds[felt[-1] + 2])),
        moves=moves,
        values=first_values,
        added=np.setdiff1d(times, cells),
        bending=gain * stencils.bending(),
        gap=gaps.max(),
        complete=len(times) + halved.size <= most,
    )


def _sizes(values: np.ndarray) -> np.ndarray:
    return np.abs(values).max(axis=1)
