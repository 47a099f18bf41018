"""What defines a study, and whether a stored one is the same."""

from __future__ import annotations

import json
import zlib
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, Self, TypeVar

import torch

from gpovs.goals.goal import Goal
from gpovs.goals.outputs import items_of
from gpovs.models.belief import Belief
from gpovs.models.records import model_from_record, model_to_record
from gpovs.observations import Observations
from gpovs.policies.policy import Policy
from gpovs.policies.records import policy_from_record, policy_to_record
from gpovs.spaces.records import same_space, space_from_record, space_to_record
from gpovs.spaces.space import Space
from gpovs.spaces.translation import why_unrelated

Signed = TypeVar("Signed", Belief, Observations)


class Past(NamedTuple):
    """Replications from before the study: `n x d` points, and each one's outputs."""

    X: list[list[float]]
    outputs: list[dict[str, Any]]


@dataclass(frozen=True)
class Setup:
    """A study's arguments, resolved. The `prior` is in the user's sign.

    If a study starts from data, the `salt` is added to its seed, so that it does not reuse the
    streams that produced those data. With a plain goal, the prior has been conditioned on the data.
    Any other goal keeps them as `past`.
    """

    space: Space
    direction: str
    seed: int
    goal: Goal
    policy: Policy
    prior: Belief
    salt: str = ""
    baseline: tuple[float, ...] | None = None
    past: Past | None = None
    start: tuple[tuple[float, ...], ...] = ()

    @property
    def streams(self) -> str:
        """What the names of its random streams start with."""
        return f"{self.seed}{self.salt}"

    @property
    def sign(self) -> int:
        """What turns the user's values into those that are maximized."""
        return 1 if self.direction == "maximize" else -1

    @property
    def may_have_inputs(self) -> bool:
        """Whether some outputs may follow inputs of their own, as the first result will show."""
        return bool(self.space.arrays or self.goal.dependence)

    @property
    def question(self) -> tuple[object, ...]:
        """The parts of the setup that say what is sought, in a form that can be compared."""
        return self.direction, self.goal.output, self.goal.to_record(), self.baseline

    def signed(self, thing: Signed) -> Signed:
        """Convert a belief or observations between the user's sign and the maximized one."""
        return thing if self.sign > 0 else thing.negated()

    def check_value(self, value: float) -> None:
        """Refuse a value of the objective that the prior or the policy rules out."""
        if not self.goal.exact:
            self.prior.check_value(value)
            self.policy.check_value(value)

    def to_record(self) -> dict[str, Any]:
        return {
            "space": space_to_record(self.space),
            "direction": self.direction,
            "seed": self.seed,
            "output": self.goal.output,
            "policy": policy_to_record(self.policy),
            "prior": model_to_record(self.prior),
            "salt": self.salt,
            "goal": self.goal.to_record(),
            "baseline": self.baseline and list(self.baseline),
            "past": self.past and list(self.past),
        } | ({"start": list(map(list, self.start))} if self.start else {})

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        record = upgraded(record)
        space = space_from_record(record["space"])
        policy, prior = (
            policy_from_record(record["policy"]),
            model_from_record(record["prior"], space),
        )
        goal = Goal.from_record(record["goal"], space, record["output"])
        baseline, past = record["baseline"], record["past"]
        given = record["salt"], baseline and tuple(baseline), past and Past(*past)
        start = tuple(map(tuple, record.get("start", ())))
        return cls(space, record["direction"], record["seed"], goal, policy, prior, *given, start)

    def conflict(self, stored: dict[str, Any]) -> str | None:
        """Why a stored study cannot go on as this one, if it cannot."""
        ours, stored = self.to_record(), upgraded(stored)
        theirs, moved = Setup.from_record(stored), not same_space(ours["space"], stored["space"])
        if moved and (reason := why_unrelated(theirs.space, self.space)):
            return reason
        plain = self.goal.plain and theirs.goal.plain
        for name in ("direction", "seed", *["output"] * plain):
            if ours[name] != stored[name]:
                return f"it has {name}={stored[name]!r}"
        # In another space, the same table has other coordinates, and may have fewer usable rows.
        if not moved and not (_past_runs(ours) == _past_runs(stored) or _is_recast(self, theirs)):
            return "it started from other data="
        if not self.policy.can_follow(theirs.policy):
            fixed = "which a procedure that runs in rounds cannot change midway"
            if moved:
                return f"its space is {theirs.space!r}, {fixed}"
            if (ours["goal"], ours["output"]) != (stored["goal"], stored["output"]):
                return f"it has another objective or other limits, {fixed}"
            if policy_from_record(ours["policy"]) != theirs.policy:
                return f"its policy is {theirs.policy!r}"
            if ours["prior"] != model_to_record(theirs.prior):
                return "it has another model, target or stated variance"
        return None


def upgraded(record: dict[str, Any]) -> dict[str, Any]:
    """A setup's record in today's form. In format 1, limits were a part of the prior."""
    goal: dict[str, Any] = {"limits": [], "objective": None}
    record = {"salt": "", "goal": goal, "baseline": None, "past": None} | record
    if (prior := record["prior"])["kind"] != "ConstrainedGP":
        return record
    goal = {"limits": prior["limits"], "objective" if prior["objective"] else "function": None}
    return record | {"goal": goal, "prior": prior["objective"] or prior["slack"]}


def salt_for(prior: Belief, past: Past | None) -> str:
    if past:
        return f" after {len(past.X)} {zlib.crc32(json.dumps(past).encode())}"
    seen = prior.observations
    sums = seen.counts.sum().item(), (seen.counts * seen.means).sum().item()
    return " after {:.0f} {:.9g}".format(*sums) if sums[0] else ""


def _is_recast(first: Setup, second: Setup) -> bool:
    """Whether one holds as `past` the runs whose objective the other's prior has seen.

    That is how the same table is kept before and after a study gets its first limit.
    """
    plain, other = (second, first) if first.past else (first, second)
    if plain.past or not other.past:
        return False
    seen = plain.prior.observations
    seen = seen.rows(seen.counts > 0)
    X, outputs = torch.tensor(other.past.X, dtype=torch.float64), other.past.outputs
    for name in [plain.goal.output] if plain.goal.output else outputs[0]:
        values = [row.get(name) for row in outputs]
        if len(seen) and all(isinstance(each, Real) for each in values):
            rows = Observations.of(X, X.new_tensor(values)).pooled()
            both = rows.merged(seen.negated())
            same_counts = len(both) == len(rows) and both.counts.equal(2 * rows.counts)
            if same_counts and both.means.abs().max() <= 1e-9 * rows.means.abs().max():
                return True
    return False


def _past_runs(setup: dict[str, Any]) -> Any:
    """The data in a setup's record."""
    data = setup["prior"].get("mode", setup["prior"])["data"]
    X, outputs = setup["past"] or ([], [])
    # Earlier releases stored a table's dicts without their items' names.
    return (
        data["X"],
        data["means"],
        X,
        [{k: items_of(y) for k, y in row.items()} for row in outputs],
    )
