"""Time `mpinegf plan` on an input just within each stated limit, and on one just beyond it.

The first must be read within a minute, and the second refused within five seconds, both in 3 GB
of address space. Seconds are those of the processor. The exit status is 1 if a bound is missed.

    python tools/benchmarks/limits.py [CASE ...] [--only within|beyond] [--stored]
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, combinations, islice, product
from pathlib import Path

import numpy as np
from harness import MIB, ONE_THREAD
from scipy import sparse

from mpinegf import limits

ADDRESS_SPACE = 3_000_000 * 1024
SECONDS = {"within": 60, "beyond": 5}
STATE = "initial = { up = [0], down = [0] }\n"
SMALL = STATE + "solver = { method = 'hartree-fock', t_end = 1 }\n"
LARGE = STATE + "solver = { method = 'ensemble', samples = 2, t_end = 1 }\n"
HUBBARD = "interaction.U = 1\n"
DIMER = "lattice.shape = [2]\n" + HUBBARD + SMALL
GRID = "lattice.shape = [64, 64]\n" + HUBBARD + SMALL
READ_BACK = """import mpinegf.job as job
text = job.read_job("job.toml").to_toml()
job.job_from_toml(text)"""

#: Writes the files of a case, with an excess of 0 or 1 over its limit, and returns the job.
CASES: dict[str, Callable[[int], str]] = {}


def case(make: Callable[[int], str]) -> Callable[[int], str]:
    CASES[make.__name__.replace("_", "-")] = make
    return make


def write(name: str, *parts: Iterable[str]) -> None:
    with Path(name).open("w") as file:
        file.writelines(chain(*parts))


def bonds(count: int) -> Iterator[tuple[int, int, float]]:
    """Yield bonds to ever further neighbours in a chain of all sites, with all digits of J."""
    pairs = ((i, i + step) for step in range(1, 6) for i in range(limits.SITES - step))
    return ((i, j, 1 / (1 + j - i + 1e-7 * i)) for i, j in islice(pairs, count))


def pairs_of_V(count: int) -> Iterator[tuple[int, int, float]]:
    pairs = islice(combinations(range(limits.DENSE_SITES), 2), count)
    return ((i, j, 1 / (j - i)) for i, j in pairs)


def large(keys: str) -> str:
    return f"{HUBBARD}{LARGE}[lattice]\n{keys}\n"


def padding(size: int, width: int = 80) -> str:
    """Return comment lines of so many bytes in all."""
    lines, rest = divmod(size, width)
    return ("#" * (width - 1) + "\n") * lines + "#" * rest


def wannier90(orbitals: int, vectors: int) -> str:
    """Write a chain in Wannier90's layout, with its shifts."""
    pairs = list(product(range(1, orbitals + 1), repeat=2))
    heads = [f"{x:5}{0:5}{0:5}" for x in range(-(vectors // 2), vectors // 2 + 1)]
    elements = [f"{m:5}{n:5}{1e-3 * (m + n):12.6f}{0:12.6f}\n" for n, m in pairs]
    shifts = [f"{m:5}{n:5}\n{1:5}\n{0:5}{0:5}{0:5}\n" for m, n in pairs]
    counts = f"chain\n{orbitals}\n{vectors}\n" + "    1\n" * vectors
    write("a_hr.dat", [counts], (head + head.join(elements) for head in heads))
    write("a_wsvec.dat", ["## use_ws_distance=.true.\n"], (h + h.join(shifts) for h in heads))
    return "lattice = { wannier90 = 'a_hr.dat', shape = 1, periodic = true }\n" + HUBBARD + SMALL


@case
def job_bytes(excess: int) -> str:
    rows = "".join(f"    [{i}, {j}, {J}, {J / 3}],\n" for i, j, J in bonds(3_800_000))
    job = large(f"bonds = [\n{rows}]")
    return job + padding(limits.JOB_BYTES + excess - len(job))


@case
def job_comments(excess: int) -> str:
    return DIMER + padding(limits.JOB_BYTES + excess - len(DIMER))


@case
def nesting(excess: int) -> str:
    """No key takes deep lists, so the job within the limit nests as deep as any may."""
    depth = limits.NESTING + 1 if excess else 2
    return large(f"bonds = {'[' * depth}0, 1{']' * depth}")


@case
def list_numbers(excess: int) -> str:
    rows = "".join(f"[{i},{j},1,1],[{j},{i},1,-1]," for i, j, _ in bonds(limits.BONDS))
    return large(f"bonds = [{rows}{'[0,1]' if excess else ''}]")


@case
def file_bytes(excess: int) -> str:
    return wannier90(100, limits.TABLE_BYTES // (50 * 100**2) - 1 + 2 * excess)


@case
def file_lines(excess: int) -> str:
    rows = (f"{i} {j} 0.5\n{j} {i} 0.5\n" for i, j, _ in bonds(limits.BONDS))
    write("bonds.txt", rows, ["# a remark\n" * (limits.TABLE_LINES - 2 * limits.BONDS + excess)])
    return large("bonds = 'bonds.txt'")


@case
def model_lines(excess: int) -> str:
    pairs = list(product(range(1, 100), repeat=2))
    vectors = limits.TABLE_LINES // len(pairs) - 1 + 2 * excess
    tails = [f" {m} {n} {int(abs(m - n) < 40)} 0\n" for n, m in pairs]
    heads = (f"{x} 0 0" for x in range(-(vectors // 2), vectors // 2 + 1))
    counts = f"chain\n99\n{vectors}\n" + "1\n" * vectors
    write("a_hr.dat", [counts], (head + head.join(tails) for head in heads))
    return "lattice = { wannier90 = 'a_hr.dat', shape = 1, periodic = true }\n" + HUBBARD + SMALL


@case
def shift_lines(excess: int) -> str:
    job = wannier90(100, 401)
    lines = Path("a_wsvec.dat").read_bytes().count(b"\n")
    with Path("a_wsvec.dat").open("a") as file:
        file.write("\n" * (limits.SHIFT_LINES + excess - lines))
    return job


@case
def line_characters(excess: int) -> str:
    width, rows = limits.LINE_CHARACTERS, limits.TABLE_BYTES // (limits.LINE_CHARACTERS + 2)
    lines = (f"{i},{i + 1},1 #".ljust(width + (excess and i == rows - 1), "x") for i in range(rows))
    write("bonds.csv", (f"{line}\n" for line in lines))
    return large("bonds = 'bonds.csv'")


@case
def title_lines(excess: int) -> str:
    write("bonds.csv", ["some words\n" * (limits.TITLE_LINES + excess), "0,1,1\n1,2,1\n"])
    return large("bonds = 'bonds.csv'")


@case
def sites_shape(excess: int) -> str:
    return large(f"shape = [{limits.SITES + excess}]\npotential = {[0.5] * limits.SITES}")


@case
def sites_xyz(excess: int) -> str:
    atoms = range(limits.SITES + excess)
    rows = (f"C {n % 1000 * 1.4:.8f} {n // 1000 * 1.4:.8f} 0.00000000\n" for n in atoms)
    write("a.xyz", [f"{len(atoms)}\n\n"], rows)
    return large("positions = 'a.xyz'\ncutoff = 2.1")


@case
def sites_table(excess: int) -> str:
    write("a.csv", ["x,y\n"], (f"{n % 1000},{n // 1000}\n" for n in range(limits.SITES + excess)))
    return large("positions = 'a.csv'\ncutoff = 1.2")


@case
def sites_mtx(excess: int) -> str:
    sites = limits.SITES + excess
    banner = f"%%MatrixMarket matrix coordinate real symmetric\n{sites} {sites} {sites - 1}\n"
    write("a.mtx", [banner], (f"{i + 1} {i} {1 + i / sites}\n" for i in range(1, sites)))
    return large("hopping = 'a.mtx'")


@case
def dense_sites(excess: int) -> str:
    return f"lattice.shape = [{limits.DENSE_SITES + excess}]\n{HUBBARD}{SMALL}"


@case
def dense_npy(excess: int) -> str:
    band = np.eye(limits.DENSE_SITES + excess, k=1) * 1j
    np.save("a.npy", band + band.conj().T)
    return f"lattice.hopping = 'a.npy'\n{HUBBARD}{SMALL}"


@case
def V_matrix(excess: int) -> str:
    sites = np.arange(limits.DENSE_SITES + excess)
    np.save("V.npy", 1 / (1 + abs(sites - sites[:, None])) - np.eye(len(sites)))
    return GRID + "interaction.V = 'V.npy'\n"


@case
def V_file(excess: int) -> str:
    write("V.csv", ["i,j,V\n"], (f"{i},{j},{V}\n" for i, j, V in pairs_of_V(limits.BONDS + excess)))
    return GRID + "interaction.V = 'V.csv'\n"


@case
def V_list(excess: int) -> str:
    rows = "".join(f"[{i}, {j}, {V:.6f}],\n" for i, j, V in pairs_of_V(limits.BONDS + excess))
    return f"{GRID}interaction.V = [\n{rows}]\n"


@case
def bonds_file(excess: int) -> str:
    rows = (f"{i};{j};{J:.8f}\n".replace(".", ",") for i, j, J in bonds(limits.BONDS + excess))
    write("bonds.csv", ["i;j;J\n"], rows)
    return large("bonds = 'bonds.csv'")


@case
def bonds_mtx(excess: int) -> str:
    sites, count = limits.SITES, limits.BONDS + excess
    banner = f"%%MatrixMarket matrix coordinate real symmetric\n{sites} {sites} {count}\n"
    write("a.mtx", [banner], (f"{j + 1} {i + 1} {J:.8f}\n" for i, j, J in bonds(count)))
    return large("hopping = 'a.mtx'")


@case
def bonds_npz(excess: int) -> str:
    i, j, J = np.fromiter(bonds(limits.BONDS + excess), (float, 3)).T
    upper = sparse.csr_array((J, (i.astype(int), j.astype(int))), shape=2 * [limits.SITES])
    sparse.save_npz("a.npz", upper + upper.T)
    return large("hopping = 'a.npz'")


@case
def npz_bytes(excess: int) -> str:
    """Each element of a dimer is split into millions of repeats."""
    count = limits.SPARSE_BYTES // 32 - 10 + 11 * excess
    rows = np.tile(np.int32([0, 1]), count)
    sparse.save_npz("a.npz", sparse.coo_array((np.full(2 * count, 1 / count), (rows, 1 - rows))))
    return f"lattice.hopping = 'a.npz'\n{HUBBARD}{SMALL}"


@case
def bonds_cutoff(excess: int) -> str:
    sites = 2828 + excess  # All of their pairs are bonds.
    return large(f"positions = {list(range(sites))}\ncutoff = 1e4")


@case
def bonds_wannier90(excess: int) -> str:
    wannier90(1, 11)
    return large(f"wannier90 = 'a_hr.dat'\nshape = {limits.BONDS // 5 + excess}\nperiodic = true")


@case
def drives(excess: int) -> str:
    """All of them overlap."""
    step = "[[drive]]\nkind = 'step'\nsites = [0]\namplitude = 0.001\nstart = {}\nstop = {}\n"
    steps = (step.format(n / 1e4, 1 + n / 1e4) for n in range(limits.DRIVES + excess))
    return f"lattice.shape = [6]\n{HUBBARD}{STATE}solver.t_end = 2\n" + "".join(steps)


@case
def baths(excess: int) -> str:
    lead = "[[bath]]\nkind = 'lead'\nsites = [0]\nrate = 0.001\ntemperature = {}\n"
    leads = (lead.format(1 + n / 1e3) for n in range(limits.BATHS + excess))
    return f"lattice.shape = [6]\n{HUBBARD}{STATE}solver.t_end = 2\n" + "".join(leads)


@case
def probe_times(excess: int) -> str:
    centers = list(range(5, 5 + limits.PROBE_TIMES + excess))
    return (
        DIMER.replace("t_end = 1", "t_end = 1e4") + f"probe = {{ width = 1, center = {centers} }}"
    )


@case
def probe_points(excess: int) -> str:
    points = limits.PROBE_FREQUENCIES + excess
    return DIMER + f"probe = {{ width = 0.1, center = 0.5, points = {points} }}"


@case
def output_rows(excess: int) -> str:
    end = limits.OUTPUT_ROWS - 1 + 2 * excess
    return DIMER.replace("t_end = 1", f"t_end = {end}") + "output.every = 1\n"


@case
def time_steps(excess: int) -> str:
    keys = f"t_end = {1000 * (1000 + excess)}, dt = 0.001"
    return DIMER.replace("t_end = 1", keys) + "output.every = 1000\n"


@case
def magnitude(excess: int) -> str:
    return DIMER + f"interaction.background = {limits.MAGNITUDE + excess}\n"


def prepare(name: str, excess: int, folder: str) -> None:
    os.chdir(folder)
    Path("job.toml").write_text(CASES[name](excess))


def measure(arguments: list[str], folder: str) -> tuple[int, float, float, str]:
    """Run Python; return its status, its seconds, its peak MiB and its last line of errors."""

    def confine() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
        resource.setrlimit(resource.RLIMIT_CPU, (2 * SECONDS["within"],) * 2)

    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            [sys.executable, *arguments],
            cwd=folder,
            env=ONE_THREAD,
            stdout=subprocess.DEVNULL,
            stderr=log,
            preexec_fn=confine,
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        said = log.read().strip().rpartition("\n")[2]
    return process.returncode, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / MIB, said


def check(name: str, side: str, stored: bool) -> bool:
    """Print the lines of one input, and return whether it keeps its bounds."""
    commands = {side: ["-m", "mpinegf", "plan", "job.toml"]}
    if stored and side == "within":
        commands["stored"] = ["-c", READ_BACK]
    kept = True
    with tempfile.TemporaryDirectory() as folder:
        # A child inherits the peak memory of its parent, so the files are made elsewhere.
        writer = multiprocessing.Process(target=prepare, args=(name, int(side == "beyond"), folder))
        writer.start()
        writer.join()
        size = max(file.stat().st_size for file in Path(folder).iterdir()) / MIB
        for label, arguments in commands.items():
            status, seconds, memory, said = measure(arguments, folder)
            is_right = status == 0 if side == "within" else status == 2 and writer.exitcode == 0
            verdict = "ok" if is_right and seconds <= SECONDS[side] else "MISSED"
            kept &= verdict == "ok"
            print(
                f"{name:16}{label:8}{size:9.0f}{seconds:9.1f}{SECONDS[side]:7}{memory:10.0f}  "
                f"{verdict:8}{said[-110:] if status else ''}",
                flush=True,
            )
    return kept


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--only", choices=SECONDS, help="one side of each limit")
    parser.add_argument(
        "--stored", action="store_true", help="also write each job as results hold it, and read it"
    )
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    print(f"{'case':16}{'side':8}{'file MiB':>9}{'seconds':>9}{'bound':>7}{'peak MiB':>10}")
    inputs = product(options.cases or CASES, [options.only] if options.only else SECONDS)
    verdicts = [check(name, side, options.stored) for name, side in inputs]
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
