"""Stepping a run and its partners side by side, and the verdict on where they part."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.checks.partners import Occupations, Track
from mpinegf.errors import NumericalError
from mpinegf.job import Job
from mpinegf.solvers.gkba.method import HARTREE_FOCK
from mpinegf.values import listed

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: A difference counts if it is above the threshold by this many standard errors, and is this
#: many in all. Among a million values, noise alone reaches the second about once.
MARGIN, SIGNIFICANCE = 2.0, 5.0


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """How long a run agrees with the exact method, or with independent approximations.

    Attributes
    ----------
    trusted_until
        The last output time before the first partner parts from the run; the last one compared
        if none does, and 0 if none could run.
    reason
        Why the time is that, in a sentence.
    conclusive
        False if the check cannot judge this run. `reason` then says why.
    time : (time,) float
        The output times that were compared.
    differences : dict of (time,) float
        By partner, the largest difference of an occupation at each time.
    threshold
        The difference at which a partner has parted, if it is beyond the noise.
    warnings
        What weakens the verdict.
    """

    trusted_until: float
    reason: str
    conclusive: bool
    time: np.ndarray
    differences: dict[str, np.ndarray]
    threshold: float
    warnings: tuple[str, ...]


class Race:
    """Steps a run and its partners side by side, and keeps how far apart they are."""

    def __init__(self, own: Track, partners: list[Track], threshold: float) -> None:
        self._own, self._partners, self._threshold = own, partners, threshold
        self._differences: dict[str, list[float]] = {each.name: [] for each in partners}
        self._rows, self._motion = 0, 0.0
        #: The least difference that would have counted, at the noisiest time, by partner.
        self._resolution = dict.fromkeys(self._differences, threshold)
        self._parted: list[str] = []
        self._failure = ""

    def run(self, comm: "Intracomm") -> None:
        """Go on until a partner parts, a run fails or the end is reached. Collective."""
        first = None
        while self._partners and not self._parted:
            try:
                own = next(self._own.rows, None)
                if own is None:
                    return
                others = [next(partner.rows) for partner in self._partners]
            except NumericalError as error:
                self._failure = str(error).partition("; ")[0]
                return
            first = own.mean if first is None else first
            for each in own, *others:
                moved = np.abs(each.mean - first) - SIGNIFICANCE * each.error
                self._motion = max(self._motion, moved.max())
            self._rows += 1
            pairs = zip(self._partners, others, strict=True)
            self._parted = comm.bcast([p.name for p, row in pairs if self._parts(p.name, own, row)])

    def verdict(self, job: Job, warnings: list[str], against_exact: bool) -> CrossCheck:
        """Sum up."""
        time, threshold = np.arange(self._rows) * job.output.every, self._threshold
        agreed = self._rows - bool(self._parted)
        trusted = float(time[agreed - 1]) if agreed else 0.0
        partners = listed(self._differences or ["nothing"], "and")
        if self._parted:
            reason = (
                f"the run differs from {listed(self._parted, 'and')} by more than {threshold:g} "
                f"at t = {time[-1]:g}"
            )
        elif self._failure:
            reason = f"one of the runs failed after that: {self._failure}"
        else:
            reason = f"the run stays within {threshold:g} of {partners} to its end"

        blurred = {
            name: least for name, least in self._resolution.items() if not least <= 2 * threshold
        }
        warnings = warnings + [
            f"noise hides differences from {name} of up to {least:.2g}; raise the threshold"
            for name, least in blurred.items()
        ]
        sharp = len(self._partners) - len(blurred)
        if self._parted == [HARTREE_FOCK.name]:
            warnings.append("Hartree-Fock fails early itself, so the run may well hold for longer")
        elif not against_exact and sharp == 1:
            warnings.append("with a single partner the time can be late by a factor of 1.5 or more")
        obstacle = self._obstacle(job, sharp, against_exact)
        reason = f"the check cannot judge, since {obstacle}; {reason}" if obstacle else reason
        differences = {name: np.array(values) for name, values in self._differences.items()}
        return CrossCheck(
            trusted, reason, not obstacle, time, differences, threshold, tuple(warnings)
        )

    def _obstacle(self, job: Job, sharp: int, against_exact: bool) -> str:
        """Say what keeps the check from judging, if anything does."""
        if not self._partners:
            return "no other method could run"
        if not sharp:
            return "the threshold is within the noise"
        if not self._parted and self._motion < self._threshold:
            return "the occupations move by less than the threshold, so that any method would agree"
        if self._parted and job.solver.declaration.load().sampled and not against_exact:
            return "the GKBA usually fails before the ensemble, which may hold for much longer"
        return ""

    def _parts(self, name: str, own: Occupations, other: Occupations) -> bool:
        """Note the difference from a partner, and tell whether it counts."""
        difference, noise = np.abs(own.mean - other.mean), np.hypot(own.error, other.error)
        limit = np.maximum(self._threshold + MARGIN * noise, SIGNIFICANCE * noise)
        self._differences[name].append(float(difference.max()))
        self._resolution[name] = float(np.max([self._resolution[name], limit.max()]))
        return bool(np.any(difference > limit) or not np.isfinite(difference).all())
