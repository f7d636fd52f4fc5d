"""Measure the GKBA against its speed and memory targets. Needs a C compiler and two idle cores.

    python tools/benchmarks/gkba.py [baseline] [steps] [self-energies] [memory] [overheads]

Every case releases an open cluster from its left half at U = 0.1. Whatever is compared is timed
in turn, several times over, and the best time of each counts.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from harness import MIB, dgemm_peak, release, run, speed_up, step_seconds

import mpinegf

HERE = Path(__file__).parent
T_END, TOLERANCE, REPEATS = 100, 1e-6, 3
CLUSTERS = {"16x1": (16, 1), "4x4": (4, 4), "6x6": (6, 6)}
SAVINGS = {
    "plain": {"symmetry": False},
    "with symmetry": {},
    "with symmetry and mixed precision": {"precision": "mixed"},
}


def run_baseline(program: Path, shape: tuple[int, int], dt: float, steps: int) -> np.ndarray:
    """Return the stepping seconds of the published method, and then its last occupations."""
    output = subprocess.check_output([program, *map(str, (*shape, 0.1, dt, steps))], text=True)
    return np.array(output.split(), float)


def baseline_step(program: Path, shape: tuple[int, int], converged: np.ndarray) -> float:
    """Find the baseline's step for the tolerance, from one whole run close to it."""
    steps = 60 * T_END
    error = np.abs(run_baseline(program, shape, T_END / steps, steps)[1:] - converged).max()
    print(f"  baseline: error {error:.2e} at dt = {T_END / steps:.5f}", flush=True)
    return T_END / steps * (TOLERANCE / error) ** 0.25


def own_step(shape: tuple[int, int], converged: np.ndarray) -> float:
    """Lengthen the step until the error first passes the tolerance."""
    accepted = None
    for per_unit in range(13, 0, -1):
        last = run(release(shape, T_END, every=2, dt=1 / per_unit)).density[-1, 0]
        if (error := np.abs(last - converged).max()) > TOLERANCE:
            break
        accepted = per_unit, error
    if accepted is None:
        raise SystemExit("no step met the tolerance")
    print(f"  mpinegf: error {accepted[1]:.2e} at dt = 1/{accepted[0]}", flush=True)
    return 1 / accepted[0]


def baseline(options: argparse.Namespace) -> None:
    """Compare with the published G1-G2 method at equal error. It uses neither of the savings."""
    known = dict(text.split("=") for text in options.baseline_step)
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "g1g2_rk4")
        flags = ["-O3", "-march=native", "-ffast-math"]
        subprocess.run(["cc", *flags, HERE / "g1g2_rk4.c", "-o", program], check=True)
        for name in options.clusters:
            print(f"{name} to t = {T_END}", flush=True)
            shape = CLUSTERS[name]
            converged = run(release(shape, T_END, every=2, dt=1 / 24)).density[-1, 0]
            their_dt = float(known.get(name) or baseline_step(program, shape, converged))
            dt = own_step(shape, converged)
            jobs = [release(shape, T_END, every=2, dt=dt, **keys) for keys in SAVINGS.values()]
            ours, step = (
                np.full(len(jobs), np.inf),
                run_baseline(program, shape, their_dt, 5)[0] / 5,
            )
            theirs = np.inf
            for _ in range(REPEATS):
                ours = np.minimum(ours, [run(job).seconds for job in jobs])
                # All its steps cost the same, so it is timed for as long as mpinegf ran.
                steps = max(20, round(ours[0] / step))
                sample = run_baseline(program, shape, their_dt, steps)[0]
                theirs = min(theirs, sample / steps * T_END / their_dt)
            print(f"  baseline {theirs:.1f} s at dt = {their_dt:.5f}")
            for saving, seconds in zip(SAVINGS, ours, strict=True):
                print(
                    f"  {saving}: {seconds:.3f} s, {theirs / seconds:.0f} times faster", flush=True
                )


def square(length: int, self_energy: str = "second-born") -> mpinegf.Job:
    """Return a long run on a square cluster that makes no use of its symmetry."""
    return release([length, length], 1000, self_energy=self_energy, symmetry=False)


