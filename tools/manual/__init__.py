"""What makes the manual: the Sphinx site of `tools/docs`, and the pictures of `tools/gallery`."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
