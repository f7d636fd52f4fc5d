"""Calling commands in this process, where the process is not the point."""

import signal

from click.testing import CliRunner

from mpinegf.cli import command
from mpinegf.simulation.progress import LOG


def invoke(*arguments, status=0):
    """Run a command, check its status and return its output. A refusal is raised."""
    handlers = {n: signal.getsignal(n) for n in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)}
    listeners, level = LOG.handlers.copy(), LOG.level
    try:
        outcome = CliRunner().invoke(
            command, list(map(str, arguments)), standalone_mode=False, catch_exceptions=False
        )
    finally:
        LOG.handlers = listeners
        LOG.setLevel(level)
        for number, handler in handlers.items():
            signal.signal(number, handler)
    assert (outcome.return_value or 0) == status, outcome.output
    return outcome.output


def lines(*arguments, status=0):
    """Return the labelled lines of a report."""
    pairs = (line.split(":", 1) for line in invoke(*arguments, status=status).splitlines())
    return {label: text.strip() for label, text in pairs}
