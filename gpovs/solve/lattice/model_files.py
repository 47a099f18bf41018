"""A fitted GP as a JSON file."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from gpovs.errors import InputError
from gpovs.io.writing import write_whole
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.parts import SumOfParts
from gpovs.models.records import model_from_record, model_to_record
from gpovs.spaces.records import space_from_record, space_to_record

FORMAT = 3
_KIND = "gpovs model"
_MAX_BYTES = 100_000_000


def save_model(model: LatticeGP, path: str | os.PathLike[str]) -> None:
    """Write a `LatticeGP`, or a study's sum of parts, with its hyperparameters, space and data.

    A file that is already there is replaced only by a complete new one.
    """
    content = _content(model)
    content = {
        "kind": _KIND,
        "format": _least_format(content["model"], content["space"] or {}),
        **content,
    }
    text = json.dumps(content | {"sha256": _checksum(content)}, indent=1, allow_nan=False)
    write_whole(Path(path), f"{text}\n".encode())


def load_model(path: str | os.PathLike[str]) -> LatticeGP:
    """The model that `save_model` wrote. It can predict, or start a study as its `model=`."""
    content = _read(Path(path))
    try:
        space = content["space"] and space_from_record(content["space"])
        model: Any = model_from_record(content["model"], space)
        for name in content["held"]:
            model.get_parameter(name).requires_grad_(False)
    except (AttributeError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise _damaged(path, f"its parts do not fit together: {error!r}") from error
    return model.eval()


def _content(model: LatticeGP) -> dict[str, Any]:
    if type(model) not in (LatticeGP, SumOfParts) or model.batch_shape:
        raise InputError(
            f"Only a single LatticeGP can be saved, not this {type(model).__name__}. "
            f"To keep a study, give it storage=."
        )
    record = model_to_record(model)
    if record.get("functions"):
        raise InputError(
            f"A file cannot hold the function that is this model's "
            f"{' and '.join(record['functions'])}. Keep the data instead, and fit it again."
        )
    space = None if model.space is None else space_to_record(model.space)
    if '{"described": ' in json.dumps(space):
        raise InputError("A file cannot hold labels that are objects. Use text or numbers.")
    held = [name for name, value in model.named_parameters() if not value.requires_grad]
    return {"model": record, "space": space, "held": held}


def _least_format(record: dict[str, Any], space: dict[str, Any]) -> int:
    """A model is written in the first format that can hold it, so that older releases open it."""
    given = record.get("arguments", {})
    several = record["kind"] != "LatticeGP" or isinstance(record["shared_floor"], list)
    several = several or bool(space.keys() & {"arrays", "constants"})
    if several or "trend" in record or "link" in given or given["kernel"] == "additive":
        return FORMAT
    return 2 if given["warp_inputs"] == "ranks" else 1


def _checksum(content: dict[str, Any]) -> str:
    """A hash of the values and not the text, so that line ends and indentation do not matter."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes()) if path.stat().st_size <= _MAX_BYTES else None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError):
        raise _damaged(path, "it is not complete JSON") from None
    if not isinstance(content, dict) or content.get("kind") != _KIND:
        raise InputError(f"{path} is not a gpovs model. Name a file that save_model wrote.")
    if isinstance(version := content.get("format"), int) and version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this gpovs reads up to {FORMAT}. Upgrade gpovs."
        )
    if content.pop("sha256", None) != _checksum(content):
        raise _damaged(path, "it has changed since it was saved")
    return content


def _damaged(path: str | os.PathLike[str], cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause}. Restore a copy, or fit the model again.")
