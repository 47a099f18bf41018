"""A policy's final choice."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.policies.gap import LEVEL, Gap
from gpovs.policies.rivals import Rivals


@dataclass(frozen=True)
class Conclusion:
    """The final choice, and the decisions after it.

    Attributes:
        X: `m x d` points, the choice first.
        mean: `m` estimates.
        low: `m` lower ends of `LEVEL` intervals.
        high: `m` upper ends.
        notes: Sentences on how far the answer can be trusted.
        guarantee: The guarantee that holds, with its assumptions, if any does.
        columns: More about each point, by name.
        subject: What `mean` estimates, in a word or two.
        details: Sentences that describe the search, and call for no action.
        gap: How much better another decision could be, if that is the question.
        rivals: In a list, the intervals for multiple comparisons with the best.
        penalized: The points whose results were taken for penalties, and left out.
        without_data: Whether the runs from before the study were left out, because they
            disagree with the study's own.
    """

    X: Tensor
    mean: Tensor
    low: Tensor
    high: Tensor
    notes: tuple[str, ...] = ()
    guarantee: str | None = None
    columns: Mapping[str, Tensor] = field(default_factory=dict)
    subject: str = "mean"
    details: tuple[str, ...] = ()
    gap: Gap | None = None
    rivals: Rivals | None = None
    penalized: frozenset[tuple[float, ...]] = frozenset()
    without_data: bool = False

    @classmethod
    def from_belief(cls, model: Belief, X: Tensor, *notes: str) -> Conclusion:
        return cls(X, model.marginals(X)[0], *model.interval(X, LEVEL), notes)

    @classmethod
    def chosen(cls, model: Belief, X: Tensor, *notes: str) -> Conclusion:
        """A conclusion whose intervals allow for selection bias."""
        return cls(X, model.marginals(X)[0], *model.claims.chosen_interval(X, LEVEL), notes)
