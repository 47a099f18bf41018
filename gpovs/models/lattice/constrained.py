"""Beliefs about an objective and about the simulated outputs that are constrained."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from linear_operator.operators import LinearOperator
from scipy.special import stdtr
from torch import Tensor

from gpovs.errors import InputError, SimulatorError, suggest
from gpovs.models.belief import Belief, Outputs
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.mixture import stacked
from gpovs.models.lattice.near_bound import chances_if_near, noise_between_rates, noise_of_rate
from gpovs.observations import Observations, Replications
from gpovs.spaces.space import Record, Space


@dataclass(frozen=True)
class Limit:
    """A bound on the mean of one output, such as "service_level >= 0.8"."""

    output: str
    sign: float
    bound: float

    @classmethod
    def parse(cls, text: object) -> Limit:
        found = re.fullmatch(r"\s*([^<>=]*[^<>=\s])\s*([<>])=?\s*([^<>=\s]+)\s*", str(text))
        try:
            if found and isinstance(text, str) and math.isfinite(float(found[3])):
                return cls(found[1], 1.0 if found[2] == ">" else -1.0, float(found[3]))
        except ValueError:
            pass
        raise InputError(
            f"subject_to has {text!r}. Write an output, >= or <=, and a number: 'service >= 0.8'."
        )

    def __str__(self) -> str:
        return f"{self.output} {'>=' if self.sign > 0 else '<='} {self.bound!r}"

    def slack(self, outputs: Outputs) -> float:
        """By how much a replication meets the limit; negative if it does not."""
        if not outputs or self.output not in outputs:
            hint = suggest(self.output, outputs) if outputs else "Return a dict of named outputs."
            raise SimulatorError(
                f"subject_to needs the output {self.output!r}. {hint} To limit an axis, use the "
                f"Lattice's constraints=."
            )
        try:
            return self.sign * (float(outputs[self.output]) - self.bound)
        except (TypeError, ValueError):
            raise SimulatorError(f"The output {self.output!r} is not a number.") from None

    def output_at(self, slack: Tensor) -> Tensor:
        return self.sign * slack + self.bound

    def is_on_a_rate(self, slacks: Observations) -> bool:
        """Whether the output was 0 or 1 in every replication."""
        return replace(slacks, means=self.output_at(slacks.means)).are_binary()


class ExactObjective(Belief):
    """An objective that is a known function of the point."""

    likelihood = None

    def __init__(self, function: Callable[[Any], float], space: Space) -> None:
        super().__init__()
        self.function, self.space, self._sign = function, space, 1.0
        self._values: dict[tuple[float, ...], float] = {}
        self.observations = Observations.none(torch.zeros(0, len(space.names)).double())

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        rows = list(map(tuple, X.reshape(-1, X.shape[-1]).tolist()))
        for row in set(rows) - self._values.keys():
            self._values[row] = self._checked(self.space.decode(row))
        mean = self._sign * X.new_tensor([self._values[row] for row in rows]).reshape(X.shape[:-1])
        return mean, torch.zeros_like(mean)

    def _checked(self, x: dict[str, object]) -> float:
        try:
            if math.isfinite(value := float(self.function(dict(x)))):
                return value
        except Exception as error:
            raise InputError(f"objective(x) raised {error!r} at {x}.") from error
        raise InputError(f"objective(x) is {value} at {x}. Return a finite number.")

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = self.marginals(X)
        return mean, variance.diag_embed()

    def noise_at(self, X: Tensor) -> Tensor:
        return X.new_zeros(X.shape[:-1])

    def condition(self, observations: Observations) -> Self:
        return self

    def negated(self) -> Self:
        return self._replace(_sign=-self._sign)

    def check_space(self, space: Space) -> None:
        pass

    def read(self, x: dict[str, object], returned: object) -> object:
        return (
            {**returned, "objective": self._checked(x)} if isinstance(returned, dict) else returned
        )


class ConstrainedGP(Belief):
    """The objective's belief, with an independent GP for the slack of each limit.

    As a BoTorch model it is the objective's belief.
    """

    likelihood = None

    objective: Belief
    slacks: tuple[LatticeGP, ...]
    _blank: LatticeGP

    def __init__(self, objective: Belief, limits: Sequence[Limit], slack: LatticeGP) -> None:
        super().__init__()
        self.limits = tuple(limits)
        self.exact = isinstance(objective, ExactObjective)
        self.__dict__.update(self._parts(objective, [slack] * len(limits)), _blank=slack)

    def standing(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Each slack's mean and variance at `q x d` points: both `limits x q`."""
        means, variances = stacked(slack.marginals(X) for slack in self.slacks)
        return means, variances.clamp_min(1e-300)

    def chances(self, X: Tensor, *, doubting: bool = False) -> Tensor:
        """The probability that every limit is met at `q x d` points, `q`, from each GP's t.

        If `doubting`, which is slower, each is at most what it would be were the limit near.
        """
        chances = torch.ones(len(X), dtype=torch.float64)
        for limit, slack in zip(self.limits, self.slacks, strict=True):
            mean, variance = slack.estimates(X)
            scores = (mean / variance.clamp_min(1e-300).sqrt()).numpy()
            own = torch.from_numpy(stdtr(max(slack.freedoms, 1.0), scores))
            doubted = doubting and slack.fitted_at
            chances *= own.minimum(_chances_if_near(limit, slack, X)) if doubted else own
        return chances

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor | LinearOperator]:
        return self.objective.joint(X)

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        return self.objective.marginals(X)

    def interval(self, X: Tensor, level: float) -> tuple[Tensor, Tensor]:
        return self.objective.interval(X, level)

    def noise_at(self, X: Tensor) -> Tensor:
        return self.objective.noise_at(X)

    def condition(self, observations: Observations) -> Self:
        return self._learn(lambda belief, seen: belief.condition(seen), observations)

    def update(self, observations: Observations) -> Self:
        return self._learn(lambda belief, seen: belief.update(seen), observations)

    def expecting(self, pending: Tensor) -> Self:
        return self._each(lambda belief: belief.expecting(pending))

    def refitted(self) -> Self:
        return self._each(lambda belief: belief.refitted())

    def negated(self) -> Self:
        return self._with(self.objective.negated(), self.slacks)

    def check_space(self, space: Space) -> None:
        self.objective.check_space(space)

    def read(self, x: object, returned: object) -> Any:
        return self.objective.read(x, returned)

    def to_record(self) -> Record:
        objective = None if self.exact else self.objective.to_record()
        parts = {"objective": objective, "slack": self._blank.to_record()}
        return {"kind": "ConstrainedGP", "limits": list(map(str, self.limits)), **parts}

    @classmethod
    def from_record(cls, record: Record, space: Space) -> Self:
        # A function cannot be stored, but its values were, and a GP fits those closely.
        objective = LatticeGP.from_record(record["objective"] or record["slack"], space)
        slack = LatticeGP.from_record(record["slack"], space)
        return cls(objective, list(map(Limit.parse, record["limits"])), slack)

    def check_value(self, value: float, outputs: Outputs = None) -> bool:
        return all(math.isfinite(limit.slack(outputs)) for limit in self.limits)

    @property
    def pilot_size(self) -> int:
        return self.slacks[0].pilot_size

    @property
    def caveat(self) -> str:
        if self.pilot_size:
            return self.slacks[0].caveat
        return (
            "The figures are approximate: they rest on a fitted Gaussian process for each output."
        )

    def _learn(self, how: Callable[[Any, Observations], Any], seen: Observations) -> Self:
        slacks = self.slacks
        # Other observations say nothing of the limits.
        if isinstance(seen, Replications):
            columns = ([limit.slack(each) for each in seen.outputs] for limit in self.limits)
            slacks = tuple(
                how(*self._suited(limit, slack, replace(seen, means=seen.X.new_tensor(column))))
                for limit, slack, column in zip(self.limits, slacks, columns, strict=True)
            )
        return self._with(how(self.objective, seen), slacks)

    def _suited(
        self, limit: Limit, slack: LatticeGP, new: Observations
    ) -> tuple[LatticeGP, Observations]:
        """A GP, and what it has yet to see. While the output is 0 or 1, its noise is the bound's.

        A run of equal outcomes would otherwise pass for an output with no noise.
        """
        known = slack.likelihood.known is not None
        if len(slack.observations) and not known:
            return slack, new
        seen = slack.observations.joined(new)
        if limit.is_on_a_rate(seen):
            return slack if known else slack.with_noise(noise_of_rate(limit.bound)), new
        return (self._blank, seen) if known else (slack, new)

    def _each(self, change: Callable[[Any], Any]) -> Self:
        return self._with(change(self.objective), [change(slack) for slack in self.slacks])

    def _parts(self, objective: Belief, slacks: Sequence[LatticeGP]) -> dict[str, Any]:
        seen = slacks[0] if self.exact else objective
        return {"objective": objective, "slacks": tuple(slacks), "observations": seen.observations}

    def _with(self, objective: Belief, slacks: Sequence[LatticeGP]) -> Self:
        return self._replace(**self._parts(objective, slacks))


def _chances_if_near(limit: Limit, slack: LatticeGP, X: Tensor) -> Tensor:
    if not limit.is_on_a_rate(seen := slack.observations):
        return chances_if_near(slack, X, 0.0)
    rates = limit.output_at(slack.marginals(seen.X)[0])
    return chances_if_near(slack, X, 0.0, least_noise=noise_between_rates(rates, limit.bound))
