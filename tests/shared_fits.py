"""Lets the tests share their fits, which are the dearest part of a study.

Many tests run the same seeded study, or one with the same beginning. L-BFGS-B is deterministic, so
from the same start on the same function it need not run again. The function counts as the same only
if its value and gradient agree to the last bit, both at the start and at the stored optimum. So no
result changes, and a study whose data or model differ in any way is fitted anew.
"""

import hashlib
import os
import pickle
import threading

import numpy as np
from scipy.optimize import OptimizeResult, minimize


def remembering(folder):
    """scipy's `minimize` for a function that gives its gradient, with optima kept in a folder."""

    def remembered(function, start, **options):
        first = function(start)
        file = folder / _digest(start, *first, options["bounds"], [*options["options"].values()])
        if file.exists():
            x, digest = pickle.loads(file.read_bytes())
            if _digest(*(there := function(x))) == digest:
                return OptimizeResult(x=x, fun=there[0])
        found = minimize(
            lambda x: first if np.array_equal(x, start) else function(x), start, **options
        )
        # Renamed once it is whole, since another process may be about to read it.
        draft = file.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
        draft.write_bytes(pickle.dumps((found.x, _digest(found.fun, found.jac))))
        draft.replace(file)
        return found

    return remembered


def _digest(*arrays):
    return hashlib.sha256(
        b"".join(np.asarray(each, float).tobytes() for each in arrays)
    ).hexdigest()
