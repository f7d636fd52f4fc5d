"""Time how soon a commit and this checkout get to work, from the command to its exit. Needs git.

The two take turns, and the median ratio counts. For `cold` and `warm`, both are copied out and run
by this Python, each with the bytecode of an earlier run and with a kernel cache of its own. For
`demo` and `tests`, each turn is a fresh clone with empty caches, those of pip and Matplotlib too.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

ROOT = Path(__file__).resolve().parents[2]
DIMER = """
lattice = {shape = [2]}
interaction = {U = 0.1}
initial = {pattern = "left-half"}
solver = {t_end = 10}
"""
#: These would hand a side what the other has to make, or the code of the other.
INHERITED = "NUMBA_CACHE_DIR", "PYTHONDONTWRITEBYTECODE", "PYTHONPATH", "PYTHONPYCACHEPREFIX"


def copy_out(commit: str | None, folder: Path) -> Path:
    """Put the tracked files of a commit into a folder, or with None those of the checkout."""
    git = ["git", "-C", str(ROOT)]
    # A stash is a commit of the checkout as it is. Nothing is printed if that is unchanged.
    commit = commit or subprocess.check_output([*git, "stash", "create"], text=True).strip()
    archive = subprocess.check_output([*git, "archive", commit or "HEAD"])
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def seconds(command: list, tree: Path, **variables: str) -> float:
    """Return the wall time of a command in a tree. It must succeed."""
    environment = {name: value for name, value in os.environ.items() if name not in INHERITED}
    began = time.perf_counter()
    done = subprocess.run(
        command, cwd=tree, env=environment | variables, text=True, capture_output=True
    )
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - began


def run(job: str, tree: Path, cache: str) -> float:
    command = [sys.executable, "-m", "mpinegf", "run", job, "-o", "run.h5", "--overwrite"]
    return seconds(command, tree, NUMBA_CACHE_DIR=cache)


def warm(tree: Path) -> float:
    """A dimer, with its kernels in the cache"""
    (tree / "dimer.toml").write_text(DIMER)
    return run("dimer.toml", tree, str(tree / "kernels"))


def cold(tree: Path) -> float:
    """jobs/square4x4.toml, with an empty kernel cache"""
    with tempfile.TemporaryDirectory() as cache:
        return run("jobs/square4x4.toml", tree, cache)


def demo(tree: Path) -> float:
    """tools/demo, in a fresh clone"""
    return from_fresh_clone("tools/demo", tree)


def tests(tree: Path) -> float:
    """tools/test, in a fresh clone"""
    return from_fresh_clone("tools/test", tree)


def from_fresh_clone(tool: str, tree: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        clone = Path(folder, "clone")
        shutil.copytree(tree, clone, ignore=shutil.ignore_patterns("__pycache__", "kernels"))
        python = str(Path(sys.base_prefix, "bin", "python3"))
        return seconds([tool], clone, XDG_CACHE_HOME=f"{folder}/cache", PYTHON=python)


def compare(part: Callable[[Path], float], trees: list[Path], turns: int) -> None:
    print(f"\n{part.__doc__}", flush=True)
    times = []
    for turn in range(turns):
        taken = {tree: part(tree) for tree in (trees[::-1] if turn % 2 else trees)}
        times.append([taken[tree] for tree in trees])
    before, now = map(median, zip(*times, strict=True))
    ratios = [new / old for old, new in times]
    print(
        f"{before:.2f} s for the commit, {now:.2f} s for the checkout: ratio {median(ratios):.2f} "
        f"(from {min(ratios):.2f} to {max(ratios):.2f}; turns: {turns})"
    )


def main() -> None:
    parts = {"cold": (cold, 3), "warm": (warm, 11), "demo": (demo, 1), "tests": (tests, 1)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default cold warm")
    parser.add_argument("--commit", default="ee11e77", help="by default %(default)s")
    parser.add_argument("--turns", type=int, help="by default 3 for cold, 11 for warm, else 1")
    arguments = parser.parse_args()
    chosen = arguments.parts or ["cold", "warm"]
    if unknown := set(chosen) - set(parts):
        parser.error(f"no part {unknown.pop()!r}; choose from {', '.join(parts)}")
    with tempfile.TemporaryDirectory() as folder:
        trees = [copy_out(arguments.commit, Path(folder, "a")), copy_out(None, Path(folder, "b"))]
        if {"cold", "warm"} & set(chosen):
            for tree in trees:
                warm(tree)
        for part, turns in map(parts.get, chosen):
            compare(part, trees, arguments.turns or turns)


if __name__ == "__main__":
    main()
