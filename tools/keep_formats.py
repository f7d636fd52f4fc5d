"""Write tiny stopped runs in the file format of the importable mpinegf, for later ones to resume.

    python tools/keep_formats.py tests/storage/format-N [NAME ...]

Each case, or each that is named, leaves NAME.h5, NAME.checkpoint.h5 and NAME.unbroken.npz, the
arrays of the same job run in one go. Files that exist are left as they are.
tests/storage/test_formats.py reads them all.
"""

import logging
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import mpinegf

#: A wall-time limit that is over at once, so that a run takes exactly one step.
ONE_STEP = 1e-6
#: The cases whose names begin so hold the history of second Born, and no pair correlation.
HISTORY = "gkba-history"

BASE = {
    "lattice": {"shape": [3]},
    "interaction": {"U": 0.5},
    "solver": {"t_end": 2},
    "output": {"every": 0.25},
}
EQUAL = {"initial": {"up": [0], "down": [0]}}
UNEQUAL = {"initial": {"up": [0, 1], "down": [0]}}
DIMER = {"lattice": {"shape": [2], "potential": [0.3, 0]}}
DIMER_EQUAL, DIMER_UNEQUAL = DIMER | EQUAL, DIMER | {"initial": {"up": [0], "down": [1]}}
FOUR = {"lattice": {"shape": [4]}, "initial": {"pattern": "left-half"}}
SWITCHED = DIMER | {"initial": {"state": "ground", "switch_time": 1, "switch_tau": 0.3}}
PULSE = {
    "drive": [{"kind": "pulse", "amplitude": [0.3], "frequency": 2, "center": 1, "width": 0.5}]
}
JUMPS = {
    "drive": [
        {"kind": "step", "sites": [0], "amplitude": 1, "start": 0.25, "stop": 0.81, "spin": "up"},
        {"kind": "kick", "sites": [1], "amplitude": 0.3, "time": 1.25},
        {"kind": "quench", "U": -0.3, "start": 1.6},
    ]
}
MIRRORED = {"initial": {"up": [1], "down": [1]}}
RING = {"lattice": {"shape": [3], "periodic": True}, "initial": {"up": [0, 1, 2], "down": []}}
LONG_RANGE = "interaction.V=0.2 interaction.background=0.5"
FLIPS = "lattice.rashba=0.3 output.density_matrix=true output.correlations=true"
ENSEMBLE = "solver.method=ensemble solver.samples=10"
KBE_T_MATRIX = "solver.method=kbe solver.self_energy=t-matrix"
MIXED = "solver.precision=mixed"
SIX = {"lattice": {"shape": [6]}, "initial": {"pattern": "left-half"}}
THERMAL = {"initial": {"state": "free", "temperature": 1, "potential": [0.5, 0, 0]}}
LONG_CHAIN = {"lattice": {"shape": [129]}, "initial": {"up": [0, 1], "down": [1]}}
ONE_MODE = "solver.method=ensemble solver.samples=4 solver.modes=1"
RAMP = {"drive": [{"kind": "quench", "U": [0.2, 0.8], "start": 0.5, "duration": 1}]}
SCAN = {"center": [1, 1.5], "width": 0.2, "frequencies": [-2, 2], "points": 2}
PROBED = DIMER_EQUAL | {"probe": SCAN, "solver": {"t_end": 2.5}}
LEAD = {"kind": "lead", "sites": [0], "rate": 2, "temperature": 9, "bias": 1, "bias_start": 0.98}
BATHS = {"bath": [LEAD, {"kind": "loss", "sites": [1], "rate": 6, "spin": "up"}]}
FLUX = {
    "lattice": {"shape": [3], "periodic": True, "twist": [1]},
    "initial": {"state": "free", "particles": [2, 1]},
}


def tilt(time: float) -> np.ndarray:
    """Return the Python drive of the cases. Their checkpoints hold its values, so it must stay."""
    return 0.3 * np.sin(2 * time) * np.array([[1, 0.5j], [-0.5j, 0]])


PYTHON = DIMER_EQUAL | {"drive": [{"kind": "custom", "function": tilt}]}


