"""Paths as users write them, and as a shell wants them back."""

import os
import shlex
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    """Expand a leading ~ or ~user as a shell does; any other ~ is part of a name.

    Such a name is made absolute, since `Path` forgets the ./ that protects it.
    """
    expanded = Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib raises for an unknown user)
    return expanded.absolute() if str(expanded).startswith("~") else expanded


def shell_word(path: Path) -> str:
    """Write a path for a command line, where it must not be taken for an option."""
    text = str(path)
    return shlex.quote(f"./{text}" if text.startswith(("-", "~")) else text)
