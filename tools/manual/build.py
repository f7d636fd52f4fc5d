"""Build the site from nothing, and check it."""

import logging
import os
import shutil
import sys
import tempfile
from pathlib import Path

import click
from jupyter_client import AsyncKernelManager
from sphinx.cmd.build import build_main

from manual import ROOT
from manual.links import faults

SITE = ROOT / "site"


@click.command()
def main() -> None:
    """Build the manual into site/. Any warning or broken link fails the build."""
    # The notebook's kernel is the `python` on the PATH.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    logging.basicConfig(level=logging.WARNING)  # Before the theme sets a lower level.
    with tempfile.TemporaryDirectory() as scratch:
        # The kernel then talks through files, and opens no port on a shared machine.
        AsyncKernelManager.transport, AsyncKernelManager.ip = "ipc", str(Path(scratch, "kernel"))
        built, settings = Path(scratch, "html"), Path(__file__).parent
        folders = "--conf-dir", settings, "--doctree-dir", Path(scratch, "trees"), ROOT, built
        if build_main(["--quiet", "--fail-on-warning", *map(str, folders)]):
            raise click.ClickException("Sphinx has warned or failed; see above")
        shutil.copy(built / "README.html", built / "index.html")
        if broken := list(faults(built)):
            raise click.ClickException("\n".join(broken))
        shutil.rmtree(SITE, ignore_errors=True)
        shutil.copytree(built, SITE)
    click.echo(f"The manual is in {SITE / 'index.html'}")


if __name__ == "__main__":
    main(prog_name="tools/docs")
