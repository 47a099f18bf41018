"""A whole list in one cell of a table."""

from __future__ import annotations

import ast
import contextlib
import json
import re
import warnings
from typing import Any

# numpy 2 shows a number in a Python list as np.int64(3).
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
# An item of a list: quoted text, or anything up to a comma or a space.
_ITEM = re.compile(r"""'[^']*'|"[^"]*"|[^,\s]+""")


def list_in(cell: str) -> Any:
    """The list or dict in a cell, as JSON, Python or numpy writes it. Other text stays as it is."""
    if not cell.startswith(("[", "{")):
        return cell
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(cell)
    text = _NUMPY_SCALAR.sub(r"\1", cell)
    if text.startswith("[") and text.endswith("]"):
        # numpy parts the items of an array with spaces alone.
        text = f"[{','.join(_ITEM.findall(text[1:-1]))}]"
    unreadable = (ValueError, TypeError, SyntaxError, RecursionError, MemoryError)
    with contextlib.suppress(*unreadable), warnings.catch_warnings(action="ignore"):
        return ast.literal_eval(text)
    return cell
