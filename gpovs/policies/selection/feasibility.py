"""A guarantee for the best of some alternatives whose outputs are limited."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.special import log_ndtr

from gpovs.errors import InputError, check_number
from gpovs.goals.limits import Term
from gpovs.models.goal import GoalBelief
from gpovs.numerics.selection.feasibility import FIRST_STAGE, Verdict, check_mean
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.limited import LimitedConclusion
from gpovs.policies.long_lists import LONG_LIST
from gpovs.policies.memory import BLANK, Memory
from gpovs.policies.policy import Policy
from gpovs.policies.selection.duels import standing
from gpovs.policies.situation import Proposal, Situation, fill_to

# An undecided alternative's replications grow by this share from one check to the next.
_GROWTH = 0.08
# An alternative that is still undecided after this many replications no longer holds up the next.
_SLOW = 4 * FIRST_STAGE
# With an exact objective, alternatives are checked from the best down. In a long list, the number
# that are checked together is this share of those passed over so far.
_TOGETHER = 0.5
# What a check may assume of an output, with its wording in the guarantee.
_ASSUMPTIONS = {
    "normal": "normal outputs",
    "binary": "outcomes of 0 or 1, as all have been",
    "bounded": "no outcome far beyond those seen",
}


@dataclass(frozen=True)
class Checked(Memory):
    """The verdicts so far, so that a long list is not checked afresh after every round.

    Attributes:
        checked_at: `k`, the replications on which each verdict rests, or 0 if there is none.
        passed: `k`, whether each verdict is that all the limits are met.
        assumed: `k x 3`, which of the `_ASSUMPTIONS` each verdict needs.
    """

    checked_at: Tensor
    passed: Tensor
    assumed: Tensor


class _Progress(NamedTuple):
    """How far the procedure has come with k alternatives.

    Attributes:
        choice: The answer, if there is one yet.
        met: Whether each meets the limits, or None while that is undecided.
        wanted: The total replications that each should have at the next check.
        bases: The keys of the `_ASSUMPTIONS` that were needed.
        doubt: Why no guarantee can hold, if none can.
    """

    choice: int | None
    met: list[bool | None]
    wanted: np.ndarray
    bases: set[str]
    checked: Checked
    doubt: str | None = None


@dataclass(frozen=True, kw_only=True)
class FeasibleBest(Policy[GoalBelief]):
    """Check which alternatives meet the limits, and then select the best of those by duels.

    These are the two phases of Andradóttir and Kim (2010), with the error shared among several
    limits as by Batur and Kim (2010). Duels are valid at any sample size, so they can reuse the
    first phase's replications. If the objective is known exactly, the best that passes is chosen.

    Args:
        tolerance: By how much a mean must miss or meet its limit for that to matter: one number,
            or a dict by what is limited.
        delta: The smallest difference in a simulated objective that is worth detecting.
        confidence: The probability that the whole statement holds.
        common_random_numbers: Whether the alternatives' nth replications share a stream.
    """

    waits: ClassVar[bool] = True
    guarantees: ClassVar[bool] = True

    tolerance: float | Mapping[str, float]
    delta: float | None = None
    confidence: float = 0.95
    common_random_numbers: bool = False

    def __post_init__(self) -> None:
        given = self.tolerance
        for each in given.values() if isinstance(given, Mapping) else [given]:
            check_number("tolerance", each, above=0)
        check_number("confidence", self.confidence, above=0, below=1)
        if self.delta is not None:
            check_number("delta", self.delta, above=0)

    @property
    def stops(self) -> bool:
        return True

    def propose(self, situation: Situation[GoalBelief]) -> Proposal:
        found = self._progress(situation)
        memory = found.checked if len(situation.points) > LONG_LIST else BLANK
        proposal = fill_to(situation, torch.from_numpy(found.wanted).double(), memory)
        streams = situation.planned if self.common_random_numbers else None
        return replace(proposal, streams=streams)

    def _tolerances(self, limits: Sequence[Term]) -> list[float]:
        """Each limit's tolerance, in its own units. For a percentile, it is a probability."""
        given, found = self.tolerance, []
        if not isinstance(given, Mapping):
            return [given] * len(limits)
        for term in (each.as_written() for each in limits):
            names = term.name, term.column, term.title, term.formula.label
            keys = [name for name in names if name is not None and name in given]
            if not keys:
                raise InputError(f"tolerance has no entry for {term.formula.label!r}. Give it one.")
            found.append(given[keys[0]])
        return found

    def _progress(self, situation: Situation[GoalBelief]) -> _Progress:
        model, k = situation.model, len(situation.points)
        # The errors to guard against: passing one of the k − 1 others wrongly, failing the best on
        # one of its limits, and losing one of the best's k − 1 duels.
        errors = k + len(model.limits) - 1 + (k - 1) * (not model.exact)
        risk = (1 - self.confidence) / max(errors, 1)
        found = self._check_limits(situation, risk)
        if model.exact or None in found.met:
            return found
        passed = [row for row in range(k) if found.met[row]]
        if len(passed) < 2:
            return found._replace(choice=passed[0] if passed else None)
        assert self.delta and situation.series
        width = 1.0 if situation.binary else None
        level = 1 - risk * (len(passed) - 1)
        duels = standing(situation.series(situation.points[passed]), self.delta, level, width, 1)
        found.wanted[passed] = duels.wanted
        found.bases.add("binary" if width else "bounded")
        return found._replace(choice=passed[duels.leader], doubt=duels.doubt)

    def _check_limits(self, situation: Situation[GoalBelief], risk: float) -> _Progress:
        """The first phase. It makes a choice only if the objective is exact."""
        model, points = situation.model, situation.points
        wanted, k = model.observations.counts_at(points).long().numpy().copy(), len(points)
        merits = model.marginals(points)[0] if model.exact else torch.zeros(k)
        met: list[bool | None] = [None] * k
        checked_at = np.zeros(k, int)
        passed, assumed = np.zeros(k, bool), np.zeros((k, len(_ASSUMPTIONS)), bool)
        if earlier := situation.recall(Checked):
            checked_at, passed, assumed = (each.numpy().copy() for each in vars(earlier).values())
        assert situation.term_series
        series, choice, undecided, checking = situation.term_series(points), None, False, 0
        order = merits.argsort(descending=True, stable=True).tolist()
        for place, row in enumerate(order):
            if wanted[row] == checked_at[row] > 0:
                met[row] = bool(passed[row])
            elif wanted[row]:
                verdicts = self._verdicts(model, series[row], risk)
                failed = [each for each in verdicts if each.met is False]
                met[row] = False if failed else all(each.met for each in verdicts) or None
                bases = {each.basis for each in failed[:1] or verdicts}
                assumed[row] = [basis in bases for basis in _ASSUMPTIONS]
                checked_at[row], passed[row] = wanted[row] * (met[row] is not None), bool(met[row])
            if met[row] is None:
                wanted[row] = max(FIRST_STAGE, math.ceil(wanted[row] * (1 + _GROWTH)))
                # While one is slow to settle, the next is checked too, so that a run that is cut
                # short still has an answer.
                undecided, checking = True, checking + (wanted[row] < _SLOW)
            together = max(k // LONG_LIST, _TOGETHER * (place - checking)) if k > LONG_LIST else 1
            if model.exact and (met[row] or checking >= together):
                choice = None if undecided else row
                break
        needed = np.flatnonzero(assumed[order[: place + 1]].any(axis=0))
        checked = Checked(*map(torch.from_numpy, (checked_at, passed, assumed)))
        return _Progress(choice, met, wanted, {list(_ASSUMPTIONS)[i] for i in needed}, checked)

    def _verdicts(self, model: GoalBelief, series: np.ndarray, risk: float) -> list[Verdict]:
        margins = np.multiply(self._tolerances(model.limits), model.scales.numpy())
        rows = zip(series, model.limits, margins.tolist(), strict=True)
        return [check_mean(y, each.sign, each.bound, margin, risk) for y, each, margin in rows]

    def conclude(self, situation: Situation[GoalBelief]) -> Conclusion:
        if not situation.series:
            return Policy.conclude(self, situation)
        model, points, found = situation.model, situation.points, self._progress(situation)
        counts, logs = model.observations.counts_at(points), log_ndtr(model.scores(points)).sum(0)
        finished = not len(situation.pending) and (found.wanted <= counts.numpy()).all()
        logs = logs.where(counts > 0, -math.inf)
        met = torch.tensor([each is True for each in found.met])
        order = self.merits(situation).where(met, -math.inf).argsort(descending=True, stable=True)
        ranked = torch.cat([order[met[order]], logs.argsort(descending=True, stable=True)]).tolist()
        rows = list(dict.fromkeys([*([] if found.choice is None else [found.choice]), *ranked]))
        notes, guarantee = [model.caveat] * (not model.pilot_size), None
        if not finished or found.doubt:
            reason = found.doubt if finished else "the run ended before the checks had finished."
            notes.insert(0, f"No guarantee holds: {reason}")
        else:
            guarantee = self._guarantee(model, found)
        base = Conclusion.from_belief(model, points[rows], *notes)
        chances = logs.exp().where(counts > 0, math.nan)
        columns = {"probability_feasible": chances[rows], "feasible": met[rows]}
        return LimitedConclusion(**{**vars(base), "columns": columns, "guarantee": guarantee})

    def _guarantee(self, model: GoalBelief, found: _Progress) -> str:
        pairs = zip(model.limits, self._tolerances(model.limits), strict=True)
        margins = dict.fromkeys(f"{margin:g} for {_tolerated(term)}" for term, margin in pairs)
        lead = "better" if model.exact else f"better by {self.delta:g} or more"
        claim = "none meets every limit with more than the tolerance to spare"
        if found.choice is not None:
            claim = (
                f"the answer breaks no limit by more than the tolerance, and none that meets "
                f"them all by that much is {lead}"
            )
        assumed = " and ".join(text for basis, text in _ASSUMPTIONS.items() if basis in found.bases)
        # A ratio's tolerance is turned into one on a mean by an estimate of its denominator.
        roughly = "approximately, " * ("bounded" in found.bases or bool((model.scales != 1).any()))
        shown = ", ".join(list(margins)[:6]) + ", ..." * (len(margins) > 6)
        return (
            f"With probability at least {self.confidence:g}, {claim}. The tolerance is {shown}. "
            f"This holds {roughly}assuming independent rounds and {assumed}."
        )


def _tolerated(term: Term) -> str:
    shown = term.as_written()
    if term.target and term.target.percentile:
        beyond = "under" if shown.sign > 0 else "over"
        return f"the share of {term.target.percentile.samples.label} {beyond} its bound"
    return shown.formula.label
