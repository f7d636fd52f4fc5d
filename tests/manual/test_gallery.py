import re
import shlex

import pytest
from PIL import Image

from tests.support import ROOT


@pytest.fixture
def gallery(tool):
    return tool("manual.gallery")


def test_every_job_has_an_entry_with_its_own_question(gallery):
    entries = gallery.entries()
    jobs = [*(ROOT / "jobs").rglob("*.toml"), *(ROOT / "jobs").glob("*.py")]
    assert sorted(ROOT / each.job for each in entries) == sorted(jobs)
    for entry in entries:
        text = re.sub(r'^(# |""")', "", (ROOT / entry.job).read_text(), flags=re.MULTILINE)
        assert " ".join(text.split()).startswith(entry.question)
        assert entry.job in entry.commands[0] and entry.commands[-1][-1] == entry.picture


def test_every_picture_is_shown_and_small():
    pages = "".join(path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    pictures = {path.name: path.stat().st_size for path in (ROOT / "docs" / "figures").iterdir()}
    assert set(re.findall(r"figures/([\w-]+\.png)", pages)) == set(pictures)
    assert {name for name, size in pictures.items() if size > 100_000} == set()


def test_an_entry_is_redrawn_by_its_commands(gallery, tmp_path):
    page = tmp_path / "gallery.md"
    page.write_text(gallery.PAGE.read_text())
    (tmp_path / "figures").mkdir()
    before = gallery.entries(page)
    (entry,) = (each for each in before if each.name == "neel-3d")
    page.write_text(
        page.read_text().replace(f"3d.toml). Cost: {entry.cost}", "3d.toml). Cost: 9 h")
    )
    cost = gallery.redraw(entry._replace(cost="9 h"), page)

    assert 0.1 < cost.seconds < 60 and 50 < cost.mebibytes < 5000
    renewed = entry._replace(cost=str(cost))
    assert gallery.entries(page) == [renewed if each == entry else each for each in before]
    with Image.open(tmp_path / "figures" / entry.picture) as picture:
        assert picture.mode == "P" and picture.width > 1000

    with pytest.raises(gallery.click.ClickException, match=r"absent\.toml"):
        gallery.measure(shlex.split("mpinegf run absent.toml"), tmp_path)


@pytest.mark.parametrize(
    ("seconds", "quick"), [(0.2, True), (59, True), (59.7, False), (900, False)]
)
def test_only_what_takes_under_a_minute_is_quick(gallery, seconds, quick):
    assert gallery.entries()[0]._replace(cost=str(gallery.Cost(seconds, 200))).is_quick == quick
