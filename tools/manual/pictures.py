"""Keeping the pictures of the manual small."""

from io import BytesIO
from pathlib import Path

from PIL import Image


def with_palette(picture: Path | BytesIO) -> bytes:
    """Return a picture as a PNG of 256 colours, which takes a third of the space."""
    small = BytesIO()
    with Image.open(picture) as full:
        image = full.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(small, format="png", optimize=True)
    return small.getvalue()
