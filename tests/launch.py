"""Starting the program as users do: in processes of its own, alone or under mpiexec."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

TIMEOUT = 240
#: Makes mpi4py fail as it does on a machine that has no MPI library.
NO_MPI = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}


def environment(extra=None, python=sys.executable):
    """Return an environment in which the mpiexec of a Python is found first."""
    path = f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}"
    return {**os.environ, "PATH": path, **(extra or {})}


@contextmanager
def started(*arguments, cwd, ranks=1, env=None, python=sys.executable, **options):
    """Start Python with these arguments, and see to it that it has ended afterwards."""
    launcher = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
    with subprocess.Popen(
        [*launcher, python, *map(str, arguments)],
        cwd=cwd,
        env=environment(env, python),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()


def run_python(*arguments, status=0, **options):
    """Run Python to its end, check its exit status, and return its output and its errors."""
    with started(*arguments, **options) as process:
        output, errors = process.communicate(timeout=TIMEOUT)
    assert process.returncode == status, output + errors
    return output, errors


def run_command(*arguments, **options):
    """Run the `mpinegf` command like `run_python`."""
    return run_python("-m", "mpinegf", *arguments, **options)
