"""What a simulator returned, as named outputs and one objective."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from typing import Any

from gpovs.errors import SimulatorError, suggest

# All of a replication's outputs, if the simulator named them.
Outputs = dict[str, Any] | None


def read_outputs(returned: object, output: str | None) -> tuple[float, Outputs]:
    """The objective, and all the outputs by name if the simulator named them.

    Args:
        returned: A number, or a dict of named outputs.
        output: The name of the objective, which a dict of several needs.
    """
    if type(returned) is float or not isinstance(returned, Mapping):
        return _as_number(returned, "The simulator returned"), None
    outputs = {str(name): value for name, value in returned.items()}
    if not outputs:
        raise SimulatorError("The simulator returned an empty dict. Return a number in it.")
    if output is None and len(outputs) > 1:
        raise SimulatorError(
            f"The simulator returned several outputs: {', '.join(outputs)}. "
            f"Say which to optimize, as in output={next(iter(outputs))!r}."
        )
    name = next(iter(outputs)) if output is None else output
    if name not in outputs:
        raise SimulatorError(f"The simulator returned no output {name!r}. {suggest(name, outputs)}")
    value = _as_number(outputs[name], f"The simulator's output {name!r} is")
    return value, {name: value} | outputs | {name: value}


def _as_number(value: Any, subject: str) -> float:
    if value is None:
        raise SimulatorError(f"{subject} None. Return a number; is a return statement missing?")
    if isinstance(value, str | bytes):
        raise SimulatorError(
            f"{subject} the text {reprlib.repr(value)}. Return a number, as float(text) gives."
        )
    try:
        number = float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        raise SimulatorError(
            f"{subject} {reprlib.repr(value)}. Return one number for the replication, "
            f"or a dict of named outputs."
        ) from None
    return number
