"""A run that has been set up needs no further kernel, so none is compiled while ranks wait."""

from pathlib import Path

from tests.launch import run_python
from tests.solvers.gkba.late_kernels import CASES


def test_no_kernel_is_first_needed_while_stepping(tmp_path):
    output, errors = run_python(Path(__file__).with_name("late_kernels.py"), cwd=tmp_path)
    assert output.splitlines() == [f"{name}: []" for name in CASES], errors
