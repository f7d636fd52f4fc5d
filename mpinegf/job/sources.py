"""The files that [lattice] and [interaction] name."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from mpinegf.readers.lines import parse_number
from mpinegf.readers.wannier90 import files_beside
from mpinegf.values import folded

OHNO = "ohno"


def named_file(key: str, name: Any, folder: Path) -> Path | None:
    """Return the file that the value of a key names, relative to a folder, or None."""
    if not isinstance(name, str):
        return folder / name if isinstance(name, PathLike) else None
    is_number = key in ("hopping", "V") and parse_number(name) is not None
    if is_number or (key == "V" and folded(name) == OHNO):
        return None
    return folder / name.replace("\\", "/")  # A job written on Windows has backslashes.


def files_read(
    lattice: Mapping[str, Any], interaction: Mapping[str, Any], folder: Path
) -> list[Path]:
    """Return the files that two tables name, as they were given, and those read beside a model."""
    given = {folded(key): value for key, value in (*lattice.items(), *interaction.items())}
    keys = ("bonds", "positions", "hopping", "wannier90", "V")
    files = {key: path for key in keys if (path := named_file(key, given.get(folded(key)), folder))}
    beside = files_beside(files["wannier90"]) if "wannier90" in files else {}
    return [*files.values(), *beside.values()]
