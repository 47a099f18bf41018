"""A guarantee that assumes only a range for the outcomes."""

from __future__ import annotations

from dataclasses import dataclass

from gpovs.errors import InputError, SimulatorError, check_number
from gpovs.policies.policy import Policy
from gpovs.policies.selection.guarantee import Bounds, GuaranteedPolicy, Normal
from gpovs.policies.situation import Proposal, Situation


@dataclass(frozen=True, kw_only=True)
class Betting(GuaranteedPolicy[Normal]):
    """Stop once betting tests show that no rival is `delta` ahead of the leader.

    The answer is then within `delta` of the best with probability `confidence`, whatever the means
    and the distributions are.

    Args:
        outcome_range: The lowest and the highest outcome that a replication can have.
        common_random_numbers: Whether all alternatives share each round's stream.
        step: Rounds are added in multiples of this.
    """

    outcome_range: tuple[float, float]
    common_random_numbers: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            low, high = self.outcome_range
        except (TypeError, ValueError):
            raise InputError(
                f"outcome_range must be (low, high), not {self.outcome_range!r}."
            ) from None
        low = check_number("The low end of outcome_range", low)
        high = check_number("The high end of outcome_range", high, above=low)
        object.__setattr__(self, "outcome_range", (low, high))

    @property
    def name(self) -> str:
        return "the procedure"

    @property
    def paired(self) -> bool:
        return self.common_random_numbers

    @property
    def rounds_a_look(self) -> int:
        return self.step

    def assumptions(self, model: Normal) -> str:
        return "outcomes from {:g} to {:g}".format(*self.outcome_range)

    def next_round(self, situation: Situation[Normal]) -> Proposal:
        raise InputError("Betting needs a simulator's own outcomes. Use it in select_best().")

    def check_value(self, value: float) -> None:
        low, high = self.outcome_range
        # A share that was summed in floats may exceed 1 by a rounding error.
        if not -1e-12 <= (value - low) / (high - low) <= 1 + 1e-12:
            raise SimulatorError(
                f"The outcome {value!r} is outside outcome_range=({low:g}, {high:g}). Widen the "
                f"range or fix the simulator, and run again: the other results are kept."
            )

    def can_follow(self, other: Policy) -> bool:
        """Its tests are valid on another procedure's results, if both share streams or neither."""
        return isinstance(other, GuaranteedPolicy) and other.paired == self.paired

    def _bounds(self, situation: Situation[Normal]) -> Bounds:
        low, high = self.outcome_range
        return Bounds(high - low, self.assumptions(situation.model), stated=True)
