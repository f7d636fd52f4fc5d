"""Stepping a run and its partners side by side, until their occupations part."""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.checks.gauges import Gauge, OccupationGauge
from mpinegf.checks.progress import Progress
from mpinegf.checks.tracks import Live, Track
from mpinegf.checks.verdicts import CrossCheck, Judge
from mpinegf.errors import NumericalError
from mpinegf.job import Job
from mpinegf.model.observables import DATASETS, Rows
from mpinegf.solvers.rdm.method import RDM

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Race:
    """Steps a run and its partners, and keeps on rank 0 how far apart they are.

    Once the occupations are wrong, so is the state, and nothing more is worth comparing. An
    `adviser` is a further partner for all observables but the occupations.
    """

    def __init__(
        self, job: Job, own: Track, partners: list[Live], adviser: Live | None, threshold: float
    ) -> None:
        self._job, self._own, self._partners, self._threshold = job, own, partners, threshold
        self._occupations, self._others = OccupationGauge(threshold), list[Gauge]()
        self._rough = [each.name for each in partners if each.rough]
        self._rows, self._failure, self._adviser = 0, "", adviser

    def run(self, comm: "Intracomm", progress: Progress) -> None:
        """Go on until the occupations part, a run fails or the end is reached. Collective."""
        for index in range(self._own.length if self._partners else 0):
            try:
                own = self._own.row(index, progress)
                others = {each.name: each.row(index, progress) for each in self._partners}
            except NumericalError as error:
                self._failure = error.cause
                return
            advice = self._advice(index, progress)
            if comm.rank == 0:
                self._note(own, others, advice)
                gaps = {name: each[-1] for name, each in self._occupations.differences.items()}
                progress.compared(index * self._job.output.every, gaps)
            if comm.bcast(bool(self._occupations.parted)):
                return

    def verdict(self, excuses: list[str]) -> CrossCheck:
        """Sum up on rank 0, given why some partners could not run."""
        against_exact = any(each.plan.job.solver.declaration.exact for each in self._partners)
        judge = Judge(
            np.arange(self._rows) * self._job.output.every,
            against_exact,
            self._job.solver.declaration.load().sampled,
            self._rough,
            "" if against_exact else self._shared_doubt() or self._false_start(),
            self._failure,
        )
        warnings = self._own.warnings() + excuses
        cold_rdm = self._job.solver.method == RDM.name and self._job.initial.state != "product"
        if cold_rdm and self._occupations.parted and not against_exact:
            warnings.append("the partners often fail before rdm, so it may well hold for longer")
        return judge.sum_up(self._occupations, self._others, warnings)

    def _advice(self, index: int, progress: Progress) -> dict[str, Rows]:
        try:
            return {self._adviser.name: self._adviser.row(index, progress)} if self._adviser else {}
        except NumericalError:  # It has judged as far as it came.
            self._adviser = None
            return {}

    def _note(self, own: Rows, others: dict[str, Rows], advice: dict[str, Rows]) -> None:
        if not self._rows:
            problem = self._partners[0].plan.setup.problem
            for dataset in map(DATASETS.__getitem__, own):
                if dataset.scale and dataset is not self._occupations.dataset:
                    self._others.append(Gauge(dataset, dataset.scale(problem), self._threshold))
        self._occupations.note(own, others)
        for gauge in self._others:
            gauge.note(own, others | advice)
        self._rows += 1

    def _false_start(self) -> str:
        """Say if a partner whose occupations part began from another state, by any observable."""
        for gauge, name in product((self._occupations, *self._others), self._occupations.parted):
            if gauge.parted.get(name) == 0 and name not in self._rough:
                gap = gauge.differences[name][0]
                return (
                    f"the run and {name} differ in their initial state ({gauge.name}, by {gap:.2g})"
                )
        return ""

    def _shared_doubt(self) -> str:
        """Say why the agreement of approximations would prove nothing, if that is so."""
        if not self._partners:
            return "no other method could run"
        problem = self._partners[0].plan.setup.problem
        if not self._job.initial.switch_time or not problem.scales.interaction:
            return ""
        shared = "all runs switch U on in the same way, which"
        if problem.initial.preparation_doubts(problem):
            return f"{shared} need not lead to the ground state here (see the warnings)"
        # Purification damps such motion and makes some of its own, so that rdm cannot tell.
        motions = (each.stationarity for each in self._partners if each.name != RDM.name)
        if (motion := min(motions, default=0.0)) > self._threshold / 2:
            return f"{shared} leaves a state that still moves by {motion:.2g}"
        return ""
