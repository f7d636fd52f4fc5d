"""Time the exact solver against QuSpin on one core, and on one rank against two.

The comparison of ranks takes under a minute, and needs two idle cores:

    python tools/benchmarks/exact.py --two-ranks

QuSpin gets an environment of its own:

    python -m venv quspin-env && quspin-env/bin/pip install quspin==1.0.1
    python tools/benchmarks/exact.py --quspin quspin-env/bin/python

Both release a half-filled open chain from its left half, and use all its symmetry. That comparison
is of the CPU times of the steps with their observables, without setting up.
"""

import argparse
import json
import subprocess
from pathlib import Path
from time import process_time

import numpy as np
from harness import ONE_THREAD, release, run

import mpinegf

U, EVERY, TOLERANCE = 0.5, 0.5, 1e-6


def run_exact(sites: int, steps: int, ranks: int) -> tuple[float, np.ndarray]:
    """Return the stepping time and the spin-up occupations after each step."""
    done = run(release([sites], steps * EVERY, U, EVERY, method="exact"), ranks)
    return done.seconds, done.density[1:, 0]


def against_quspin(python: str, sites: int, krylov: int) -> int:
    """Print the times to t = 5 and their ratio, and return the Krylov vectors that QuSpin took."""
    job = release([sites], 5.0, U, EVERY, method="exact")
    clock = []
    for end in (0, 0, 5):  # The first run loads the kernels, and the second only sets up.
        density = mpinegf.run(job.with_end(end)).density[1:, 0].tolist()
        clock.append(process_time())
    setting_up, ours = clock[1] - clock[0], np.diff(clock, 2)[0]
    script = Path(__file__).with_name("exact_quspin.py")
    command = [python, *map(str, (script, sites, U, EVERY, TOLERANCE, krylov))]
    report = subprocess.check_output(command, input=json.dumps(density), env=ONE_THREAD, text=True)
    theirs, built, error, krylov, states = json.loads(report)
    print(f"{sites} sites: ratio {theirs / ours:.1f} (target 2.5)")
    print(f"  mpinegf: {ours:.2f} s, and {setting_up:.2f} s to set up")
    print(f"  QuSpin: {theirs:.2f} s with {krylov} Krylov vectors, which is {error:.0e} off")
    print(f"  and {built:.1f} s to build its {states:,} states", flush=True)
    return krylov


def on_two_ranks(sites: int = 14, steps: int = 10) -> None:
    """Print the speed-up on two ranks."""
    (one, serial), (two, parallel) = (run_exact(sites, steps, ranks) for ranks in (1, 2))
    difference = np.abs(serial - parallel).max()
    print(f"{sites} sites to t = {steps * EVERY:g}: {one:.1f} s on one rank, {two:.1f} s on two")
    print(f"  speed-up {one / two:.2f} (target 1.5), difference {difference:.0e}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument("--quspin", metavar="PYTHON", help="a Python that has QuSpin")
    modes.add_argument(
        "--two-ranks", action="store_true", help="compare two ranks with one; the default"
    )
    arguments = parser.parse_args()
    if arguments.quspin:
        against_quspin(arguments.quspin, 14, against_quspin(arguments.quspin, 12, 6))
    else:
        on_two_ranks()


if __name__ == "__main__":
    main()
