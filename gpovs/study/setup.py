"""What defines a study, and whether a stored one is the same."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self, TypeVar

from gpovs.models.belief import Belief
from gpovs.models.records import model_from_record, model_to_record
from gpovs.observations import Observations
from gpovs.policies.policy import Policy
from gpovs.policies.records import policy_from_record, policy_to_record
from gpovs.spaces.records import same_space, space_from_record, space_to_record
from gpovs.spaces.space import Space

Signed = TypeVar("Signed", Belief, Observations)


@dataclass(frozen=True)
class Setup:
    """A study's arguments, resolved. The `prior` is in the user's sign.

    The `salt` keeps a study that starts from data off the streams that may have made those data.
    """

    space: Space
    direction: str
    seed: int
    output: str | None
    policy: Policy
    prior: Belief
    salt: str = ""

    @property
    def streams(self) -> str:
        """What the names of its random streams start with."""
        return f"{self.seed}{self.salt}"

    @property
    def sign(self) -> int:
        """What turns the user's values into those that are maximized."""
        return 1 if self.direction == "maximize" else -1

    def signed(self, thing: Signed) -> Signed:
        """A belief or observations, between the user's sign and the one that is maximized."""
        return thing if self.sign > 0 else thing.negated()

    def to_record(self) -> dict[str, Any]:
        return {
            "space": space_to_record(self.space),
            "direction": self.direction,
            "seed": self.seed,
            "output": self.output,
            "policy": policy_to_record(self.policy),
            "prior": model_to_record(self.prior),
            "salt": self.salt,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        space = space_from_record(record["space"])
        policy, prior = (
            policy_from_record(record["policy"]),
            model_from_record(record["prior"], space),
        )
        plain = record["direction"], record["seed"], record["output"]
        return cls(space, *plain, policy, prior, record.get("salt", ""))

    def conflict(self, stored: dict[str, Any]) -> str | None:
        """Why a stored study cannot go on as this one, if it cannot."""
        ours = self.to_record()
        if not same_space(ours["space"], stored["space"]):
            other = space_from_record(stored["space"])
            return f"its space is {other!r}, with other points or another order"
        for name in ("direction", "seed", "output"):
            if ours[name] != stored[name]:
                return f"it has {name}={stored[name]!r}"
        if _past_runs(ours["prior"]) != _past_runs(stored["prior"]):
            return "it started from other data="
        theirs = Setup.from_record(stored)
        if not self.policy.can_follow(theirs.policy):
            if ours["policy"] != policy_to_record(theirs.policy):
                return f"its policy is {theirs.policy!r}"
            if ours["prior"] != model_to_record(theirs.prior):
                return "it has another model, target or stated variance"
        return None


def salt_for(prior: Belief) -> str:
    seen = prior.observations
    sums = seen.counts.sum().item(), (seen.counts * seen.means).sum().item()
    return " after {:.0f} {:.9g}".format(*sums) if sums[0] else ""


def _past_runs(prior: dict[str, Any]) -> Any:
    """The data in a prior's record."""
    inner = prior.get("mode") or prior.get("objective") or prior.get("slack")
    return _past_runs(inner) if inner else (prior["data"]["X"], prior["data"]["means"])
