"""The runs of the paper: each is a job of jobs/paper with some keys changed."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mpinegf

ROOT = Path(__file__).resolve().parents[2]

Runs = dict[str, mpinegf.Result]


class Calculation(NamedTuple):
    """The name of a job file and its overrides."""

    job: str
    overrides: tuple[str, ...] = ()

    def read(self) -> mpinegf.Job:
        """Return the resolved job."""
        return mpinegf.read_job(ROOT / "jobs" / "paper" / f"{self.job}.toml", self.overrides)


_EXACT = ("solver.method=exact",)
_MEAN_FIELD = ("solver.method=hartree-fock",)
_T_MATRIX = ("solver.self_energy=t-matrix",)
_STRONGER = ("interaction.U=0.25",)
# Two-time work grows as the cube of the steps, those of the switching included. A short switching
# and long steps keep these runs to minutes, and their errors below the width of a plotted line.
_TWO_TIME_STEP = (
    "solver.method=kbe",
    "solver.dt=0.0625",
    "initial.switch_time=20",
    "initial.switch_tau=1.5",
)
_TWO_TIME_RELEASE = ("solver.method=kbe", "solver.dt=0.125", "solver.t_end=70")

CALCULATIONS = {
    "step2-exact": Calculation("step2", _EXACT),
    "step2-gkba": Calculation("step2"),
    "step2-gkba-t-matrix": Calculation("step2", _T_MATRIX),
    "step8-exact": Calculation("step8", _EXACT),
    "step8-gkba": Calculation("step8"),
    "kick8-exact": Calculation("kick8", _EXACT),
    "kick8-hartree-fock": Calculation("kick8", _MEAN_FIELD),
    "kick8-gkba": Calculation("kick8"),
    "kick8-gkba-unkicked": Calculation("kick8", ("drive=[]",)),
    "release4-exact": Calculation("release4", _EXACT),
    "release4-gkba": Calculation("release4"),
    "release8-exact": Calculation("release8", _EXACT),
    "release8-hartree-fock": Calculation("release8", _MEAN_FIELD),
    "release8-gkba": Calculation("release8"),
    "release8-exact-U0.25": Calculation("release8", _EXACT + _STRONGER),
    "release8-gkba-U0.25": Calculation("release8", _STRONGER),
    "release8-exact-U1": Calculation("release8", (*_EXACT, "interaction.U=1")),
    "release8-gkba-damping0.01": Calculation("release8", ("solver.damping=0.01",)),
    "release8-gkba-damping0.1": Calculation("release8", ("solver.damping=0.1",)),
    "release16-hartree-fock": Calculation("release16", _MEAN_FIELD),
    "release16-gkba": Calculation("release16"),
    "release16-gkba-U0.25": Calculation("release16", _STRONGER),
    "step2-kbe": Calculation("step2", _TWO_TIME_STEP),
    "step2-kbe-t-matrix": Calculation("step2", _TWO_TIME_STEP + _T_MATRIX),
    "release8-kbe": Calculation("release8", _TWO_TIME_RELEASE),
    "step8-kbe": Calculation("step8", (*_TWO_TIME_STEP, "initial.switch_time=16")),
}
#: The releases, but for the two-time one.
QUICK = [name for name in CALCULATIONS if name.startswith("release") and "kbe" not in name]


def run_all(names: Iterable[str], folder: Path) -> Runs:
    """Run or resume each calculation that `folder` does not yet hold finished."""
    runs = {}
    for name in names:
        job, path = CALCULATIONS[name].read(), folder / f"{name}.h5"
        saved = mpinegf.load(path) if path.exists() else None
        if saved is not None and saved.finished and saved.job == job:
            runs[name] = saved
            continue
        print(f"running {name}", flush=True)
        runs[name] = mpinegf.run(job, path, resume=True)
        if not runs[name].finished:
            raise SystemExit(75)
    return runs


def exact_chain16() -> tuple[np.ndarray, np.ndarray] | None:
    """Return the times and n_0 of the exact 16-site run, which is too long to repeat here."""
    path = ROOT / "jobs" / "chain16-exact.csv"
    if not path.exists():
        return None
    table = np.genfromtxt(path, delimiter=",", names=True)
    return table["time"], table["up_0"]
