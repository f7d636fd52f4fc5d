"""Time the exact solver against QuSpin on one core, and on one rank against two.

The comparison of ranks takes under a minute, and needs two idle cores:

    python tools/benchmarks/exact.py --two-ranks

QuSpin gets an environment of its own:

    python -m venv quspin-env && quspin-env/bin/pip install quspin==1.0.1
    python tools/benchmarks/exact.py --quspin quspin-env/bin/python

Both release a half-filled open chain from its left half. Each of QuSpin's three propagators is
timed, and the fastest counts. The Taylor series, which is good to rounding, gives the errors.
"""

import argparse
import json
import subprocess
from pathlib import Path

import numpy as np
from harness import ONE_THREAD, release, run

U, EVERY = 1.0, 0.5


def run_exact(sites: int, steps: int, ranks: int) -> tuple[float, np.ndarray]:
    """Return the stepping time and the spin-up occupations after each step."""
    done = run(release([sites], steps * EVERY, U, EVERY, method="exact"), ranks)
    return done.seconds, done.density[1:, 0]


def against_quspin(python: str, sites: int = 12, steps: int = 10) -> None:
    """Print the time and the error of each propagator, and the ratio."""
    script = Path(__file__).with_name("exact_quspin.py")
    command = [python, *map(str, (script, sites, U, EVERY, steps))]
    report = json.loads(subprocess.check_output(command, env=ONE_THREAD))
    seconds, density = run_exact(sites, steps, ranks=1)
    rows = {f"QuSpin {name}": each for name, each in report["methods"].items()}
    rows["mpinegf"] = {"seconds": seconds, "density": density}
    reference = np.array(report["methods"]["ExpmMultiplyParallel"]["density"])
    print(f"{sites} sites to t = {steps * EVERY:g} on one core")
    for name, row in rows.items():
        error = np.abs(reference - row["density"]).max()
        print(f"  {name:28} {row['seconds']:6.2f} s, error {error:.0e}")
    best, build = min(each["seconds"] for each in report["methods"].values()), report["build"]
    print(f"  ratio {best / seconds:.1f} (target 3)")
    print(f"  ratio {(best + build) / seconds:.1f} with the {build:.1f} s that QuSpin's H takes")


def on_two_ranks(sites: int = 14, steps: int = 2) -> None:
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
    modes.add_argument("--two-ranks", action="store_true", help="only compare two ranks with one")
    arguments = parser.parse_args()
    if arguments.quspin:
        against_quspin(arguments.quspin)
    elif not arguments.two_ranks:
        print("No comparison with QuSpin: --help says how to get one.")
    on_two_ranks()


if __name__ == "__main__":
    main()
