"""The window under which a signal is Fourier-transformed, and how much of the signal it sees."""

from typing import NamedTuple

import numpy as np

#: The shape of the Kaiser window. Its side lobes are 3e-9 of the peak.
_BETA = 22.0
#: The full width at half height of a line, times the length of the window.
_LINE_WIDTH = 22.43
_PADDING = 4


class Window(NamedTuple):
    """A Kaiser window. Its methods take the evenly spaced times of a record, which may cut it."""

    centre: float
    length: float

    @property
    def resolution(self) -> float:
        """The full width of a line at half its height."""
        return _LINE_WIDTH / self.length

    def weights(self, time: np.ndarray) -> np.ndarray:
        """Return its height, which is 1 at the centre."""
        inside = 1 - (2 * (time - self.centre) / self.length) ** 2
        return np.where(inside > -1e-9, np.i0(_BETA * np.sqrt(inside.clip(0))) / np.i0(_BETA), 0)

    def strength(self, time: np.ndarray, signal: np.ndarray) -> float:
        """Return the root mean square of what it sees of a signal."""
        return float(np.sqrt(np.average(signal**2, weights=self.weights(time) ** 2)))

    def amplitudes(self, time: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """Return the height of each line, at frequencies from 0 to π over the spacing."""
        weights = self.weights(time)
        return 2 * np.abs(transform(weights * signal)) / weights.sum()

    def response(self, time: np.ndarray, signal: np.ndarray, sudden: bool) -> np.ndarray:
        """Return the `amplitudes` of a signal that sets in at the centre.

        A `sudden` onset would give each line long tails. But the response to a kick is a sum of
        sines, and that to a step or a release one of cosines. Mirrored at the centre, with or
        without a change of sign, it is smooth, and its transform is purely imaginary or real.
        """
        weights, delay = self.weights(time), (time - self.centre) / (time[1] - time[0])
        # Each time stands for an interval around it, of which this share lies after the centre.
        later = (0.5 + delay).clip(0, 1)
        if not sudden:
            return 2 * np.abs(transform(weights * signal)) / (weights @ later)
        later[0] = 0.5 + delay[0]
        lines = 2 * transform(weights * later * signal) / (weights @ later)
        lines *= np.exp(-1j * np.linspace(0, np.pi, len(lines)) * delay[0])
        onset = signal[0] - delay[0] * (signal[1] - signal[0])
        mirrored = np.abs(lines.imag if abs(onset) < 0.2 * np.abs(signal).max() else lines.real)
        # Lines of any other phase would lose height.
        return mirrored if mirrored.max() > 0.8 * np.abs(lines).max() else np.abs(lines)


def transform(values: np.ndarray) -> np.ndarray:
    """Return Σ_n values_n exp(-i x n), on a fine and even grid of x from 0 to π."""
    from scipy.fft import next_fast_len, rfft

    return rfft(values, 2 * next_fast_len(_PADDING * len(values) // 2, real=True))
