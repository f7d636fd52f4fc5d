"""Time the two-time solver on one rank against two.

    python tools/benchmarks/kbe.py

Each case releases a half-filled open chain from its left half, at U = 0.5 in second Born. The
step is the longest that keeps every occupation at every output time within 1e-6 of a run with a
shorter step.
"""

import sys

import numpy as np
from harness import MIB, Run, release, run

#: Sites and t_end.
CASES = (8, 20), (16, 10)
TOLERANCE, EVERY, REPEATS = 1e-6, 0.5, 2
#: Steps per output interval: those that are tried in turn, and that of the reference.
STRIDES, REFERENCE_STRIDE = (4, 5, 6), 7


def run_case(sites: int, t_end: float, stride: int, ranks: int = 1) -> Run:
    """Run a case with a number of steps per output interval."""
    return run(release([sites], t_end, 0.5, EVERY, method="kbe", dt=EVERY / stride), ranks)


def find_stride(sites: int, t_end: float) -> int:
    """Return the fewest steps per output interval that meet the tolerance."""
    reference = run_case(sites, t_end, REFERENCE_STRIDE).density
    for stride in STRIDES:
        error = np.abs(run_case(sites, t_end, stride).density - reference).max()
        print(f"  dt = {EVERY / stride:.4f}: error {error:.1e}", flush=True)
        if error <= TOLERANCE:
            return stride
    sys.exit("no step met the tolerance")


def compare(sites: int, t_end: float) -> None:
    """Print the figures of one case."""
    print(f"{sites} sites to t = {t_end}", flush=True)
    stride = find_stride(sites, t_end)
    alone, paired = [], []
    for _ in range(REPEATS):
        alone.append(run_case(sites, t_end, stride))
        paired.append(run_case(sites, t_end, stride, ranks=2))
    one, two = (min(runs, key=lambda each: each.seconds) for runs in (alone, paired))
    print(f"  one rank:  {one.seconds:.2f} s; {one.memory / MIB:.0f} MiB with Python")
    print(
        f"  two ranks: {two.seconds:.2f} s, speed-up {one.seconds / two.seconds:.2f}; "
        f"{two.memory / MIB:.0f} MiB per rank"
    )


if __name__ == "__main__":
    for case in CASES:
        compare(*case)
