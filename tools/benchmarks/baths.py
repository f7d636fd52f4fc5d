"""What baths cost, and how well a long run with them holds.

A cluster is released from its left half at U = 0.1, with symmetry off. Two leads of rate 1 and
temperature 0.1 are on all sites of its left and its right edge, at a bias of 1.
"""

import harness
import numpy as np

import mpinegf
from mpinegf import twin


def between_leads(side: int, **solver: object) -> mpinegf.Job:
    job = harness.release([side, side], 1000, symmetry=False, **solver)
    left = np.arange(side) * side
    leads = [
        {"kind": "lead", "sites": sites, "rate": 1, "temperature": 0.1, "bias": bias}
        for sites, bias in [(left, 0.5), (left + side - 1, -0.5)]
    ]
    return mpinegf.read_job(job.document() | {"bath": leads})


def step() -> None:
    """Whole runs of 6x6 to t = 40 at the same step, so that short steps and anchors count too"""
    opened = between_leads(6).with_end(40)
    opened = mpinegf.read_job(opened, "solver.dt=0.03125")
    closed = mpinegf.read_job(opened, "bath=")
    turns = np.array([[harness.run(job).seconds for job in (opened, closed)] for _ in range(3)])
    ours, plain = 1e3 * np.median(turns, axis=0) / (40 / 0.03125)
    ratio = np.median(turns[:, 0] / turns[:, 1])
    print(f"a step takes {ours:.2f} ms with leads and {plain:.2f} ms without: ratio {ratio:.2f}")


def ranks() -> None:
    """8x8 on one rank and on two: the steps of a long run, and then whole runs to t = 12"""
    print(harness.speed_up(between_leads(8)))
    job = between_leads(8).with_end(12)
    turns = np.array([[harness.run(job, count).seconds for count in (1, 2)] for _ in range(5)])
    alone, both = np.median(turns, axis=0)
    ratio = np.median(turns[:, 0] / turns[:, 1])
    print(f"{alone:.1f} s and {both:.1f} s: two ranks are {ratio:.2f} times faster")


def long_run() -> None:
    """The greatest difference from the plain twin up to t = 1000, on 4 sites at U = 1 and rate 2"""
    hot = {"kind": "lead", "sites": [0], "temperature": 2, "chemical_potential": 1}
    loss = {"kind": "loss", "sites": [3], "rate": 2}
    for source in {"kind": "gain", "sites": [0]}, hot:
        closed = harness.release([4], 1000, U=1, every=2).document()
        result = mpinegf.run(closed | {"bath": [source | {"rate": 2}, loss]})
        plain = twin.propagate(result.job.problem(), result.time)
        errors = (
            result.density - np.einsum("tsii->tsi", plain.density_matrix).real,
            result.double_occupancy - plain.double_occupancy,
            result.bath_current - plain.bath_current,
        )
        print(
            "{} and loss: occupations {:.1e}, double occupancy {:.1e}, currents {:.1e}".format(
                source["kind"], *(np.abs(each).max() for each in errors)
            ),
            flush=True,
        )


if __name__ == "__main__":
    harness.main(__doc__, step, ranks, long_run)
