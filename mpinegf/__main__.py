"""`python -m mpinegf` is the `mpinegf` command."""

from mpinegf.cli import program

program()
