"""The job as a whole: checks across its tables, and what is made from it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count, pairwise, repeat
from math import isclose
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, ValidationError, model_validator

from mpinegf.errors import InputError
from mpinegf.job.baths import BathTable, bath_list
from mpinegf.job.drives import DriveTable, QuenchTable, drive_list, drive_table
from mpinegf.job.initial import InitialTable
from mpinegf.job.interaction import InteractionTable
from mpinegf.job.lattice import LatticeTable
from mpinegf.job.overrides import overridden
from mpinegf.job.probe import ProbeTable, check_method
from mpinegf.job.settings import CheckpointTable, OutputTable, SolverTable
from mpinegf.job.table import Refusal, Table
from mpinegf.job.toml_lists import toml_value
from mpinegf.limits import DENSE_SITES
from mpinegf.model.drives import Drive
from mpinegf.model.grid import ROUNDING
from mpinegf.model.lattice import Lattice
from mpinegf.model.problem import Problem
from mpinegf.model.states import GroundState
from mpinegf.model.terms import Spins
from mpinegf.solvers import methods_that
from mpinegf.solvers.method import BATHS, LONG_RANGE, SPIN_FLIPS
from mpinegf.values import folded, listed

_FAULTS_SHOWN = 5
#: The tables of which a job may have several.
_LISTS = ("drive", "bath")


class Job(Table):
    """A checked job, with its defaults filled in and its files read. Make one with `read_job`.

    Its attributes are the tables of the job file, as in ``job.solver.t_end``.
    """

    title: ClassVar[str] = "the top level"

    # A missing table is checked as an empty one, so that the message names the missing key.
    lattice: LatticeTable = Field(default_factory=dict, validate_default=True)
    interaction: InteractionTable = Field(default_factory=dict, validate_default=True)
    initial: InitialTable = Field(default_factory=dict, validate_default=True)
    drive: Annotated[
        tuple[Annotated[DriveTable, PlainValidator(drive_table)], ...], BeforeValidator(drive_list)
    ] = ()
    bath: Annotated[tuple[BathTable, ...], BeforeValidator(bath_list)] = ()
    solver: SolverTable = Field(default_factory=dict, validate_default=True)
    probe: ProbeTable | None = None
    output: OutputTable = Field(default_factory=OutputTable)
    checkpoint: CheckpointTable = Field(default_factory=CheckpointTable)

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        method, sites = self.solver.declaration, self.lattice.size
        with _within("interaction"):
            self.interaction.fit(self.lattice)
        self._check_size(self._terms())
        if sites > method.most_sites:
            able = methods_that(lambda other: sites <= other.most_sites)
            raise Refusal(
                "lattice.shape" if self.lattice.shape else "lattice.sites",
                f"makes {sites} sites, but the limit of the method {method.name} is "
                f"{method.most_sites}; take fewer" + (f", or use {listed(able)}" if able else ""),
            )
        with _within("initial"):
            self.initial.fit(self.lattice, method)
        with _within("output"):
            self.output.fit(self.solver, self.lattice, self.interaction)
        for index, drive in enumerate(self.drive):
            with _within(f"drive[{index}]"):
                drive.fit(self.lattice)
        for index, bath in enumerate(self.bath):
            with _within(f"bath[{index}]"):
                bath.fit(sites)
        self._check_quenches()
        self._check_drives(self._plain_drives())
        self.solver.check_terms(self._terms())
        if self.probe:
            check_method(plain := self._plain_problem(), self.solver)
            with _within("probe"):
                self.probe.fit(plain, self.solver, self.output.every)
        return self

    def _terms(self) -> dict[str, str]:
        """Map the terms of the Hamiltonian that not every method takes to a key that makes each."""
        keys = {
            LONG_RANGE: "interaction.V" if self.interaction.greatest_between else None,
            SPIN_FLIPS: self.lattice.flipping_key,
            BATHS: "bath" if self.bath else None,
        }
        return {term: key for term, key in keys.items() if key}

    def _check_size(self, terms: Mapping[str, str]) -> None:
        for term, key in terms.items():
            if (sites := self.lattice.size) > DENSE_SITES:
                raise Refusal(
                    key,
                    f"makes {term}, for which the limit is {DENSE_SITES} sites, but there are "
                    f"{sites}; take fewer, or remove it",
                )

    def _plain_drives(self) -> Iterator[tuple[int, Drive, Lattice]]:
        """Build the drives that need no Python function, each with its number and the cluster."""
        plain = {n: each for n, each in enumerate(self.drive) if "function" not in dict(each)}
        if plain:
            lattice = self.lattice.build()
            for index, table in plain.items():
                yield index, table.build(lattice, self.solver.t_end, f"drive[{index}]"), lattice

    def _check_drives(self, drives: Iterable[tuple[int, Drive, Lattice]]) -> None:
        """Refuse a drive that flips spins, if the method does not take that."""
        solver, terms = self.solver, self._terms()
        able = solver.declaration.solves([SPIN_FLIPS], solver.self_energy)
        for index, drive, lattice in () if able and self.lattice.size <= DENSE_SITES else drives:
            if any(term.spins == Spins.FLIPPED for term in drive.terms([drive], lattice)):
                key = f"drive[{index}].{self.drive[index].acts_by}"
                self._check_size({SPIN_FLIPS: key})
                solver.check_terms(terms | {SPIN_FLIPS: key})

    def _check_quenches(self) -> None:
        quenches = sorted(
            (drive.start, index, drive)
            for index, drive in enumerate(self.drive)
            if isinstance(drive, QuenchTable)
        )
        for (start, first, old), (time, second, new) in pairwise(quenches):
            other_U = np.any(np.subtract(old.U, new.U))
            if (other_U or old.duration != new.duration) and isclose(start, time, rel_tol=ROUNDING):
                key = "U" if other_U else "duration"
                raise Refusal(
                    f"drive[{second}].{key}",
                    f"differs from the {key} that drive[{first}] sets at the same t = {time:g}; "
                    "keep one quench, or let them start at different times",
                )

    def problem(self) -> Problem:
        """Return the physics that the solvers are given."""
        lattice, solver = self.lattice.build(), self.solver
        drives = []
        for index, drive in enumerate(self.drive):
            try:
                drives.append(drive.build(lattice, solver.t_end, f"drive[{index}]"))
            except Refusal as refusal:
                raise InputError(f"drive[{index}].{refusal.key}: {refusal}") from None
        problem = self._problem_with(lattice, drives)
        if self.probe:
            return replace(problem, probe=self.probe.build(self._plain_problem()))
        return problem

    def _plain_problem(self) -> Problem:
        """Return the problem without its probe and without the drives that need a function."""
        drives = [drive for _, drive, _ in self._plain_drives()]
        return self._problem_with(self.lattice.build(), drives)

    def _problem_with(self, lattice: Lattice, drives: Sequence[Drive]) -> Problem:
        solver = self.solver
        return Problem(
            lattice,
            self.interaction.build(lattice),
            self.initial.build(lattice),
            tuple(drives),
            solver.self_energy or Problem.self_energy,
            solver.damping,
            baths=tuple(each.build() for each in self.bath),
        )

    def check_python_drives(self, problem: Problem) -> None:
        """Refuse a function that flips spins, if the method does not take that."""
        drives = zip(count(), problem.drives, repeat(problem.lattice))
        try:
            self._check_drives(each for each in drives if "function" in dict(self.drive[each[0]]))
            if self.probe:
                check_method(problem, self.solver)
        except Refusal as refusal:
            raise InputError(f"{refusal.key}: {refusal.reason}", remedy=refusal.remedy) from None

    def document(self) -> dict[str, Any]:
        """Return the job as a dict of dicts, which can be changed and read again."""
        return {
            name: [each.document() for each in table] if name in _LISTS else table.document()
            for name, table in self
            if table or name == "drive"
        }

    def to_toml(self) -> str:
        """Return a job file that needs no other file, with all defaults written out."""
        sections = []
        for name, keys in self._saved_tables():
            heading = f"[[{name.partition('[')[0]}]]" if "[" in name else f"[{name}]"
            lines = (f"{key} = {toml_value(value)}\n" for key, value in keys.items())
            sections.append(f"{heading}\n{''.join(lines)}")
        return "\n".join(sections)

    def with_end(self, t_end: float) -> "Job":
        """Return the same job with another `solver.t_end`."""
        document = self._given()
        document["solver"]["t_end"], document["output"]["every"] = t_end, self.output.every
        return checked_job(document)

    def changed(self, overrides: Sequence[str]) -> "Job":
        """Return it with some overrides, and with its defaults decided anew."""
        document = self._given()
        if self.lattice.shape and any(folded(text).startswith("lattice") for text in overrides):
            flags = set(np.array(self.lattice.periodic).ravel().tolist())
            if len(flags) == 1:  # One flag serves any number of directions.
                document["lattice"] = self.lattice.document() | {"periodic": flags.pop()}
        job = checked_job(overridden(document, overrides))
        job.lattice.inherit_doubts(self.lattice)
        job.interaction.inherit_doubts(self.interaction)
        job.initial.inherit_doubts(self.initial)
        return job

    def _given(self) -> dict[str, Any]:
        names = "initial", "solver", "output", "probe"
        tables = {name: table.given() for name, table in self if name in names and table}
        return self.document() | tables | self.read_tables()

    def read_tables(self) -> dict[str, Table]:
        """Return the tables that may come from files, which keep their doubts in another job."""
        return {"lattice": self.lattice, "interaction": self.interaction}

    def input_doubts(self) -> list[str]:
        """Say where the input could be read in another way, which would give other results."""
        directions = [each for drive in self.drive for each in drive.directions]
        uses_vectors = directions or self.interaction.is_ohno
        about_vectors = self.lattice.pulse_warnings(directions) if uses_vectors else ()
        doubts = [*self.lattice.warnings, *about_vectors, *self.interaction.warnings(self.lattice)]
        if self.probe:
            doubts += self.probe.doubts(any("function" in dict(each) for each in self.drive))
        return doubts + self.initial.doubts(self.lattice.size)

    def open_defaults(self) -> list[str]:
        """Return the dotted keys that were left to a default which depends on other keys."""
        keys = ("output.every", "initial.switch_time", "initial.switch_tau")
        parts = (key.split(".") for key in keys)
        return [f"{a}.{b}" for a, b in parts if b not in getattr(self, a).model_fields_set]

    def continuing(self, earlier: "Job", open_defaults: Sequence[str]) -> "Job":
        """Return the job with the defaults that an earlier run of it was given."""
        document, kept = self.document(), earlier.document()
        for table, key in (each.split(".") for each in open_defaults):
            # Switching is physics. Only the default of a release that knew no units is kept.
            value = kept[table].get(key)
            if key in document[table] and (table == "output" or value == getattr(GroundState, key)):
                document[table][key] = value
        return checked_job(document | self.read_tables())

    def physics_differences(self, other: "Job") -> list[str]:
        """Return the dotted keys that differ, all but `solver.t_end` and `checkpoint`."""
        mine, theirs = dict(self._saved_tables()), dict(other._saved_tables())
        keys = []
        for name in mine | theirs:
            if name not in mine or name not in theirs:
                keys.append(name)
            elif name != "checkpoint":
                left, right = mine[name], theirs[name]
                keys += [f"{name}.{key}" for key in left | right if left.get(key) != right.get(key)]
        return [key for key in keys if key != "solver.t_end"]

    def _saved_tables(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Name each table, with the keys that a file can hold."""
        for name, table in self.document().items():
            if name not in _LISTS:
                yield name, table
                continue
            for index, keys in enumerate(table):
                yield f"{name}[{index}]", {key: keys[key] for key in keys if key != "function"}


