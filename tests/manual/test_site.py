import re

from tests.support import ROOT


def test_the_check_of_links_finds_each_kind_of_fault(tool, tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "page.html").write_text('<p id="here"><a href="../index.html">')
    (tmp_path / "index.html").write_text(
        '<a href="docs/page.html#here"><a href="#"><a href="https://example.org">'
        '<a href="docs/page.html#gone"><img src="lost.png"><script src="//example.org/a.js">'
    )
    assert list(tool("manual.links").faults(tmp_path)) == [
        "index.html: docs/page.html#gone has no such anchor",
        "index.html: lost.png is missing",
        "index.html: //example.org/a.js needs the network",
    ]


def test_only_the_changelog_names_a_release():
    releases = re.findall(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)
    assert "0.1.0" in releases
    for path in ROOT / "README.md", *ROOT.glob("docs/*.md"):
        assert not [each for each in releases if each in path.read_text()], path.name