def steps(_: argparse.Namespace) -> None:
    """Give a step's share of the DGEMM peak (target 75% from 64 sites) and its speed-up (1.7)."""
    print("sites  ms a step  GFlop/s  DGEMM peak  share")
    for length in 4, 6, 8, 10:
        before, (one,), after = dgemm_peak(), step_seconds(square(length)), dgemm_peak()
        sites, peak = length**2, max(before, after)
        # Only the products with the pair correlation are counted: one, and a third of an update.
        rate = 32 / 3 * (sites * (sites + 1) // 2) ** 2 * sites / one
        print(
            f"{sites:5} {1e3 * one:10.3f} {rate / 1e9:8.1f} {peak / 1e9:11.1f} {rate / peak:6.0%} "
            f"{speed_up(square(length))}",
            flush=True,
        )


def symmetry(_: argparse.Namespace) -> None:
    """Give the time of a step on 6x6 sites with all symmetries, and their speed-up."""
    for name in "second-born", "t-matrix", "gw":
        jobs = (release([6, 6], 1000, self_energy=name, symmetry=each) for each in (True, False))
        used, plain = step_seconds(*jobs)
        print(f"{name}: {1e3 * used:.2f} ms, {plain / used:.1f} times faster", flush=True)


def two_ranks(_: argparse.Namespace) -> None:
    """Give the speed-up on two ranks of 8x8 sites with their symmetry; the target is 1.7."""
    print(speed_up(release([8, 8], 1000)))


def self_energies(_: argparse.Namespace) -> None:
    """Give the cost of a step over second Born's; the T-matrix's targets are 3 and 2."""
    names = "t-matrix", "t-matrix-ph", "gw"
    for length in 4, 8:
        born, *others = step_seconds(*(square(length, each) for each in ("second-born", *names)))
        ratios = (f"{name} {each / born:.2f}" for name, each in zip(names, others, strict=True))
        print(f"{length**2} sites: {', '.join(ratios)}", flush=True)


def memory(_: argparse.Namespace) -> None:
    """Give the peak memory at 144 sites over one pair correlation; the target is 1.5."""
    pair_correlation = 8 * (144 * 145 // 2) ** 2
    interpreter = run(release([2], 10), 2).memory
    stopped = run(square(12), 2, "--max-walltime", "55s")
    if len(stopped.density) < 2:
        raise SystemExit("the run stopped before it had filled the pair correlation")
    print(
        f"2 x {stopped.memory / MIB:.0f} MiB, of which the interpreter is {interpreter / MIB:.0f}: "
        f"{2 * (stopped.memory - interpreter) / pair_correlation:.2f} pair correlations"
    )


def overheads(_: argparse.Namespace) -> None:
    """Give the growth with the propagation time, and the time to start and to compile."""
    cases = [(release([4, 4], t_end), ranks) for t_end, ranks in ((100, 1), (1000, 1), (1000, 2))]
    rounds = [[run(*case) for case in cases] for _repeat in range(REPEATS)]
    for (job, ranks), runs in zip(cases, zip(*rounds, strict=True), strict=True):
        best = min(runs, key=lambda each: each.seconds)
        print(
            f"4x4 to t = {job.solver.t_end:g} on {ranks}: stepping {best.seconds:.2f} s, "
            f"whole command {best.wall:.2f} s, {best.memory / MIB:.0f} MiB"
        )
    tiny = release([2], 1)
    print(f"a dimer from start to end: {min(run(tiny).wall for _repeat in range(5)):.2f} s")
    with tempfile.TemporaryDirectory() as empty:
        print(f"the same with an empty Numba cache: {run(tiny, NUMBA_CACHE_DIR=empty).wall:.0f} s")


def main() -> None:
    parts = {
        part.__name__.replace("_", "-"): part
        for part in (baseline, steps, symmetry, two_ranks, self_energies, memory, overheads)
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help="what to measure; by default everything")
    parser.add_argument("--clusters", nargs="+", choices=CLUSTERS, default=list(CLUSTERS))
    parser.add_argument(
        "--baseline-step",
        action="append",
        default=[],
        metavar="CLUSTER=DT",
        help="a step found by an earlier run; the search takes a quarter of an hour on 6x6",
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part {unknown.pop()!r}; choose from {', '.join(parts)}")
    for name in options.parts or parts:
        print(f"\n{parts[name].__doc__}", flush=True)
        parts[name](options)


if __name__ == "__main__":
    main()
