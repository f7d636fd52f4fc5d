"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from mpinegf.errors import InputError

# The mark of UTF-32-LE begins with that of UTF-16-LE, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_FORMATS = {
    b"\x89HDF": "an HDF5 file",
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "a gzip archive",
    b"\x93NUMPY": "a NumPy .npy file",
    b"{\\rtf": "rich text",
}
_LOOK_ALIKES = (
    dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2010\u2011\u2013\u2212", "-")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
)


def read_text(path: Path, limit: int) -> str:
    """Return the text of a file of at most `limit` bytes, with its line ends made alike."""
    too_large = InputError(f"{path} is larger than the limit of {limit // 2**20} MiB")
    try:
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as file:
            data = file.read(limit + 1)  # A pipe has no size to ask for.
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {str(path)[:300]!r}: {reason}") from None
    if len(data) > limit:
        raise too_large
    for signature, kind in _BINARY_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {kind}, where a plain text file is needed")
    text = _decode(data).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def plain_characters(text: str) -> str:
    """Replace the typographic spaces, minus signs and quotes that come with pasted text."""
    for typographic, plain in _LOOK_ALIKES.items():
        text = text.replace(typographic, plain)
    return text


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if even != odd and 8 * abs(even - odd) > len(data[:4096]):
        return data.decode("utf-16-be" if even > odd else "utf-16-le", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so a wrong guess only garbles comments.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
