"""A Sphinx extension that adds to plain Markdown what only the site can show.

The README gains the sidebar, from its table of pages. docs/api.md gains the docstring of each name
in its tables, and docs/commands.md the help of every command.
"""

import re
from itertools import groupby
from typing import Any

import click
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import mpinegf
from mpinegf.cli import command

#: The other methods of a `Job` serve the package itself.
_MEMBERS = {"Job": "document, to_toml, changed, with_end"}


def with_sidebar(text: str) -> str:
    """Append a hidden list for each part of the table of pages."""
    table = text.partition("\n## Manual\n")[2]
    pages, part = [], ""
    for named, links in re.findall(r"^\|([^|]*)\| (\[[^|]*) \|", table, re.MULTILINE):
        part = named.strip(" *") or part
        pages += [(part, *link) for link in re.findall(r"\[(.*?)\]\((.*?)\.\w+\)", links)]
    for part, group in groupby(pages, key=lambda page: page[0]):
        lines = "".join(f"{title} <{path}>\n" for _, title, path in group)
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{lines}```\n"
    return text


def with_docstrings(text: str) -> str:
    """Follow each table by the docstrings of the names in its first column."""

    def documented(table: re.Match[str]) -> str:
        names = re.findall(r"^\| `(\w+)`", table[0], re.MULTILINE)
        linked = re.sub(r"`(\w+)`", _link, table[0])
        directives = "".join(map(_directive, names))
        return f"{linked}\n```{{eval-rst}}\n.. currentmodule:: mpinegf\n\n{directives}```\n"

    return re.sub(r"(^\|.*\n)+", documented, text, flags=re.MULTILINE)


def _link(name: re.Match[str]) -> str:
    return f"{{py:obj}}`~mpinegf.{name[1]}`" if name[1] in mpinegf.__all__ else name[0]


def _directive(name: str) -> str:
    thing = getattr(mpinegf, name)
    if not isinstance(thing, type):
        return f".. autofunction:: {name}\n\n"
    kind = "exception" if issubclass(thing, Exception) else "class"
    members = f"   :members: {_MEMBERS.get(name, '')}\n   :exclude-members: __init__, __new__\n"
    return f".. auto{kind}:: {name}\n{members}\n"


def with_help(text: str) -> str:
    """Append what `--help` prints for each command."""
    root = click.Context(command, info_name="mpinegf", terminal_width=80)
    text += "\n## The help of every command\n"
    for name, each in command.commands.items():
        printed = each.get_help(click.Context(each, root, name))
        text += f"\n### mpinegf {name}\n\n```text\n{printed}\n```\n"
    return text


def with_download(text: str) -> str:
    """Offer the notebook as a file."""
    return f"{text}\nYou can also {{download}}`download the notebook <sweep.ipynb>`.\n"


_ADDITIONS = {
    "README": with_sidebar,
    "docs/api": with_docstrings,
    "docs/commands": with_help,
    "docs/python": with_download,
}


def _add(app: Sphinx, page: str, source: list[str]) -> None:
    if page in _ADDITIONS:
        source[0] = _ADDITIONS[page](source[0])


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _add)
    return {"parallel_read_safe": True}
