"""The sizes of outcome that the models can compute with.

They take fourth powers of deviations, and a float holds those only from about 1e-77 to 1e77.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# A model sees results clipped to these magnitudes, except that 0 stays 0.
LARGEST, SMALLEST = 1e60, 1e-60
# The clipping is harmless as long as an output's ordinary results lie between these magnitudes.
LEAST_SCALE, MOST_SCALE = 1e-50, 1e50
_GIANT = 1e5
_REMEDY = f"Give it in units that put it between {LEAST_SCALE:g} and {MOST_SCALE:g}."


def in_range(values: Floats) -> Floats:
    """The values as a model sees them. NaN and infinity stay, as they mean a failure."""
    bounded = np.copysign(np.abs(values).clip(SMALLEST, LARGEST), values)
    return np.where(np.isfinite(values) & (values != 0), bounded, values)


def scale_fault(values: Floats, bound: float = 0.0) -> str | None:
    """Why an output with these results cannot be modelled, as the rest of a sentence about it.

    Huge results that are all equal are a penalty, which sets no scale. Tiny ones are as good as 0
    beside a limit's `bound` of an ordinary size.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return None
    if max(sizes.max(), abs(bound)) < LEAST_SCALE:
        return f"is at most {sizes.max():.2g} in size, which is too small to model. {_REMEDY}"
    varied = MOST_SCALE < sizes.min() < sizes.max() and values.all()
    if varied or (abs(bound) > MOST_SCALE and sizes.max() > LARGEST):
        return too_large(sizes.max())
    return None


def lone_giant(values: Floats) -> float | None:
    """The smallest result that is over 1e5 times both 1 and the next smaller, or None.

    At least three results must be smaller. A fit's noise floor is a share of the variance of all
    results, so such an outlier hides the differences between the others.
    """
    sizes, places = np.unique(np.abs(values[values != 0]), return_index=True)
    (wide,) = (sizes[3:] / _GIANT > sizes[2:-1].clip(min=1)).nonzero()
    return float(values[values != 0][places[wide[0] + 3]]) if len(wide) else None


def too_large(size: float) -> str:
    return f"reaches {size:.2g} in size, which is too large to model. {_REMEDY}"
