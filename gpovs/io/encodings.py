"""From the bytes of a text file to its text."""

from __future__ import annotations

import codecs
import re

import charset_normalizer

from gpovs.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKED = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE = 2**16


def decode(data: bytes, encoding: str | None) -> str:
    """The text, in the given `encoding` or else the one that the bytes show."""
    encoding = encoding or _detect(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Use a name such as 'cp1250'.") from None
    except UnicodeDecodeError as error:
        row = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise _unreadable(row, encoding) from None
    if "\0" in text:
        raise InputError("It is not a table of text. Save it as CSV or xlsx.")
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKED.items():
        if data.startswith(mark):
            return encoding
    head = data[:_SAMPLE]
    if b"\0" in head:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        start = data.rfind(b"\n", 0, error.start) + 1
        if not data[:start].isascii() or not _looks_western(data[start : start + _SAMPLE]):
            raise _unreadable(data.count(b"\n", 0, start) + 1, "UTF-8 or Windows-1252") from None
        return "cp1252"
    return "utf-8"


def _looks_western(data: bytes) -> bool:
    """Read as Windows-1252, other scripts give runs of accented letters that make no words."""
    runs = re.findall(rb"[\x80-\xff]{3,}", data)
    return not runs or bool(charset_normalizer.from_bytes(b" ".join(runs), cp_isolation=["cp1252"]))


def _unreadable(row: int, encoding: str) -> InputError:
    return InputError(
        f"Row {row} is not {encoding} text. Save the file as UTF-8, or name its encoding, "
        f"as in encoding='cp1251' or --encoding cp1251."
    )
