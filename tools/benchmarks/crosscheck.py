"""Hold `crosscheck`, without the exact method's help, against the true error of second Born.

    python tools/benchmarks/crosscheck.py

A case passes if the true error of each observable within its trusted time stays below twice its
tolerance, and that time is at least a third of the true one. The true time ends when the error of
the observable, or that of the occupations, passes its tolerance.
"""

import logging
import sys
from typing import Any

import numpy as np

import mpinegf

THRESHOLD = 0.05
LEFT, NEEL, WAVE = ({"pattern": name} for name in ("left-half", "neel", "cdw"))
STEP = {"kind": "step", "sites": [0], "amplitude": 3}
KICK = {"kind": "kick", "sites": [0, 1], "amplitude": 1.2}
PULSE = {"kind": "pulse", "amplitude": [1.0], "frequency": 1.5, "center": 3, "width": 1}
DISORDER = np.random.default_rng(0).uniform(-1, 1, 8)
TRAP = {"state": "free", "particles": [2, 2], "potential": (np.arange(8) - 2.5) ** 2 / 2}

#: By observable, its trusted time over the true one, and its error until then over its tolerance.
Figures = dict[str, tuple[float, float]]

#: A name, the lattice, U, the initial state and any drives.
CASES: list[tuple[Any, ...]] = [
    ("4, left half", {"shape": [4]}, 0.1, LEFT),
    ("6, left half", {"shape": [6]}, 0.5, LEFT),
    ("8, left half", {"shape": [8]}, 0.1, LEFT),
    ("8, left half", {"shape": [8]}, -1, LEFT),
    ("10, left half", {"shape": [10]}, 0.3, LEFT),
    ("ring of 8, left half", {"shape": [8], "periodic": True}, 0.25, LEFT),
    ("4x2, left half", {"shape": [4, 2]}, 0.1, LEFT),
    ("4x2, left half", {"shape": [4, 2]}, 2, LEFT),
    ("3x3, left column", {"shape": [3, 3]}, -0.4, LEFT),
    ("2x2x2, left half", {"shape": [2, 2, 2]}, 0.3, LEFT),
    ("8, Néel", {"shape": [8]}, 0.5, NEEL),
    ("3x3, Néel", {"shape": [3, 3]}, 1.5, NEEL),
    ("2x2x2, Néel", {"shape": [2, 2, 2]}, -0.5, NEEL),
    ("7, density wave", {"shape": [7]}, 0.4, WAVE),
    ("4x2, density wave", {"shape": [4, 2]}, -0.2, WAVE),
    ("8, disorder, left half", {"shape": [8], "potential": DISORDER}, 0.3, LEFT),
    ("8, 1 + 2 particles", {"shape": [8]}, 0.25, {"up": [0], "down": [0, 1]}),
    ("3x3, 2 + 5 particles", {"shape": [3, 3]}, 0.7, {"up": [0, 4], "down": [0, 1, 2, 3, 8]}),
    ("8, released from a trap", {"shape": [8]}, 0.5, TRAP),
    ("6, cold, step", {"shape": [6]}, 0.5, {"state": "free"}, STEP),
    ("4x2, cold, step", {"shape": [4, 2]}, -1, {"state": "free"}, STEP),
    ("6, ground state, step", {"shape": [6]}, 1, {"state": "ground"}, STEP),
    ("4x2, ground state, step", {"shape": [4, 2]}, -0.5, {"state": "ground"}, STEP),
    ("8, ground state, pulse", {"shape": [8]}, 0.7, {"state": "ground"}, PULSE),
    ("8, cold, kick", {"shape": [8]}, 0.8, {"state": "free"}, KICK),
    ("6, cold, pulse", {"shape": [6]}, 0.6, {"state": "free"}, PULSE),
]


def measured(name: str, lattice: dict, U: float, initial: dict, *drives: dict) -> Figures:
    """Print the row of a case, which is that of its occupations, and return all its figures."""
    job = {"lattice": lattice, "interaction": {"U": U}, "initial": initial, "drive": drives}
    job |= {"solver": {"t_end": round(20 / abs(U))}}
    job |= {"output": {"every": 0.25, "correlations": True, "density_matrix": True}}
    found = mpinegf.crosscheck(job, THRESHOLD, exact=False)
    job["solver"]["t_end"] = min(job["solver"]["t_end"], 3 * found.time[-1])
    run, exact = (mpinegf.run(job, overrides=f"solver.method={each}") for each in ("gkba", "exact"))
    last = mpinegf.compare(run, exact, THRESHOLD).passes_at or run.time[-1]
    figures = {}
    for key, verdict in found.observables.items():
        if verdict.conclusive:
            error = np.abs(run.dataset(key) - exact.dataset(key)) / verdict.tolerance
            error = error.reshape(len(run.time), -1).max(axis=1)
            true_time = run.time[error > 1].min(initial=last)
            worst = error[run.time <= verdict.trusted_until].max()
            figures[key] = verdict.trusted_until / true_time, worst
    ratio, worst = figures.get("density", (0, np.inf))
    failing = [key for key, each in (figures | {"density": (ratio, worst)}).items() if fails(*each)]
    print(
        f"{name:26} {U:5g} {last:9g} {found.trusted_until:8g} {ratio:6.2f} "
        f"{worst * THRESHOLD:11.3f}",
        *(f" FAILS in {key}" for key in failing),
        flush=True,
    )
    return figures | {"density": (ratio, worst)}


def fails(ratio: float, worst: float) -> bool:
    """Whether a trusted time is too early or too late."""
    return ratio < 1 / 3 or worst >= 2


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(f"{'case':26}     U true time  trusted  ratio  true error")
    cases = [measured(*case) for case in CASES]
    print(f"\n{'observable':26} verdicts  trusted / true time  true error / tolerance")
    for key in dict.fromkeys(key for case in cases for key in case):
        ratios, errors = np.array([case[key] for case in cases if key in case]).T
        span = f"{ratios.min():.2f} to {ratios.max():.2f}"
        print(f"{key:26} {len(ratios):8} {span:>20} {errors.max():23.2f}")
    sys.exit(any(fails(*each) for case in cases for each in case.values()))
