"""Measure the ensemble against its speed and memory targets. Needs two idle cores."""

from harness import MIB, dgemm_peak, main, release, run, speed_up, step_seconds

REPEATS = 2


def steps() -> None:
    """Give a step's share of the DGEMM peak at 64 sites (target 50%) and its speed-up (1.85)."""
    sites, samples = 64, 800
    job = release([8, 8], 1000, method="ensemble", samples=samples)
    before, (one,), after = dgemm_peak(), step_seconds(job), dgemm_peak()
    peak = max(before, after)
    # A sample has N / 2 orbitals of each spin, and each is multiplied by a complex matrix.
    rate = samples * sites * 8 * sites**2 / one
    print(
        f"{1e3 * one:.1f} ms a step: {rate / 1e9:.1f} of {peak / 1e9:.1f} GFlop/s, or "
        f"{rate / peak:.0%}; {speed_up(job)}"
    )


def sizes() -> None:
    """Give the growth of time and memory from 10,000 to 100,000 sites; the target is about 10."""
    options = {"t_end": 2, "every": 1, "method": "ensemble", "samples": 16, "modes": 4}
    interpreter = run(release([200], **options)).memory
    jobs = [release(shape, **options) for shape in ([100, 100], [400, 250])]
    rounds = [[run(job) for job in jobs] for _ in range(REPEATS)]
    small, large = (min(each, key=lambda one: one.seconds) for each in zip(*rounds, strict=True))
    for sites, each in (10_000, small), (100_000, large):
        print(f"{sites} sites: {each.seconds:.1f} s, {(each.memory - interpreter) / MIB:.0f} MiB")
    print(
        f"{large.seconds / small.seconds:.1f} times the time, and "
        f"{(large.memory - interpreter) / (small.memory - interpreter):.1f} times the memory"
    )


if __name__ == "__main__":
    main(__doc__, steps, sizes)
