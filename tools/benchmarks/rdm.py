"""Time the two-particle method against a NumPy program, and on two ranks against one.

    python tools/benchmarks/rdm.py [baseline] [ranks]

Both parts start from the closed shell below half filling at U = 0. At t = 0, U goes to 2 and the
potential of a corner to 2.
"""

import logging
import time

import numpy as np
import rdm_numpy
from harness import main, speed_up
from threadpoolctl import threadpool_limits

import mpinegf

U, T_END, EVERY, TURNS = 2.0, 3.0, 0.5, 2
#: The step of the NumPy program, and its rounds of purification.
BASELINE_STEP, BASELINE_ROUNDS = 0.05, 2


def cold(side: int, dt: float, t_end: float = T_END) -> mpinegf.Job:
    """Return the job for an open square."""
    return mpinegf.read_job(
        {
            "lattice": {"shape": [side, side]},
            "interaction": {"U": U},
            "initial": {"state": "free", "particles": [side * (side - 1) // 2] * 2},
            "drive": [{"kind": "step", "sites": [0], "amplitude": 2}],
            "solver": {"method": "rdm", "t_end": t_end, "dt": dt},
            "output": {"every": EVERY},
        }
    )


def ours(dt: float) -> tuple[float, np.ndarray]:
    """Return the seconds of stepping on 4x4, and the occupations with the double occupancies."""
    result = mpinegf.run(cold(4, dt))
    return result.stepping_seconds, np.array([result.density[:, 0], result.double_occupancy])


def theirs(dt: float) -> tuple[float, np.ndarray]:
    """Return the same for the NumPy program, without the time of its set-up."""
    problem, seconds = cold(4, dt).problem(), []
    h, rho = problem.segment(0).static.dense()[0], problem.initial_density()[0]
    for t_end in 0, T_END:
        began = time.perf_counter()
        rows = rdm_numpy.run(h, U, rho, t_end, dt, EVERY, rounds=BASELINE_ROUNDS)
        seconds.append(time.perf_counter() - began)
    return seconds[1] - seconds[0], np.array(rows)


def baseline() -> None:
    """4x4 to t = 3 on one thread. Errors are against a run with a quarter of the step."""
    with threadpool_limits(1):
        seconds, rows = theirs(BASELINE_STEP)
        allowed = np.abs(rows - theirs(BASELINE_STEP / 4)[1]).max(axis=(1, 2))
        print(f"NumPy, dt = {BASELINE_STEP}: errors {allowed[0]:.1e} and {allowed[1]:.1e} (pairs)")
        for stride in range(3, 11):
            dt = EVERY / stride
            errors = np.abs(ours(dt)[1] - ours(dt / 4)[1]).max(axis=(1, 2))
            print(f"rdm, dt = {dt:.4f}: errors {errors[0]:.1e} and {errors[1]:.1e}", flush=True)
            if (errors <= allowed).all():
                break
        else:
            raise SystemExit("no step is as accurate")
        turns = np.array([(ours(dt)[0], theirs(BASELINE_STEP)[0]) for _ in range(TURNS)])
    fast, slow = turns[:, 0].min(), min(seconds, turns[:, 1].min())
    print(f"{fast:.2f} s against {slow:.1f} s: {slow / fast:.1f} times faster")


def ranks() -> None:
    """A purified step on 6x6."""
    print(speed_up(cold(6, 0.05, 10)))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(__doc__, baseline, ranks)
