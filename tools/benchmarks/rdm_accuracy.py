"""Hold every method against the exact one, for the table of docs/choosing.md.

    python tools/benchmarks/rdm_accuracy.py [table] [cold] [long] [steps]

Each cell has the first output time at which an occupation or a double occupancy is 0.03 from exact,
and the root-mean-square error of the occupations over the run. It exits with 1 if rdm misses a
bound, or diverges in a long run.
"""

import logging
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from harness import main

import mpinegf
from mpinegf.simulation.planning import Plan

THRESHOLD = 0.03
METHODS: dict[str, dict[str, Any]] = {
    "Hartree-Fock": {"method": "hartree-fock"},
    "Second Born": {},
    "T-matrix": {"self_energy": "t-matrix"},
    "T-matrix ph": {"self_energy": "t-matrix-ph"},
    "GW": {"self_energy": "gw"},
    "`kbe`": {"method": "kbe"},
    "`ensemble`": {"method": "ensemble", "samples": 4000},
    "`rdm`": {"method": "rdm"},
}
STEP = {"kind": "step", "sites": [0], "amplitude": 2}
STATES: dict[str, dict[str, Any]] = {
    "cold": {"initial": {"state": "free"}, "drive": [STEP]},
    "cold, 4 + 4": {"initial": {"state": "free", "particles": [4, 4]}, "drive": [STEP]},
    "ground": {"initial": {"state": "ground", "switch_time": 24, "switch_tau": 2}, "drive": [STEP]},
    "left half": {"initial": {"pattern": "left-half"}},
    "density wave": {"initial": {"pattern": "charge-density-wave"}},
    "Néel": {"initial": {"pattern": "neel"}, "output": {"every": 0.1}},
}


class Case(NamedTuple):
    """A job. `target` has the time and the error of the NumPy program, rdm_numpy.py."""

    shape: list[int]
    state: str
    U: float
    t_end: float
    target: tuple[float, float] | None = None

    def __str__(self) -> str:
        return f"{'x'.join(map(str, self.shape))}, {self.state} | {self.U:g} | {self.t_end:g}"

    def run(self, **solver: Any) -> mpinegf.Result:
        """Return the rows of a method, as far as they are sound."""
        job = {"lattice": {"shape": self.shape}, "interaction": {"U": self.U}, **STATES[self.state]}
        if solver.get("method") == "kbe":  # Its cost grows as the cube of the number of steps.
            planned = Plan.of(mpinegf.read_job(job | {"solver": solver | {"t_end": 1}}), 1)
            solver["dt"] = 2 * planned.default_step
        with tempfile.TemporaryDirectory() as folder:
            with suppress(mpinegf.NumericalError):
                mpinegf.run(
                    job | {"solver": solver | {"t_end": self.t_end}}, Path(folder, "run.h5")
                )
            return mpinegf.load(Path(folder, "run.h5"))


CASES = [
    Case([8], "cold", 1, 30, (15.5, 0.012)),
    Case([4, 3], "cold", 2, 15, (6, 0.011)),
    Case([8], "cold", 3, 20, (1, 0.028)),
    Case([5, 2], "cold, 4 + 4", 4, 15, (1.5, 0.020)),
    Case([8], "cold", 8, 5),
    Case([8], "ground", 2, 10),
    Case([8], "left half", 0.5, 40),
    Case([4, 3], "left half", 1, 20),
    Case([5, 2], "density wave", 4, 10),
    Case([5, 2], "Néel", 1, 5),
    Case([4, 3], "Néel", 8, 1.2),
]
COLD = [case for case in CASES if case.target]
missed = []


def judged(result: mpinegf.Result, exact: mpinegf.Result) -> tuple[float, float]:
    """Return the time of parting, or infinity, and the error; NaN for a run that failed."""
    rows = len(result.time)
    errors = result.density - exact.density[:rows]
    pairs = result.double_occupancy - exact.double_occupancy[:rows]
    apart = (np.abs(errors) > THRESHOLD).any(axis=(1, 2)) | (np.abs(pairs) > THRESHOLD).any(axis=1)
    time = float(exact.time[np.append(apart, True).argmax() % len(exact.time)])
    if not result.finished:
        return time, np.nan
    return time if apart.any() else np.inf, float(np.sqrt(np.mean(errors**2)))


def table() -> None:
    """All methods, with the longest time and the least error of each row in bold."""
    print("| Cluster and state | U | `t_end` |", " | ".join(METHODS), "|")
    for case in CASES:
        exact = case.run(method="exact")
        found = [judged(case.run(**solver), exact) for solver in METHODS.values()]
        times, errors = np.round(found, 3).T
        cells = []
        for time, error in zip(times, errors, strict=True):
            words = "all" if time == np.inf else f"{time:g}", f"{error:.3f}".replace("nan", "fails")
            best = time == times.max(), error == np.nanmin(errors)
            cells.append(
                ", ".join(f"**{a}**" if b else a for a, b in zip(words, best, strict=True))
            )
        print(f"| {case} |", " | ".join(cells), "|", flush=True)


def cold() -> None:
    """Cold states: rdm needs 0.8 of the NumPy program's time, and 1.2 of its error at most."""
    for case in COLD:
        assert case.target
        time, error = judged(result := case.run(method="rdm"), case.run(method="exact"))
        print(
            f"{case}: time {time:g} ({time / case.target[0]:.2f}), error {error:.4f} "
            f"({error / case.target[1]:.2f}), {_record(result)}",
            flush=True,
        )
        if not (time >= 0.8 * case.target[0] and error <= 1.2 * case.target[1]):
            missed.append(case)


def long() -> None:
    """The same, five times as long: with purification and without."""
    for case in COLD:
        for purify in True, False:
            result = case._replace(t_end=5 * case.t_end).run(method="rdm", purify=purify)
            reach = f"{result.status} at t = {result.time[-1]:g}"
            print(f"{case}, purify = {purify}: {reach}, {_record(result)}", flush=True)
            if purify and not result.finished:
                missed.append(case)


def steps() -> None:
    """The error of a purified step of 1/16, 1/32, 1/64 and 1/128, against one of 1/512."""
    for case in Case([6], "cold", 2, 1), Case([3, 2], "cold", 2, 2):
        runs = (case.run(method="rdm", dt=1 / each) for each in (16, 32, 64, 128, 512))
        *coarse, fine = (np.append(each.density, each.double_occupancy) for each in runs)
        errors = (f"{np.abs(each - fine).max():.1e}" for each in coarse)
        print(f"| {case} |", " | ".join(errors), "|")


def _record(result: mpinegf.Result) -> str:
    negativity, removed = map(result.dataset, ("negativity", "purification"))
    return (
        f"negativity {negativity.max():.1e}, purification {removed[-1]:.2g}, "
        f"energy drift {np.abs(result.energy_drift).max():.1e}"
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(__doc__, table, cold, long, steps)
    sys.exit(bool(missed))