class Case(NamedTuple):
    """A job, as tables and then --set texts, that stops one step after the time `stop`.

    With a negative `stop` it halts after that many steps of the switching instead. With `steps`
    it halts after so many from the start, for a job that cannot be made to end earlier.
    """

    tables: dict[str, Any]
    overrides: str = ""
    stop: float = 1.0
    steps: int = 1

    def job(self) -> mpinegf.Job:
        """Return the job of the unbroken run."""
        return mpinegf.read_job(BASE | self.tables, self.overrides.split())


CASES = {
    "gkba-thinned": Case({"lattice": {"shape": [6, 2]}, "initial": {"pattern": "left-half"}}),
    "gkba-second-born-equal": Case(FOUR),
    "gkba-second-born-unequal": Case(UNEQUAL),
    "gkba-t-matrix-equal": Case(EQUAL, "solver.self_energy=t-matrix"),
    "gkba-t-matrix-unequal": Case(UNEQUAL, "solver.self_energy=t-matrix"),
    "gkba-t-matrix-ph-equal": Case(EQUAL, "solver.self_energy=t-matrix-ph"),
    "gkba-t-matrix-ph-unequal": Case(UNEQUAL, "solver.self_energy=t-matrix-ph"),
    "gkba-gw-equal": Case(EQUAL, "solver.self_energy=gw"),
    "gkba-gw-unequal": Case(UNEQUAL, "solver.self_energy=gw"),
    f"{HISTORY}-equal": Case(EQUAL, stop=1.5),
    f"{HISTORY}-unequal": Case(UNEQUAL, stop=1.5),
    "gkba-switching": Case(SWITCHED, "solver.dt=0.05", stop=-13),
    "gkba-pulse": Case(EQUAL | PULSE),
    "gkba-damping": Case(EQUAL, "solver.damping=0.2"),
    "gkba-jumps": Case(EQUAL | JUMPS),
    "hartree-fock-equal": Case(EQUAL, "solver.method=hartree-fock output.density_matrix=true"),
    "hartree-fock-unequal": Case(UNEQUAL, "solver.method=hartree-fock"),
    "kbe-second-born-equal": Case(DIMER_EQUAL, "solver.method=kbe output.two_time=true"),
    "kbe-second-born-unequal": Case(DIMER_UNEQUAL | JUMPS, "solver.method=kbe", stop=0.25),
    "kbe-t-matrix-equal": Case(DIMER_EQUAL, KBE_T_MATRIX, stop=0.5),
    "kbe-t-matrix-unequal": Case(DIMER_UNEQUAL, KBE_T_MATRIX, stop=0.75),
    "kbe-switching": Case(SWITCHED, "solver.method=kbe solver.dt=0.0625", stop=-11),
    "exact-mirrored-equal": Case(FOUR, "solver.method=exact"),
    "exact-pulse-unequal": Case(UNEQUAL | PULSE, "solver.method=exact"),
    "exact-flips": Case(UNEQUAL, f"solver.method=exact {FLIPS} {LONG_RANGE}"),
    "gkba-mirror-mixed": Case(MIRRORED, MIXED),
    "gkba-translation": Case(RING | PULSE, "solver.self_energy=t-matrix"),
    "gkba-long-range": Case(EQUAL, LONG_RANGE),
    "gkba-gw-long-range": Case(EQUAL, f"solver.self_energy=gw {LONG_RANGE}"),
    "gkba-flips": Case(DIMER_UNEQUAL, FLIPS),
    "gkba-first-step": Case(DIMER_EQUAL | RAMP, stop=0),
    "gkba-mixed-damping": Case(MIRRORED, f"{MIXED} solver.damping=0.2"),
    "gkba-t-matrix-mixed": Case(DIMER_EQUAL, f"{MIXED} solver.self_energy=t-matrix"),
    "gkba-translation-second-born": Case(RING | PULSE),
    f"{HISTORY}-mirror": Case(MIRRORED, stop=1.5),
    "gkba-long-range-unequal": Case(DIMER_UNEQUAL | RAMP, LONG_RANGE),
    "gkba-gw-long-range-unequal": Case(DIMER_UNEQUAL, f"solver.self_energy=gw {LONG_RANGE}"),
    "gkba-gw-correlations": Case(DIMER_EQUAL, "solver.self_energy=gw output.correlations=true"),
    "gkba-python": Case(PYTHON),
    "hartree-fock-flips": Case(DIMER_UNEQUAL, f"solver.method=hartree-fock {FLIPS} {LONG_RANGE}"),
    "kbe-python": Case(PYTHON, "solver.method=kbe", stop=0),
    "exact-ground": Case({"initial": {"state": "ground"}} | JUMPS, "solver.method=exact"),
    "exact-python": Case(PYTHON, "solver.method=exact"),
    "ensemble-jumps": Case(UNEQUAL | JUMPS, ENSEMBLE),
    "ensemble-few-modes": Case(SIX, ONE_MODE),
    "ensemble-sparse": Case(LONG_CHAIN, f"{ONE_MODE} output.every=1"),
    "ensemble-switching": Case(SWITCHED, f"{ENSEMBLE} solver.dt=0.125", stop=-3),
    "ensemble-thermal": Case(THERMAL | PULSE, f"{ENSEMBLE} output.correlations=true"),
}
#: The cases whose states the release of format 2 could not write.
LATER_CASES = {
    "exact-block-folded": Case(FOUR, "solver.method=exact"),
    "exact-block-unequal": Case({"initial": {"up": [0, 2], "down": [1]}}, "solver.method=exact"),
    "exact-block-momentum": Case(FLUX | PULSE, "solver.method=exact"),
    "exact-splitting-mixed": Case(FOUR, f"solver.method=exact solver.propagator=splitting {MIXED}"),
    "exact-probe": Case(PROBED, "solver.method=exact", stop=0, steps=9),
    "gkba-probe": Case(PROBED, "solver.dt=0.025", stop=0, steps=85),
    "gkba-baths": Case(DIMER_EQUAL | BATHS),
    "gkba-holes": Case(FOUR),
    "gkba-holes-checkered": Case(FOUR, f"lattice.shape=18 solver.t_end=1.5 {MIXED}"),
    "gkba-holes-t-matrix": Case(DIMER_UNEQUAL, "lattice.potential= solver.self_energy=t-matrix"),
    "gkba-holes-gw": Case(FOUR, "solver.self_energy=gw"),
}
CASES |= LATER_CASES


