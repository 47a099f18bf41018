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
# Cyrillic, Greek and East Asian words give runs of high bytes that Western text does not have.
_OTHER_SCRIPT = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}")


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
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"Row {row} holds a zero byte, which is not text. Save it as CSV or xlsx.")
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKED.items():
        if data.startswith(mark):
            return encoding
    head = data[:_SAMPLE]
    # In UTF-16, every digit and delimiter has a zero byte.
    if 10 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        start = data.rfind(b"\n", 0, error.start) + 1
        sample = data[start : start + _SAMPLE]
        row = data.count(b"\n", 0, start) + 1
        if _OTHER_SCRIPT.search(sample):
            guess = charset_normalizer.from_bytes(sample).best()
            example = guess.encoding if guess else "cp1251"
            raise _unreadable(row, "UTF-8 or Windows-1252", example) from None
        # Accents in valid UTF-8 do not arise by chance, so this is UTF-8 with a stray byte.
        if not data.decode("utf-8", "ignore").isascii():
            raise _unreadable(row, "UTF-8", "cp1252") from None
        return "cp1252"
    return "utf-8"


def _unreadable(row: int, encoding: str, example: str = "cp1251") -> InputError:
    return InputError(
        f"Row {row} is not {encoding} text. Save the file as UTF-8, or name its encoding, "
        f"as in encoding={example!r} or --encoding {example}."
    )
