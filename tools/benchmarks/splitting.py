"""Time the splitting against a C program, and check the error that its default steps state."""

import logging
import subprocess
import tempfile
from itertools import product
from pathlib import Path
from time import perf_counter

import numpy as np
from harness import main, release, run, speed_up

import mpinegf
from mpinegf.solvers.exact.splitting.schemes import SCHEMES

U, STEPS, T_END, TURNS = 0.1, 3, 6, 5
SPLITTING = {"method": "exact", "propagator": "splitting"}


def _yardstick() -> tuple[float, np.ndarray]:
    """Return the seconds of splitting.c for a unit of time after its first, and its occupations."""
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_suffix(".c"), Path(folder, "splitting")
        flags = ["-O3", "-march=native", "-ffast-math"]
        subprocess.run(["cc", *flags, source, "-o", program, "-lm"], check=True)
        stages = Path(folder, "stages")
        measured = (int(stage % STEPS == STEPS - 1) for stage in range(STEPS * T_END))
        stages.write_text("".join(f"{1 / STEPS} {1 / STEPS} {each}\n" for each in measured))
        command = [program, "4", "4", str(U)]
        with (
            stages.open() as given,
            subprocess.Popen(command, stdin=given, stdout=subprocess.PIPE) as process,
        ):
            rows = np.array([[perf_counter(), *line.split()] for line in process.stdout], float)
    # Its last stage lacks a hop.
    return np.median(np.diff(rows[:-1, 0])), rows[:, 1:17]


def _spread(ratios: np.ndarray) -> str:
    return f"{np.median(ratios):.2f} times faster (from {ratios.min():.2f} to {ratios.max():.2f})"


def speed() -> None:
    """4x4 at order 2, dt = 1/3 and single precision, with output every 1. Needs two idle cores."""
    job = release([4, 4], T_END, U, 1.0, **SPLITTING, order=2, dt=1 / STEPS, precision="mixed")
    turns = []
    for _ in range(TURNS):  # The speed of a shared core drifts.
        (seconds, density), one, two = _yardstick(), run(job), run(job, 2)
        turns.append([seconds, one.seconds / T_END, two.seconds / T_END])
    in_c, alone, both = np.transpose(turns)
    print(f"  a unit of time: {np.median(in_c):.2f} s in C, {np.median(alone):.2f} s on one rank")
    print(f"  one rank against C: {_spread(in_c / alone)}; target 2; {one.memory / 2**30:.2f} GiB")
    print(f"  two ranks against one: {_spread(alone / both)}; target 1.6")
    print(f"  in the steps alone, {speed_up(job.with_end(1000))}")
    differences = (np.abs(each.density[1:, 0] - density).max() for each in (one, two))
    print(f"  the occupations differ by {max(differences):.0e}")


def errors() -> None:
    """The greatest error of the occupations at the default step up to t = 100, for each order."""
    logging.disable()
    print(
        "| Cluster | U |", " | ".join(f"{n}: {each.error:.0e}" for n, each in SCHEMES.items()), "|"
    )
    states = (
        ([6], "left-half"),
        ([3, 2], "neel"),
        ([7], "neel"),
        ([4, 2], "left-half"),
        ([3, 3], "neel"),
    )
    for (shape, pattern), strength in product(states, (0.1, 1, 4, -8)):
        job = release(shape, 100, strength, 5.0, method="exact")
        keys = [f"initial.pattern={pattern}"]
        exact = mpinegf.run(job, overrides=keys).density
        keys.append("solver.propagator=splitting")
        runs = (mpinegf.run(job, overrides=[*keys, f"solver.order={n}"]) for n in SCHEMES)
        found = " | ".join(f"{np.abs(each.density - exact).max():.1e}" for each in runs)
        print(f"| {shape} {pattern} | {strength} | {found} |", flush=True)


if __name__ == "__main__":
    main(__doc__, speed, errors)
