"""Time this checkout beside the first release, at the same step, on one core. Needs git.

The 8x8 case takes the first release about four minutes.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from harness import Run, main, run

COMMIT, ROOT = "8c55585", Path(__file__).parents[2]
TOLERANCE, LEFT_HALF = 1e-6, 'pattern = "left-half"'
DISORDER = f"potential = {np.random.default_rng(0).uniform(-0.5, 0.5, 36).tolist()}"
SHORT = "t_end = 100\ndt = 0.1"
CENTRE = [x + 8 * y for y in range(2, 6) for x in range(2, 6)]


def job_text(lattice: str, solver: str, initial: str = LEFT_HALF) -> str:
    """Return a job that both releases read."""
    tables = {"lattice": lattice, "interaction": "U = 0.1", "initial": initial, "solver": solver}
    return "".join(f"[{name}]\n{keys}\n" for name, keys in tables.items())


@contextmanager
def first_release() -> Iterator[str]:
    """Yield a folder from which Python imports the first release."""
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", COMMIT, "mpinegf"])
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def compare(name: str, folder: str, text: str, variants: list[str], repeats: int) -> None:
    """Print the median speed-up of each variant of a job, over runs that take turns."""
    rounds: list[list[Run]] = [
        [run(text, PYTHONPATH=folder), *(run(text + keys) for keys in variants)]
        for _ in range(repeats)
    ]
    seconds = np.array([[each.seconds for each in runs] for runs in rounds])
    old, *new = rounds[0]
    difference = max(np.abs(each.density - old.density).max() for each in new)
    ratios = " | ".join(f"{ratio:.2f}" for ratio in np.median(seconds[:, :1] / seconds[:, 1:], 0))
    print(
        f"| {name} | {np.median(seconds[:, 0]):.1f} s | {ratios} | {difference:.0e} |", flush=True
    )
    if not difference <= TOLERANCE:
        raise SystemExit(f"the occupations differ by more than {TOLERANCE}")


def gkba(*cases: tuple[str, str, int]) -> None:
    """Compare second Born, by default and in mixed precision."""
    print("| Case | First release | Default | Mixed | Occupations differ by |")
    with first_release() as folder:
        for name, text, repeats in cases:
            compare(name, folder, text, ["", 'precision = "mixed"'], repeats)


def small() -> None:
    """Second Born on 16 sites, with the default step. The targets are 1.5 and 2, 2.5 and 3."""
    gkba(
        ("Chain of 16", job_text("shape = [16]", "t_end = 500"), 5),
        ("4x4", job_text("shape = [4, 4]", "t_end = 500"), 5),
    )


def medium() -> None:
    """Second Born on 36 sites. The targets are 4 and 6, and 1.3 and 2.3."""
    gkba(
        ("6x6", job_text("shape = [6, 6]", SHORT), 3),
        ("6x6, random potential", job_text(f"shape = [6, 6]\n{DISORDER}", SHORT), 3),
    )


def large() -> None:
    """Second Born on 64 sites. The targets are 10 and 15."""
    block = f"up = {CENTRE}\ndown = {CENTRE}"
    gkba(("8x8, central 4x4 filled", job_text("shape = [8, 8]", SHORT, block), 1))


def others() -> None:
    """The other methods, with no symmetry to use. None should have become slower."""
    with first_release() as folder:
        for name, sites, solver in (
            ("t-matrix", 16, 'self_energy = "t-matrix"\nt_end = 50'),
            ("gw", 16, 'self_energy = "gw"\nt_end = 25'),
            ("hartree-fock", 64, 'method = "hartree-fock"\nt_end = 100'),
            ("kbe", 8, 'method = "kbe"\nt_end = 10'),
            ("exact", 12, 'method = "exact"\nt_end = 3'),
        ):
            compare(name, folder, job_text(f"shape = [{sites}]", solver), [""], 5)


if __name__ == "__main__":
    main(__doc__, small, medium, large, others)
