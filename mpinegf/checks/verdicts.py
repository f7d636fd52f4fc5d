"""What the differences between a run and its partners allow one to say."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from mpinegf.checks.gauges import Gauge
from mpinegf.solvers.gkba.method import HARTREE_FOCK
from mpinegf.values import listed


@dataclass(frozen=True, eq=False)
class Verdict:
    """How long one observable agrees with that of the partners.

    Attributes
    ----------
    trusted_until, differences
        As those of `CrossCheck`, for this observable.
    tolerance
        The difference at which a partner has parted, in the units of the observable.
    finding
        What the comparison showed.
    obstacle
        Why the check cannot judge this observable; empty if it can.
    """

    trusted_until: float
    differences: dict[str, np.ndarray]
    tolerance: float
    finding: str
    obstacle: str

    @property
    def conclusive(self) -> bool:
        """Whether the check can judge this observable."""
        return not self.obstacle


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """How long a run agrees with the exact method, or with independent approximations.

    Attributes
    ----------
    trusted_until
        The last output time before the occupations of a partner part from those of the run; the
        last one compared if none do, and 0 if no partner could run. No observable is trusted
        beyond it, and some may fail before it.
    reason
        Why the time is that, in a sentence. It names the first observable that fails earlier.
    conclusive
        False if the check cannot judge the occupations. `reason` then says why.
    time : (time,) float
        The output times that were compared.
    differences : dict of (time,) float
        By partner, the largest difference of an occupation at each time, along any axis of spin.
    threshold
        The difference at which a partner has parted, if it is beyond the noise.
    warnings
        Those of the run, and what weakens the verdict.
    observables : dict of Verdict
        The verdict on each observable that the run records, by the name of its dataset. It has
        its own `trusted_until`, `conclusive`, `tolerance` and `differences`, and in words its
        `finding` and any `obstacle` to a verdict.
    """

    trusted_until: float
    reason: str
    conclusive: bool
    time: np.ndarray
    differences: dict[str, np.ndarray]
    threshold: float
    warnings: tuple[str, ...]
    observables: dict[str, Verdict] = field(default_factory=dict)


@dataclass(frozen=True)
class Judge:
    """Turns gauges into verdicts.

    Attributes
    ----------
    time : (time,) float
        The output times that were compared.
    against_exact, sampled
        Whether the partner is the exact method, and whether the run is an ensemble.
    rough
        The partners that are known to be poor for this job.
    obstacle
        What keeps the check from judging any observable, if anything does.
    failure
        Why a run could not go on, if one could not.
    """

    time: np.ndarray
    against_exact: bool
    sampled: bool
    rough: Collection[str]
    obstacle: str
    failure: str

    def sum_up(self, occupations: Gauge, others: list[Gauge], warnings: list[str]) -> CrossCheck:
        """Judge the occupations, and the other observables within their time."""
        main = self._verdict(occupations, occupations.parted)
        verdicts = {
            each.name: self._beside(each, main, bool(occupations.parted)) for each in others
        }
        reason = main.finding
        if main.obstacle:
            reason = f"the check cannot judge, since {main.obstacle}; {reason}"
        times = {name: each.trusted_until for name, each in verdicts.items() if each.conclusive}
        if min(times.values(), default=inf) < main.trusted_until:
            name = min(times, key=times.__getitem__)
            reason += (
                f"; not all observables hold as long, and {name} only until t = {times[name]:g}"
            )
        return CrossCheck(
            main.trusted_until,
            reason,
            main.conclusive,
            self.time,
            main.differences,
            main.tolerance,
            tuple(dict.fromkeys(warnings + self._weaknesses(occupations))),
            {occupations.name: main} | verdicts,
        )

    def _beside(self, gauge: Gauge, main: Verdict, cut_short: bool) -> Verdict:
        """Judge another observable. The runs were `cut_short` if their occupations parted."""
        parted, obstacle = gauge.parted, ""
        if set(gauge.differences) - set(self.rough):
            parted = {name: row for name, row in parted.items() if name not in self.rough}
        elif parted:
            obstacle = f"only {listed(parted, 'and')} differs, which is itself poor here"
        own = self._verdict(gauge, parted)
        if cut_short and not parted:
            finding = "it holds as long as the occupations"
            own = replace(own, trusted_until=main.trusted_until, finding=finding)
        inherited = main.obstacle if cut_short else ""
        return replace(own, obstacle=inherited or own.obstacle or obstacle)

    def _verdict(self, gauge: Gauge, parted: Mapping[str, int]) -> Verdict:
        agreed, tolerance = min(parted.values(), default=len(self.time)), gauge.tolerance
        if parted:
            first = listed([name for name, row in parted.items() if row == agreed], "and")
            finding = (
                f"the run differs from {first} by more than {tolerance:g} "
                f"at t = {self.time[agreed]:g}"
            )
        elif self.failure:
            finding = f"one of the runs failed after that: {self.failure}"
        else:
            partners = listed(gauge.differences or ["nothing"], "and")
            finding = f"the run stays within {tolerance:g} of {partners} to its end"
        return Verdict(
            float(self.time[agreed - 1]) if agreed else 0.0,
            {name: np.array(values) for name, values in gauge.differences.items()},
            tolerance,
            finding,
            self.obstacle or self._obstacle(gauge, parted),
        )

    def _obstacle(self, gauge: Gauge, parted: Mapping[str, int]) -> str:
        """Say what keeps the check from judging an observable, if anything does."""
        if not gauge.differences:
            return "no partner records it" if len(self.time) else "no time could be compared"
        if len(gauge.blurred) == len(gauge.differences):
            return "the threshold is within the noise"
        if not parted:
            return gauge.at_rest if gauge.motion <= gauge.tolerance else ""
        for name, row in parted.items():
            head_start = gauge.differences[name][0]
            # Of two approximations that begin far apart, either may be the one that is off.
            unclear = not self.against_exact and head_start > gauge.resolution[name] / 2
            if row == 0 or unclear:
                return f"the run and {name} differ by {head_start:.2g} in their initial state"
        if self.sampled and not self.against_exact:
            return "the GKBA usually fails before the ensemble, which may hold for much longer"
        return ""

    def _weaknesses(self, occupations: Gauge) -> list[str]:
        found = [
            f"noise hides differences from {name} of up to {least:.2g}; raise the threshold"
            for name, least in occupations.blurred.items()
        ]
        sharp = len(occupations.differences) - len(occupations.blurred)
        if list(occupations.parted) == [HARTREE_FOCK.name]:
            found.append("Hartree-Fock fails early itself, so the run may well hold for longer")
        elif not self.against_exact and sharp == 1:
            found.append("with a single partner the time can be late by a factor of 1.5 or more")
        return found
