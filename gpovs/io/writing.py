"""Replacing a file only by a complete new one."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from pathlib import Path

from gpovs.errors import InputError


def write_whole(path: Path, content: bytes) -> None:
    """Write a draft beside the file, and rename it. A link and the permissions stay as they are."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".gpovs-{secrets.token_hex(8)}.tmp"
    earlier = False
    try:
        if earlier := target.is_file():
            # Renaming would replace even a file that may not be written.
            target.open("ab").close()
        with draft.open("xb") as file:
            with contextlib.suppress(OSError):
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        kept = " The earlier file is as it was." * earlier
        raise InputError(
            f"Cannot save {path}: {error.strerror}.{kept} Choose another place."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
