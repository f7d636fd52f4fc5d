"""Time the two-time solver against NESSi's recorded figures, and on one rank against two.

    python tools/benchmarks/kbe.py

Each case releases a half-filled open chain from its left half, at U = 0.5 in second Born. The
step is the longest that keeps every occupation at every output time within 1e-6 of a run with a
shorter step. NESSi's times, at the same accuracy, are scaled from the DGEMM peak of the core that
they were taken on to the best rate that this core shows between the runs.
"""

import sys

import numpy as np
from harness import MIB, Run, dgemm_peak, release, run

#: Sites and t_end, with NESSi's seconds and MiB on a core of NESSI_PEAK flop/s.
NESSI = {(8, 20): (27.8, 327), (16, 10): (18.6, 336)}
NESSI_PEAK = 75e9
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
    peaks, alone, paired = [dgemm_peak()], [], []
    for _ in range(REPEATS):
        alone.append(run_case(sites, t_end, stride))
        peaks.append(dgemm_peak())
        paired.append(run_case(sites, t_end, stride, ranks=2))
    one, two = (min(runs, key=lambda each: each.seconds) for runs in (alone, paired))
    seconds, memory = NESSI[sites, t_end]
    seconds *= NESSI_PEAK / max(peaks)
    print(f"  DGEMM peak {max(peaks) / 1e9:.1f} GFlop/s: NESSi {seconds:.1f} s, {memory} MiB")
    print(
        f"  one rank:  {one.seconds:.2f} s, {seconds / one.seconds:.1f} times faster (target 5); "
        f"{one.memory / MIB:.0f} MiB with Python, "
        f"{one.memory / MIB / memory:.2f} of NESSi's (target 1)"
    )
    print(
        f"  two ranks: {two.seconds:.2f} s, speed-up {one.seconds / two.seconds:.2f}; "
        f"{two.memory / MIB:.0f} MiB per rank"
    )


if __name__ == "__main__":
    for case in NESSI:
        compare(*case)
