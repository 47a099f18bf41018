"""Read a TOML file into a pydantic model, and say in plain words what is wrong with it."""

from __future__ import annotations

import codecs
import re
import reprlib
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from gpovs.errors import InputError, suggest

MAX_BYTES = 5_000_000


class Table(BaseModel):
    """A TOML table. Each field's description completes the sentence "This key must be ..."."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


T = TypeVar("T", bound=Table)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's keys, however an editor has saved it."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"It is over the limit of {MAX_BYTES:,} bytes. Is it the right file?")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} is not UTF-8. Save the file as UTF-8.") from None
    lines = re.split(r"\r\n?|\n", text)
    try:
        return tomllib.loads("\n".join(lines))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        # Quoting the line shows up an invisible character, such as a pasted no-break space.
        culprit = f" in {lines[int(place[1]) - 1][:80]!r}" if place else ""
        raise InputError(
            f"Not valid TOML: {error}{culprit}. Use plain spaces and straight quotes, "
            r"and single ones around a Windows path: 'C:\model.exe'."
        ) from None


def checked(kind: type[T], keys: dict[str, Any], prefix: str = "") -> T:
    """`keys` as a table of this kind. Messages put `prefix` before the name of a key."""
    for key in keys:
        if key not in kind.model_fields:
            raise InputError(f"Unknown key {prefix + key!r}. {suggest(key, kind.model_fields)}")
    try:
        return kind.model_validate(keys)
    except ValidationError as error:
        key = str(error.errors()[0]["loc"][0])
    wanted = kind.model_fields[key].description
    if key not in keys:
        raise InputError(f"The key {prefix + key!r} is missing. Set it to {wanted}.")
    raise InputError(f"{prefix + key} must be {wanted}, not {reprlib.repr(keys[key])}.")
