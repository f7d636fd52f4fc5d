"""Measure the ensemble against its speed and memory targets. Needs two idle cores."""

import numpy as np
from harness import MIB, dgemm_peak, main, release, run, step_seconds

REPEATS = 3


def steps() -> None:
    """Give a step's share of the DGEMM peak at 64 sites (target 50%) and its speed-up (1.85)."""
    sites, samples, peak, one, two = 64, 800, 0.0, np.inf, np.inf
    job = release([8, 8], 1000, method="ensemble", samples=samples)
    for _ in range(REPEATS):
        peak = max(peak, dgemm_peak())
        one, two = min(one, *step_seconds(1, job)), min(two, *step_seconds(2, job))
    # A sample has N / 2 orbitals of each spin, and each is multiplied by a complex matrix.
    rate = samples * sites * 8 * sites**2 / one
    print(
        f"{1e3 * one:.1f} ms a step: {rate / 1e9:.1f} of {peak / 1e9:.1f} GFlop/s, or "
        f"{rate / peak:.0%}. Two ranks are {one / two:.2f} times faster."
    )


def sizes() -> None:
    """Give the growth of time and memory from 10,000 to 100,000 sites; the target is about 10."""
    options = {"t_end": 2, "every": 1, "method": "ensemble", "samples": 16, "modes": 4}
    interpreter = run(release([200], **options)).memory
    small, large = (run(release(shape, **options)) for shape in ([100, 100], [400, 250]))
    for sites, each in (10_000, small), (100_000, large):
        print(f"{sites} sites: {each.seconds:.1f} s, {(each.memory - interpreter) / MIB:.0f} MiB")
    print(
        f"{large.seconds / small.seconds:.1f} times the time, and "
        f"{(large.memory - interpreter) / (small.memory - interpreter):.1f} times the memory"
    )


if __name__ == "__main__":
    main(__doc__, steps, sizes)
