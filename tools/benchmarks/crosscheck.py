"""Hold `crosscheck`, without the exact method's help, against the true error of second Born.

    python tools/benchmarks/crosscheck.py

A case passes if the true error within the trusted time stays below twice the threshold, and that
time is at least a third of the one up to which the true error stays within the threshold.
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


def passes(name: str, lattice: dict, U: float, initial: dict, *drives: dict) -> bool:
    """Print the row of a case, and return whether it passes."""
    job = {"lattice": lattice, "interaction": {"U": U}, "initial": initial, "drive": drives}
    job |= {"solver": {"t_end": round(20 / abs(U))}, "output": {"every": 0.25}}
    run = mpinegf.run(job)
    error = mpinegf.compare(run, mpinegf.run(job, overrides=["solver.method=exact"]), THRESHOLD)
    found = mpinegf.crosscheck(run, THRESHOLD, exact=False)
    true_time = error.passes_at or error.time[-1]
    worst = error.difference[error.time <= found.trusted_until].max()
    passed = found.conclusive and worst < 2 * THRESHOLD and found.trusted_until >= true_time / 3
    print(
        f"{name:26} {U:5g} {true_time:9g} {found.trusted_until:8g} "
        f"{found.trusted_until / true_time:6.2f} {worst:11.3f}{'' if passed else '  FAILS'}",
        flush=True,
    )
    return passed


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(f"{'case':26}     U true time  trusted  ratio  true error")
    sys.exit(not all([passes(*case) for case in CASES]))  # noqa: C419 (every row is printed)