def checked_job(document: Mapping[str, Any], folder: Path = Path()) -> Job:
    """Check a job whose files are relative to `folder`; raise `InputError` with its faults."""
    try:
        return Job.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        faults = [_described(fault) for fault in error.errors(include_input=False)]
        if len(faults) == 1:
            raise faults[0] from None
        lines = list(map(str, faults))
        if len(lines) > _FAULTS_SHOWN:
            lines[_FAULTS_SHOWN:] = [f"and {len(lines) - _FAULTS_SHOWN} more"]
        raise InputError("\n  ".join(lines)) from None


def _described(fault: Mapping[str, Any]) -> InputError:
    """Turn one of pydantic's errors into "key: cause; remedy"."""
    cause = fault.get("ctx", {}).get("error")
    parts = [*fault["loc"], *([cause.key] if isinstance(cause, Refusal) else [])]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts)
    if isinstance(cause, Refusal):
        return InputError(f"{key[1:]}: {cause.reason}", remedy=cause.remedy)
    reason = "is missing, and has no default" if fault["type"] == "missing" else cause
    return InputError(f"{key[1:] or 'the job'}: {reason or fault['msg']}")


@contextmanager
def _within(table: str) -> Iterator[None]:
    """Put the name of a table before the key of a refusal."""
    try:
        yield
    except Refusal as refusal:
        raise Refusal(f"{table}.{refusal.key}", refusal.reason, refusal.remedy) from None
