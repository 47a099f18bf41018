"""A whole list in one cell of a table."""

from __future__ import annotations

import ast
import contextlib
import json
import math
import re
import warnings
from typing import Any

from gpovs.io.tables.missing import is_missing
from gpovs.io.tables.numerals import is_numeral, to_number

# numpy 2 shows a number in a Python list as np.int64(3).
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
# The repr of a numpy array or a tensor.
_WRAPPED = re.compile(r"(?:array|tensor)\((\[[^\[\]]*\])(?:,[^\[\]]*)?\)")
_BRACKETS = {"[": "]", "(": ")", "c(": ")", "{": "}"}
# An item of a list: quoted text, or anything up to a comma, a semicolon or a space.
_ITEM = re.compile(r"""'[^']*'|"[^"]*"|[^,;\s]+""")
_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
_COMMA_IN_NUMBER = re.compile(r"\d,\d")
_OTHER_SEPARATOR = re.compile(r";|[\d.]\s+[-+.\d]")
_NAN_VALUE = re.compile(r"(?<=: )(?:nan|<NA>|masked)(?=[,}])")
_WORDS = {"true": True, "false": False, "none": None, "null": None}
_UNREADABLE = (ValueError, TypeError, SyntaxError, RecursionError, MemoryError)


def list_in(cell: str) -> Any:
    """The list or dict in a cell. Other text stays as it is.

    JSON and Python write [1, 2], numpy and NetLogo [1 2], MATLAB [1;2], R c(1, 2) and JaamSim
    {1, 2}. An item that is missing becomes NaN or None.
    """
    if not cell.startswith((*_BRACKETS, "array(", "tensor(")):
        return cell
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(cell)
    text = _NUMPY_SCALAR.sub(r"\1", cell)
    text = wrapped[1] if (wrapped := _WRAPPED.fullmatch(text)) else text
    bare = _QUOTED.sub("", text)
    with contextlib.suppress(*_UNREADABLE), warnings.catch_warnings(action="ignore"):
        if text.startswith("{") and ":" in bare:
            return ast.literal_eval(_NAN_VALUE.sub("None", text))
        # In [1,5 2,5] the commas are decimal marks or thousands separators, and do not separate
        # items.
        if _COMMA_IN_NUMBER.search(bare) and _OTHER_SEPARATOR.search(bare):
            return cell
        for start, end in _BRACKETS.items():
            if text.startswith(start) and text.endswith(end):
                items = _ITEM.findall(text[len(start) : -1])
                # Accountants write −5 as (5).
                if start != "(" or "," in text:
                    return list(map(_item, items))
    return cell


def is_cut_short(cell: object) -> bool:
    """Whether numpy printed only the ends of a long array, as in [1 2 3 ... 7 8 9]."""
    return isinstance(cell, str) and cell.startswith(("[", "array(")) and " ..." in cell


def _item(text: str) -> Any:
    if is_numeral(text, "."):
        return int(text) if text.lstrip("+-").isdigit() else to_number(text, ".")
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if is_missing(text):
        return math.nan
    if text[0] not in "'\"":
        raise ValueError(text)
    return ast.literal_eval(text)
