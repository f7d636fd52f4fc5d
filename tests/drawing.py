"""Random jobs, made from whatever keys and kinds of drive the tables of a job declare.

No key is known here by its meaning. Each is offered values of several forms, and gets one that
it accepts. A new term thus joins by itself, or else makes `drawn_job` fail.
"""

import re
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import TypeAdapter, ValidationError

import mpinegf
from mpinegf.job.baths import FILLINGS, BathTable
from mpinegf.job.drives import KINDS
from mpinegf.job.initial import InitialTable
from mpinegf.job.interaction import InteractionTable
from mpinegf.job.lattice import LatticeTable
from mpinegf.model.symmetry_search import find_symmetry

SITES = 4
#: On each of these, the reversal of the sites is a symmetry.
CLUSTERS = ({"shape": [4]}, {"shape": [4], "periodic": True}, {"shape": [2, 2]})
TABLES = {"lattice": LatticeTable, "interaction": InteractionTable, "initial": InitialTable}
#: The keys that are no terms, but other ways to describe the cluster.
GEOMETRY = {"shape", "periodic", "sites", "bonds", "positions", "cell", "elements", "cutoff"}
GEOMETRY |= {"wannier90"}
WORDS = "up down both ohno product free ground left-half neel charge-density-wave".split()  # noqa: SIM905
WORDS += ["gaussian", "cos2"]
#: The tables of which a job has a list, by their kinds.
LISTS = {"drive": KINDS, "bath": dict.fromkeys(FILLINGS, BathTable)}
#: The twin is slow with these, so that they come only as the term that is asked for.
STIFF = [("bath", "lead")]


def declared_terms():
    """Return each term as its table and its key, or as one of the `LISTS` and its kind."""
    keys = [(name, key) for name, table in TABLES.items() for key in table.model_fields]
    kinds = [(name, word) for name in LISTS for word in LISTS[name]]
    return [each for each in keys if each[1] not in GEOMETRY] + kinds


def drawn_job(term, seed, solvers, symmetric):
    """Return a job to t = 1 with a term and some others, for one of some tables [solver].

    If `symmetric`, all values keep the reversal of the sites where they can. If not, those of the
    term break it, and the rest of the job has a symmetry that only this term can take away.
    """
    rng = np.random.default_rng([seed, *"".join(term).encode()])
    for _ in range(200):
        draft = _Draft(rng, term, symmetric, _one_of(rng, solvers))
        job = draft.accepted()
        if job and (symmetric or draft.is_detail or _is_symmetric_without(term, job)):
            return job
    raise AssertionError(f"no job with {term} was accepted; offer a value that suits it")


class _Draft:
    """The tables of a job, which are mended as its refusals ask."""

    def __init__(self, rng, term, symmetric, solver):
        self.rng, self.term, self.symmetric = rng, term, symmetric
        self.tables = {"lattice": dict(_one_of(rng, CLUSTERS)), "interaction": {}, "initial": {}}
        self.tables |= {"solver": solver | {"t_end": 1}, "output": {"every": 0.25}}
        self.tables |= {name: [] for name in LISTS}
        self.is_detail = False  # Whether the term only modifies another.
        self.needed = [("interaction", "U"), ("initial", "state"), term]
        others = [each for each in declared_terms() if rng.random() < 0.15 and each not in STIFF]
        for name, key in others + self.needed:
            self.draw(name, key)

    def draw(self, name, key, entry=None):
        directions = len(self.tables["lattice"]["shape"])
        offers = _offers(self.rng, directions, self.symmetric or (name, key) != self.term)
        if name not in LISTS:
            self.tables[name][key] = _value(self.rng, TABLES[name], key, offers)
        elif entry is None:
            self.tables[name].append(_entry(self.rng, name, key, offers))
        else:
            self.tables[name][entry] = _entry(self.rng, name, key, offers)

    def accepted(self):
        for _ in range(12):
            tables = self.tables
            if tables["initial"]["state"] == "ground":
                tables = tables | {"initial": {"switch_time": 0.8} | tables["initial"]}
            try:
                job = mpinegf.read_job(tables)
                job.check_python_drives(problem := job.problem())
                job.solver.declaration.load().check(problem)
                return job
            except mpinegf.InputError as error:
                self.mend(str(error))
        return None

    def mend(self, refusal):
        name, entry, key = re.match(r"(\w+)(?:\[(\d+)\])?\.?(\w*)", refusal).groups()
        if entry and "applies to" in refusal:
            self.tables[name][int(entry)].pop(key)
        elif entry:
            self.draw(name, self.tables[name][int(entry)]["kind"], int(entry))
        elif (name, key) not in declared_terms():
            return
        elif asked := re.match(r'\S+ applies to (\w+) = "(\w+)"', refusal):
            self.tables[name][asked[1]] = asked[2]
            self.is_detail |= (name, key) == self.term
        elif key in self.tables[name] and (name, key) not in self.needed:
            del self.tables[name][key]
        else:
            self.draw(name, key)


def _is_symmetric_without(term, job):
    name, key = term
    removal = f"{name}[{len(getattr(job, name)) - 1}]=" if name in LISTS else f"{name}.{key}="
    try:
        rest = mpinegf.read_job(job, removal).problem()
    except mpinegf.InputError:  # The term cannot be left out.
        return True
    plain = not rest.spin_flips and rest.interaction.between is None
    return plain and find_symmetry(rest, 8).order > 1


def _offers(rng, directions, symmetric):
    """Return a function that makes one new value of each form."""

    def numbers(*shape):
        return rng.uniform(0.2, 0.9, shape)

    def on_sites(*shape):
        values = numbers(SITES, *shape)
        return (values + values[::-1]) / 2 if symmetric else values

    def offer():
        sites = _one_of(rng, [[0, 3], [1, 2]] if symmetric else [[0], [0, 1], [1, 2, 3]])
        matrix, rate = np.diag(on_sites()), float(numbers())
        pairs = [[0, 1, 0.3], [2, 3, 0.3 if symmetric else 0.1]]
        return [
            *(float(numbers()), numbers(directions), numbers(3), numbers(3) * [0, 0, 1]),
            *(on_sites(), on_sites(3), on_sites(3) * [0, 0, 1], on_sites(2).T, pairs),
            *(sites, [2, 2], [2, 1], 3, lambda time: np.sin(rate * time) * matrix, *WORDS),
        ]

    return offer


def _entry(rng, name, kind, offers):
    table = LISTS[name][kind]
    keys = [
        key
        for key, field in table.model_fields.items()
        if field.is_required() or rng.random() < 0.6
    ]
    return {key: _value(rng, table, key, offers) for key in keys if key != "kind"} | {"kind": kind}


def _value(rng, table, key, offers):
    """Take an offer that a key accepts. Whole numbers, being large, are the last resort."""
    accepted = [each for each in offers() if _accepts(table, key, each)]
    assert accepted, f"{key} of {table.title} accepts no offer; add one"
    real = [each for each in accepted if np.asarray(each).dtype.kind != "i"]
    return _one_of(rng, real or accepted)


def _accepts(table, key, value):
    try:
        _adapter(table, key).validate_python(value)
    except ValidationError:
        return False
    return True


@cache
def _adapter(table, key):
    field = table.model_fields[key]
    return TypeAdapter(Annotated[field.annotation, None, *field.metadata])


def _one_of(rng, choices):
    return choices[rng.integers(len(choices))]
