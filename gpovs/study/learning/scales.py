"""Results too large or too small for a model: when they are refused, and when they get a note."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from gpovs.errors import SimulatorError
from gpovs.goals.reader import Reader
from gpovs.models import LatticeGP
from gpovs.numerics.magnitudes import (
    LARGEST,
    LEAST_SCALE,
    SMALLEST,
    Floats,
    lone_giant,
    scale_fault,
    too_large,
)
from gpovs.study.record.ledger import Ledger
from gpovs.study.setup.setup import Setup

# Fewer results than this say too little of an output's scale to stop a study.
_ENOUGH = 10


def look_is_due(before: int, now: int) -> bool:
    """Each time that the results double, so that a long study spends next to nothing on it."""
    return (before // _ENOUGH).bit_length() < (now // _ENOUGH).bit_length()


def check_scales(ledger: Ledger, setup: Setup, reader: Reader | None) -> list[str]:
    """Refuse a number whose results are all out of range. Returns a note if a few are.

    A penalty is refused too, where it would be neither set aside nor kept apart.
    """
    notes, space = [], setup.space
    fitted_whole = isinstance(setup.prior, LatticeGP) and not setup.policy.searches
    for name, values, bound in _numbers(ledger, reader):
        if fault := scale_fault(values, bound):
            raise SimulatorError(f"{name} {fault}")
        if (space.width > 1 or fitted_whole) and (penalty := lone_giant(values)):
            raise SimulatorError(
                f"{name} is {penalty:.2g} in some results, which dwarfs the rest. This kind of "
                f"study fits them all together, and would see no difference among the others. "
                f"Return NaN where a decision is unusable, or a penalty nearer to the usual size."
            )
        if count := int((abs(values) > LARGEST).sum()):
            notes.append(
                f"{name} was over {LARGEST:g} in size in {count:,} of the results. Estimates count "
                f"those as {LARGEST:g}."
            )
    return notes[:1]


def check_answer(ledger: Ledger, setup: Setup, answer: Sequence[float]) -> list[str]:
    """Refuse an answer that rests on results which were cut to size. Returns any note."""
    if not setup.policy.seeks_best:
        return []
    points, values = ledger.results(exact=True)
    own = abs(values[points == ledger.number(answer)])
    if (own > LARGEST).any():
        raise SimulatorError(f"Even at the best decision, the objective {too_large(own.max())}")
    if not 0 < own.max(initial=0) < LEAST_SCALE:
        return []
    return [
        f"The answer's results are at most {own.max():.2g} in size, and those under {SMALLEST:g} "
        f"all count alike. To tell them apart, return the logarithm, or use other units."
    ]


def _numbers(ledger: Ledger, reader: Reader | None) -> Iterator[tuple[str, Floats, float]]:
    """The name, the results and the bound or 0, of each term and of the objective."""
    if reader and reader.terms and ledger.told:
        seen = ledger.observations()
        rows = reader.measure_exactly(seen.X.numpy(), seen.outputs)
        for term, row in zip(reader.terms, rows, strict=True):
            yield (
                (term.as_shown() if term.target else term).name,
                row,
                float(np.nan_to_num(term.bound)),
            )
    yield "The objective", ledger.results(exact=True)[1], 0.0
