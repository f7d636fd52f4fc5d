"""Changes to a job from texts such as solver.t_end=50 and drive[0].amplitude=2."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from mpinegf import limits
from mpinegf.errors import InputError
from mpinegf.job.settings import named_method
from mpinegf.job.syntax import parse_toml
from mpinegf.job.table import Table, entries
from mpinegf.solvers import all_options
from mpinegf.values import folded, is_list, shown

KeyPath = list[str | int]

_KEY = re.compile(r"[A-Za-z_][\w-]*(?:\.[\w-]+|\[\d{1,9}\])*", re.ASCII)


def override_list(overrides: Any) -> list[str]:
    """Return the overrides that a caller gave as one text, or as any collection or iterator."""
    if overrides is None:
        return []
    single = isinstance(overrides, str | bytes | Mapping) or not isinstance(overrides, Iterable)
    texts = [overrides] if single else list(overrides)
    for text in texts:
        if not isinstance(text, str):
            raise InputError(
                f"overrides holds {shown(text)}",
                remedy='give a list of texts, such as ["solver.t_end=50", "interaction.U=2"]',
            )
    return texts


def overridden(document: Mapping[str, Any], overrides: Sequence[str]) -> Mapping[str, Any]:
    """Return a copy of a job with each override applied. An empty value removes its key."""
    changes = [(text, *_parsed(text)) for text in overrides]
    for text, path, value in changes:
        # The self-energy and the options of the file belong to its method, and leave with it.
        for key in _foreign_keys(value, document) if _names(path) == ["solver", "method"] else ():
            changes = [(text, ["solver", key], None), *changes]
    for text, path, value in changes:
        try:
            document = _replaced(document, path, value)
        except ValueError as error:
            raise InputError(f"--set {shown(text)}: {error}") from None
    return document


def _parsed(text: str) -> tuple[KeyPath, Any]:
    key, equals, spelled = (part.strip() for part in text.partition("="))
    parts = re.findall(r"[\w-]+", key)
    if not equals or not _KEY.fullmatch(key) or len(parts) > limits.NESTING:
        raise InputError(
            f"--set {shown(text)}: write table.key=value, such as solver.t_end=50 "
            "or drive[0].amplitude=2"
        )
    path: KeyPath = [int(part) if part.isdigit() and len(part) < 10 else part for part in parts]
    if not spelled:
        return path, None
    try:
        document = parse_toml(f"value = {spelled}")
    except InputError as error:
        if spelled[0] in "[{":
            raise InputError(
                f"--set {shown(text)}: {str(error).removeprefix('line 1 is ')}"
            ) from None
        return path, spelled  # The shell has taken the quotes off a name.
    return path, document["value"] if len(document) == 1 and "#" not in spelled else spelled


def _names(path: KeyPath) -> list[str]:
    return [folded(str(part)) for part in path]


def _foreign_keys(name: Any, document: Mapping[str, Any]) -> list[str]:
    """Return the keys of [solver] that mean nothing to a method, in a job."""
    with suppress(ValueError):
        method = named_method(name)
        foreign = [key for key in all_options() if key not in method.options]
        table = document.get("solver")
        given = map(folded, entries(table)) if isinstance(table, Mapping | Table) else ()
        missing = {other for other, _ in method.conditions.values()} - set(given)
        foreign += [key for key, (other, _) in method.conditions.items() if other in missing]
        return foreign if method.self_energies else [*foreign, "self_energy"]
    return []


def _replaced(old: Any, path: KeyPath, value: Any) -> Any:
    """Return a copy of `old` with `value` at the end of `path`."""
    if not path:
        return value
    step, *rest = path
    if isinstance(step, int):
        items = list(old) if is_list(old) else [] if old is None else [old]
        if step > len(items) or (step == len(items) and value is None):
            raise ValueError(f"there is no entry {step}; there are {len(items)}, counted from 0")
        new = _replaced(items[step] if step < len(items) else None, rest, value)
        items[step : step + 1] = [] if new is None else [new]
        return items
    if is_list(old):
        if len(old) != 1:
            raise ValueError("say which entry is meant, as in drive[0].amplitude=2")
        return _replaced(old, [0, *path], value)
    if old is not None and not isinstance(old, Mapping | Table):
        raise ValueError(f"{step} cannot be a key of {shown(old)}, which is no table")
    keys = entries(old or {})
    key = next((key for key in keys if folded(key) == folded(step)), step)
    return keys | {key: _replaced(keys.get(key), rest, value)}
