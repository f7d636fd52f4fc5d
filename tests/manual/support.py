"""Reading the pages of the manual."""

import re

from tests.support import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def section(name, heading):
    """Return the text from a heading to the next one, of any level."""
    _, text = re.split(rf"^#+ {re.escape(heading)}\n", page(name), flags=re.MULTILINE)
    return re.split(r"^##+ ", text, flags=re.MULTILINE)[0]


def rows(text, first_heading):
    """Return the rows, each by its headings, of the tables whose first column has this heading."""
    found = []
    for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        head, _, *body = (
            [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
            for line in table.splitlines()
        )
        if head[0] == first_heading:
            found += [dict(zip(head, cells, strict=True)) for cells in body]
    assert found, f"no table begins with {first_heading}"
    return found


def code(text):
    """Return what a text sets as code."""
    return re.findall(r"`(.+?)`", text)
