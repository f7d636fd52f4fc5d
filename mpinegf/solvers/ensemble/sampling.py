"""Random initial density matrices ρ ± δρ of one spin, each as a few weighted orbitals.

In the natural orbitals of ρ, with occupations f, the fluctuations must have

    mean(δρ_ab) = 0,      mean(|δρ_ab|²) = [f_a (1 - f_b) + f_b (1 - f_a)] / 2.

With p particles, h holes and k *modes*, all draws are built on

    δρ = s (W V† + V W†),      s = sqrt(p h / (2 k)),

where V has k random columns among the filled orbitals and W among the empty ones. Everything is
written for p ≤ h. Otherwise particles and holes change places.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

#: Occupations that differ by less than this are the same.
_RESOLUTION = 1e-10

#: Orbitals (N, K) and their weights (K,), which stand for Σ_k weight_k ψ_k ψ_k†.
Draw = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Scheme:
    """How the samples of one spin are made up. A sample is `offset` × 1 plus a `Draw`.

    Attributes
    ----------
    particles
        Their mean number.
    pure
        Whether every occupation is 0 or 1.
    wanted
        The most modes to take.
    """

    sites: int
    particles: float
    pure: bool
    wanted: int

    @property
    def minority(self) -> float:
        """The number of particles or of holes, whichever is less."""
        return min(self.particles, self.sites - self.particles)

    @property
    def inverted(self) -> bool:
        """Whether the holes are the minority."""
        return 2 * self.particles > self.sites

    @property
    def complete(self) -> bool:
        """Whether all modes are taken, so that the mean of each pair of samples is ρ itself."""
        return self.wanted >= (round(self.minority) if self.pure else self.sites // 2)

    @property
    def modes(self) -> int:
        """The number k."""
        return min(self.wanted, ceil(self.minority - _RESOLUTION)) if self.complete else self.wanted

    @property
    def orbitals(self) -> int:
        """The number K of orbitals in a sample."""
        if not self.complete:
            return 2 * self.modes
        return max(1, min(2 * self.modes, self.sites - self.modes)) if self.pure else self.sites

    @property
    def floor(self) -> float:
        """The eigenvalue of a sample that is taken out, since it is the most frequent."""
        if self.pure and self.complete and self.sites < 3 * self.modes:
            return self.eigenvalues[1]
        return 0.0

    @property
    def offset(self) -> float:
        """The multiple of the unit matrix in a sample."""
        return 1 - self.floor if self.inverted else self.floor

    @property
    def strength(self) -> float:
        """The number s."""
        return (self.minority * (self.sites - self.minority) / (2 * max(self.modes, 1))) ** 0.5

    @property
    def eigenvalues(self) -> tuple[float, float]:
        """Those of (p / k) V V† ± δρ for one mode, which is the matrix [[p / k, ±s], [±s, 0]]."""
        half = self.minority / self.modes / 2
        root = float(np.hypot(half, self.strength))
        return half + root, half - root

    @property
    def mixing(self) -> np.ndarray:
        """The cosine and the sine of the angle between its eigenvectors and V and W."""
        vector = np.array([self.eigenvalues[0], self.strength])
        return vector / np.hypot(*vector)


class Sampler:
    """Draws the samples of one spin.

    Parameters
    ----------
    occupations : (N,) float
    basis : (N, N) complex, or None
        The natural orbitals in its columns; None if they are the sites.
    """

    def __init__(self, scheme: Scheme, occupations: np.ndarray, basis: np.ndarray | None) -> None:
        self._scheme, self._basis = scheme, basis
        self._occupations = (1 - occupations if scheme.inverted else occupations).clip(0, 1)

    def pair(self, generator: np.random.Generator) -> list[Draw]:
        """Return the two samples ρ + δρ and ρ - δρ."""
        scheme = self._scheme
        if scheme.pure:
            draws = self._determinant(generator)
        else:
            draws = self._mixture(generator) if scheme.complete else self._thin_mixture(generator)
        sign = -1 if scheme.inverted else 1
        return [(self._in_sites(orbitals), sign * weights) for orbitals, weights in draws]

    def _determinant(self, generator: np.random.Generator) -> list[Draw]:
        """V and W are Haar-random. With fewer than p modes, (p / k) V V† stands for ρ."""
        scheme, modes = self._scheme, self._scheme.modes
        if not modes:
            return [(np.zeros((scheme.sites, 1), complex), np.zeros(1))] * 2
        filled = _haar_columns(generator, self._filled, modes)
        empty = _haar_columns(generator, ~self._filled, scheme.orbitals if scheme.floor else modes)
        draws = _eigenpairs(scheme, filled, empty[:, :modes])
        if not scheme.floor:
            return draws
        # The lower eigenvalue is the floor. What is left of the empty space lies above it.
        return [
            (
                np.hstack([orbitals[:, :modes], empty[:, modes:]]),
                np.append(weights[:modes], np.zeros(empty.shape[1] - modes)) - scheme.floor,
            )
            for orbitals, weights in draws
        ]

    def _mixture(self, generator: np.random.Generator) -> list[Draw]:
        """A mixed state is a mixture of determinants: ρ + δρ is a sample of a random one."""
        occupations = self._occupations
        chosen = generator.random(len(occupations)) < occupations
        particles, holes = int(chosen.sum()), int((~chosen).sum())
        fluctuation = np.diag(chosen - occupations).astype(complex)
        if modes := min(particles, holes):
            filled, empty = (_haar_columns(generator, part, modes) for part in (chosen, ~chosen))
            half = (particles * holes / (2 * modes)) ** 0.5 * empty @ filled.conj().T
            fluctuation += half + half.conj().T
        samples = (np.linalg.eigh(np.diag(occupations) + sign * fluctuation) for sign in (1, -1))
        return [(orbitals, weights) for weights, orbitals in samples]

    def _thin_mixture(self, generator: np.random.Generator) -> list[Draw]:
        """V and W are random phases times sqrt(f / p) and sqrt((1 - f) / h)."""
        scheme = self._scheme
        filled, empty = (
            np.sqrt(share / share.sum())[:, None]
            * np.exp(2j * np.pi * generator.random((scheme.sites, scheme.modes)))
            for share in (self._occupations, 1 - self._occupations)
        )
        return _eigenpairs(scheme, filled, empty)

    @cached_property
    def _filled(self) -> np.ndarray:
        return self._occupations > 0.5

    def _in_sites(self, orbitals: np.ndarray) -> np.ndarray:
        return orbitals if self._basis is None else self._basis @ orbitals


def is_pure(occupations: np.ndarray) -> bool:
    """Whether all occupations are 0 or 1."""
    return bool(np.all(np.minimum(occupations, 1 - occupations) < _RESOLUTION))


def fixed_basis(basis: np.ndarray, occupations: np.ndarray) -> np.ndarray:
    """Return natural orbitals that do not depend on which ones the eigensolver has picked.

    Among orbitals of one occupation any basis will do. This takes the one that comes from
    projecting some fixed vectors, so that a seed means the same samples on every machine.
    """
    fixed, edges = basis.astype(complex), np.flatnonzero(np.abs(np.diff(occupations)) > _RESOLUTION)
    generator = np.random.default_rng(0)
    for shell in np.split(fixed, edges + 1, axis=1):
        shell[...] = shell @ _orthonormal(shell.conj().T @ _gaussian(generator, shell.shape))
    return fixed


def _eigenpairs(scheme: Scheme, filled: np.ndarray, empty: np.ndarray) -> list[Draw]:
    """Write (p / k) V V† ± δρ as weighted orbitals, the upper ones first."""
    (cosine, sine), weights = scheme.mixing, np.repeat(scheme.eigenvalues, scheme.modes)
    return [
        (np.hstack([cosine * filled + turn * empty, cosine * empty - turn * filled]), weights)
        for turn in (sine, -sine)
    ]


def _haar_columns(generator: np.random.Generator, space: np.ndarray, count: int) -> np.ndarray:
    """Return random orthonormal columns that vanish outside the rows marked in `space`."""
    columns = np.zeros((len(space), count), complex)
    columns[space] = _orthonormal(_gaussian(generator, (int(space.sum()), count)))
    return columns


def _gaussian(generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return generator.standard_normal((*shape, 2)).view(complex)[..., 0]


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """Return what Gram-Schmidt gives. LAPACK's own signs would bias a random draw."""
    unitary, triangle = np.linalg.qr(columns)
    return unitary * np.exp(1j * np.angle(triangle.diagonal()))
