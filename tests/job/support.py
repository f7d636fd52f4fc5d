"""A small valid job, to be varied."""

from mpinegf.job import read_job

TEXT = """\
# Néel order, größer
[lattice]
shape = [3, 2]
periodic = [true, false]

[interaction]
U = 1.0

[initial]
state = "product"
pattern = "neel"

[[drive]]
kind = "step"
sites = [0]
amplitude = -5.0

[solver]
method = "gkba"
self_energy = "second-born"
t_end = 10.0
"""


def tables(**changes):
    return {
        "lattice": {"shape": [4]},
        "interaction": {"U": 1.0},
        "initial": {"state": "free"},
        "solver": {"t_end": 2.0},
    } | changes


def job(*overrides, **changes):
    return read_job(tables(**changes), overrides)
