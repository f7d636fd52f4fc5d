"""Checking that a built site is whole, and that it loads nothing from the network."""

from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    """The anchors of a page, and each address on it with its tag."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors = {""}
        self.addresses: list[tuple[str, str]] = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for name, value in attrs:
            if value and name == "id":
                self.anchors.add(value)
            elif value and name in ("href", "src"):
                self.addresses.append((tag, value))


def faults(site: Path) -> Iterator[str]:
    """Describe each link that leads nowhere, and each script, style or picture from outside."""
    site = site.resolve()
    pages = {path: _Page(path) for path in sorted(site.rglob("*.html"))}
    for path, page in pages.items():
        for tag, address in page.addresses:
            url, where = urlsplit(address), f"{path.relative_to(site)}: {address}"
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            if url.scheme or url.netloc:
                if tag != "a" and url.scheme != "data":
                    yield f"{where} needs the network"
            elif not (target.is_file() and target.is_relative_to(site)):
                yield f"{where} is missing"
            elif target in pages and unquote(url.fragment) not in pages[target].anchors:
                yield f"{where} has no such anchor"
