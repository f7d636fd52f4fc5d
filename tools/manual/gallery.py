"""Run the commands that docs/gallery.md shows, and renew its pictures and its costs."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import click

from manual import ROOT
from manual.pictures import with_palette

PAGE = ROOT / "docs" / "gallery.md"
_ENTRY = re.compile(
    r"[^\n]+\n\n(?P<question>.+?\?)\n\n!\[[^\n]+\]\(figures/(?P<picture>\S+)\)\n.*?"
    r"```sh\n(?P<commands>.+?)```\n\nJob: \S+\(\.\./(?P<job>\S+)\)\. Cost: (?P<cost>\d[^\n]+)\n",
    re.DOTALL,
)


class Entry(NamedTuple):
    """A section of the gallery. The job is named from the top of the repository."""

    job: str
    question: str
    picture: str
    commands: list[list[str]]
    cost: str

    @property
    def name(self) -> str:
        """The name of the job, without its folder and its ending."""
        return Path(self.job).stem

    @property
    def is_quick(self) -> bool:
        """Whether it takes under a minute."""
        return self.cost.split()[1] == "s"


class Cost(NamedTuple):
    """CPU time and peak memory."""

    seconds: float
    mebibytes: float

    def __str__(self) -> str:
        seconds, memory = max(round(self.seconds), 1), self.mebibytes
        time = f"{seconds} s" if seconds < 60 else f"{seconds / 60:.2g} min"
        size = f"{round(memory, -1):.0f} MiB" if memory < 995 else f"{memory / 1024:.1f} GiB"
        return f"{time} and {size}."


def entries(page: Path = PAGE) -> list[Entry]:
    """Read the sections of the gallery."""
    found = []
    for section in page.read_text(encoding="utf-8").split("\n### ")[1:]:
        if not (parts := _ENTRY.match(section)):
            title = section.partition("\n")[0]
            raise ValueError(f"{title!r} needs a question, a picture, commands, a job and a cost")
        commands = list(map(shlex.split, parts["commands"].splitlines()))
        question = " ".join(parts["question"].split())
        found.append(Entry(parts["job"], question, parts["picture"], commands, parts["cost"]))
    return found


def measure(words: list[str], folder: Path) -> Cost:
    """Run a command of mpinegf, or a script, on one thread. If it had to compile, run it again."""
    arguments = words[1:] if words[0] == "python" else ["-m", *words, "--overwrite"]
    command = [sys.executable, *arguments]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    for _ in range(2):
        with subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ) as process:
            printed = process.stdout.read().decode()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise click.ClickException(f"{shlex.join(words)} failed:\n{printed}")
        if "compiling kernels" not in printed:
            break
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / unit)


def redraw(entry: Entry, page: Path = PAGE) -> Cost:
    """Replace the picture of an entry, and its cost on the page."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "jobs").symlink_to(ROOT / "jobs")
        seconds, memory = zip(*(measure(words, folder) for words in entry.commands), strict=True)
        (page.parent / "figures" / entry.picture).write_bytes(with_palette(folder / entry.picture))
    cost, lead = Cost(sum(seconds), max(memory)), f"{entry.job}). Cost: "
    text = page.read_text(encoding="utf-8").replace(lead + entry.cost, f"{lead}{cost}")
    page.write_text(text, encoding="utf-8")
    return cost


@click.command()
@click.argument("names", nargs=-1)
def main(names: tuple[str, ...]) -> None:
    """Redraw the pictures that take under a minute, or else those of the jobs NAMES."""
    known = {entry.name: entry for entry in entries()}
    if unknown := sorted(set(names) - set(known)):
        raise click.UsageError(f"the gallery has no {unknown[0]}; it has {', '.join(known)}")
    for name in names or [name for name, entry in known.items() if entry.is_quick]:
        click.echo(f"{name}: {redraw(known[name])}")


if __name__ == "__main__":
    main(prog_name="tools/gallery")
