"""The one place where users' text files are decoded."""

from __future__ import annotations

import codecs
import itertools
import re
from pathlib import Path

from ecomodel.errors import ScenarioError

_BLOCK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return a file's content, or refuse a file that cannot be read or is larger than `max_bytes`."""
    try:
        with path.open("rb") as file:
            data = b"".join(itertools.islice(iter(lambda: file.read(_BLOCK), b""), max_bytes // _BLOCK + 1))
    except OSError as error:
        raise ScenarioError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise ScenarioError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB")
    return data


def read_text(path: Path, max_bytes: int) -> str:
    """The tidied text of a UTF-8, UTF-16 or UTF-32 file."""
    data = read_bytes(path, max_bytes)
    try:
        return tidy(data.decode(unicode_encoding(data)))
    except UnicodeDecodeError as error:
        # Code pages cannot be told apart with certainty, and a wrong guess would change names in silence.
        line = data[: error.start].count(b"\n") + 1
        raise ScenarioError(
            f"{path}, line {line}: byte 0x{data[error.start]:02X} is not Unicode text{_guess(data)}. "
            "Save the file as UTF-8."
        ) from None


def tidy(text: str) -> str:
    """Return the text with plain line ends and spaces, and with no byte-order mark."""
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def without_code_fence(text: str) -> str:
    """Blank the first and last lines of text that was copied with its Markdown code fence. No line changes number."""
    fenced = re.fullmatch(r"(\s*)```[\w-]* *(\n.*\n) *```\s*", text, re.DOTALL)
    return fenced[1] + fenced[2] if fenced else text


def unicode_encoding(data: bytes) -> str:
    """Return the Unicode encoding that a file's bytes appear to have."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4:  # mostly ASCII, with every other byte zero
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _guess(data: bytes) -> str:
    from charset_normalizer import from_bytes  # only needed here, and slow to import

    best = from_bytes(data[:100_000]).best()
    return f" (the file looks like {best.encoding})" if best else ""
