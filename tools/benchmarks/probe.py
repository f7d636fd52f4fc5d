"""What a probe costs, and how far its spectra are from the exact ones.

Unless stated, a case is released from its left half at U = 0.1, and is probed with a width of 1 at
the default frequencies.
"""

import time
from statistics import median

import harness
import numpy as np
from threadpoolctl import threadpool_limits

import mpinegf
from mpinegf.simulation.planning import Plan


def probed(shape: list[int], center: float, *overrides: str, **solver: object) -> mpinegf.Job:
    job = harness.release(shape, center + 5, **solver)
    return mpinegf.read_job(job, [f"probe={{center={center},width=1}}", *overrides])


def probing_seconds(job: mpinegf.Job) -> float:
    """Return the wall time of the steps during the probe, those of the GKBA included."""
    from mpi4py import MPI  # Only here, since the other parts start launchers of their own.

    plan = Plan.of(job, 1)
    plan.solver.compile(plan.setup)
    solver = plan.solver(plan.setup, MPI.COMM_SELF)
    solver.start()
    first, last = solver.pauses
    solver.reach(first)
    began = time.perf_counter()
    solver.reach(last)
    return time.perf_counter() - began


def late() -> None:
    """The steps during a probe of all sites of 4x4, at t = 10 and at t = 500"""
    jobs = [probed([4, 4], center) for center in (10, 500)]
    with threadpool_limits(1):
        turns = np.array([[probing_seconds(job) for job in jobs] for _ in range(5)])
    early, later = np.median(turns, axis=0)
    print(f"{early:.2f} s and {later:.2f} s: ratio {median(turns[:, 1] / turns[:, 0]):.2f}")


def ranks() -> None:
    """The steps during a probe of all sites of 6x6, on one rank and on two"""
    print(harness.speed_up(probed([6, 6], 5)))


def two_time() -> None:
    """The whole run for one site of 4x4 at t = 40, against kbe at nearly twice its default step"""
    job = probed([4, 4], 40, "probe.sites=[0]")
    ours = median(harness.run(job).seconds for _ in range(3))
    theirs = mpinegf.read_job(job, ["solver.method=kbe", "solver.dt=0.1"])
    # To its end it would take many minutes.
    stopped = harness.run(theirs, 1, f"--max-walltime={200 * ours + 5:.0f}s")
    reached = job.output.every * (len(stopped.density) - 1)
    print(
        f"gkba takes {ours:.2f} s. In {stopped.seconds / ours:.0f} times as long, kbe reaches "
        f"t = {reached:g} of {job.solver.t_end:g}"
    )


def errors() -> None:
    """∫|A - exact| / ∫ exact of site 0, at t = 6.5 after a step of 1.5 on it, in a free chain"""
    print("| Sites | U | Hartree-Fock | Second Born |")
    for sites, U in (4, 0.1), (6, 0.25), (6, 0.5), (6, 1), (6, 2):
        changes = "initial={state='free'}", "drive={kind='step',sites=[0],amplitude=1.5}"
        job = probed([sites], 6.5, "probe.sites=[0]", *changes, U=U)
        exact, *others = (
            mpinegf.run(job, overrides=f"solver.method={method}").probe
            for method in ("exact", "hartree-fock", "gkba")
        )
        totals = [each.occupied + each.empty for each in (exact, *others)]
        shares = [np.abs(each - totals[0]).sum() / totals[0].sum() for each in totals[1:]]
        print(f"| {sites} | {U} | {shares[0]:.2g} | {shares[1]:.2g} |", flush=True)


if __name__ == "__main__":
    harness.main(__doc__, errors, ranks, two_time, late)