@contextmanager
def history_kept() -> Iterator[None]:
    """Make second Born keep its history, which it would fold on any tiny cluster."""
    never = mock.Mock(return_value=False)
    solvers = import_module("mpinegf.solvers")
    with ExitStack() as stack:
        for found in pkgutil.walk_packages(solvers.__path__, "mpinegf.solvers."):
            if "gkba" in found.name and hasattr(module := import_module(found.name), "should_fold"):
                stack.enter_context(mock.patch.object(module, "should_fold", never))
        yield
    assert never.called, "no should_fold has chosen the form of second Born"


def arrays_of(result: mpinegf.Result) -> dict[str, np.ndarray]:
    """Return all arrays of a result, under the names by which `attrgetter` finds them."""
    named = vars(result) | {f"energy.{name}": each for name, each in vars(result.energy).items()}
    if result.two_time:
        named["two_time.lesser"] = result.two_time.lesser
        named["two_time.greater"] = result.two_time.greater
    if "probe/occupied" in result.datasets:
        named |= {
            f"probe.{name}": result.dataset(f"probe/{name}") for name in ("occupied", "empty")
        }
    named |= {name: result.dataset(name) for name in result.datasets if name.startswith("bath_")}
    return {name: each for name, each in named.items() if isinstance(each, np.ndarray)}


def keep(case: Case, path: Path) -> None:
    """Write the stopped run of a case, and its unbroken result."""
    job = case.job()
    if case.stop > 0:
        mpinegf.run(job.with_end(case.stop), path)
    for _ in range(max(case.steps, int(-case.stop))):
        stopped = mpinegf.run(job, path, resume=True, max_walltime=ONE_STEP)
    assert stopped.status == "stopped" and (case.stop >= 0) == (len(stopped.time) > 0)
    unbroken: dict[str, Any] = arrays_of(mpinegf.run(job))
    np.savez_compressed(path.with_suffix(".unbroken.npz"), **unbroken)


def main(folder: Path, names: list[str]) -> None:
    """Write those of some cases that the folder lacks."""
    print(f"writing with {mpinegf.__file__}")
    logging.disable(logging.WARNING)  # The switching is too fast, to keep the files small.
    folder.mkdir(exist_ok=True)
    for name in names:
        if not (path := folder / f"{name}.h5").exists():
            form = history_kept() if name.startswith(HISTORY) else nullcontext()
            with form, mock.patch("platform.node", return_value="somewhere"):
                keep(CASES[name], path)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:] or list(CASES))
