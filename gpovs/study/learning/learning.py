"""From a study's results to its belief."""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np
import torch

from gpovs import constants
from gpovs.goals.reader import Reader
from gpovs.models.belief import Belief
from gpovs.models.finite import FiniteBelief
from gpovs.models.snapshots import Snapshot
from gpovs.observations import Observations, Replications
from gpovs.study.learning.penalties import Floats, Penalties, SignedResults, find_penalties
from gpovs.study.learning.stale_data import MOST_COMPARED, can_be_stale, disagree, without_data
from gpovs.study.learning.start import as_replications, starting_belief
from gpovs.study.learning.tangents import Tangents, about_sample_means
from gpovs.study.record.ledger import Ledger
from gpovs.study.setup.setup import Setup

_LEAST_DESIGN = 10


class Learnt(NamedTuple):
    """A study's belief at one moment, with all that is needed to go on learning from there.

    Attributes:
        model: The belief itself.
        updates: How many of the study's decisions it has been updated for.
        results: How many results it has seen.
        signed: The results in the form in which penalties are looked for.
        penalties: The points whose results are kept from the model.
        tangents: The estimates about which the goal's ratios were linearized for the model.
        from_data: The belief that `data=` alone gave, against which new results are checked.
        without_data: The setup that it learns under, once new results have contradicted `data=`.
    """

    model: Belief
    updates: int
    results: int
    signed: SignedResults
    penalties: Penalties
    tangents: Tangents
    from_data: Belief | None = None
    without_data: Setup | None = None

    @classmethod
    def at_first(cls, setup: Setup, reader: Reader | None) -> Learnt:
        """From the prior, and any runs from before the study."""
        signed, past = SignedResults(), _past(setup, reader)
        if _screens(setup) and setup.goal.plain and getattr(setup.prior, "refit", None):
            # A mean of several counts as two, so that it is not tried again.
            seen = setup.prior.observations
            rows = torch.cat([torch.arange(len(seen)), (seen.counts > 1).nonzero()[:, 0]])
            values = setup.sign * seen.means[None, rows].numpy()
            signed = signed.extended(seen.X[rows].numpy(), values) if len(seen) else signed
        if _screens(setup) and past:
            signed = signed.extended(past.X.numpy(), _signed_values(past, setup, reader))
        penalties = _found(signed, setup, reader)
        tangents = Tangents().renewed(reader, past and _usable(past, penalties))
        model = _beginning(setup, reader, penalties, tangents)
        from_data = model if can_be_stale(setup) else None
        if from_data is not None and not setup.space.spatial:
            # Without shrinkage, the leaders' regression to the mean would look like a disagreement.
            from_data = from_data.refitted()
        return cls(model, 0, 0, signed, penalties, tangents, from_data)

    def after(
        self, stop: int, setup: Setup, ledger: Ledger, reader: Reader | None, *, last: bool = False
    ) -> Learnt:
        """What is learnt by the time of `stop` results, which may be the `last` before a result."""
        setup = self.without_data or setup
        learnt = self._after(stop, setup, ledger, reader, last)
        if self.from_data is None or not self.results < stop <= MOST_COMPARED:
            return learnt
        seen = learnt.tangents.applied(_usable(ledger.observations(0, stop), learnt.penalties))
        if not disagree(self.from_data, cast(Replications, setup.signed(seen))):
            return learnt
        setup = without_data(setup)
        anew = Learnt.at_first(setup, reader)._replace(updates=self.updates, from_data=None)
        return anew._replace(without_data=setup)._after(stop, setup, ledger, reader, last)

    def _after(
        self, stop: int, setup: Setup, ledger: Ledger, reader: Reader | None, last: bool
    ) -> Learnt:
        model, _, start, signed, penalties, tangents, *_ = self
        # A guarantee must conclude from the same values by which it stopped.
        renew = last and not setup.policy.guarantees and bool(setup.goal.ratios and stop)
        if stop == start and not renew:
            return self
        new = ledger.observations(start, stop)
        # Only a first result shows what a goal's outputs are.
        anew = not (start or setup.goal.plain or setup.past)
        anew |= renew or bool(setup.goal.ratios and tangents.are_due(len(new)))
        if _screens(setup):
            # A ratio's values at a point change with each result there.
            if setup.goal.ratios:
                signed = SignedResults()
                added = _with_past(ledger.observations(0, stop), setup, reader)
            else:
                added = new
            signed = signed.extended(added.X.numpy(), _signed_values(added, setup, reader))
            penalties = _found(signed, setup, reader)
            anew |= not (penalties.points ^ self.penalties.points).isdisjoint(self.signed.numbers)
        if anew:
            new = ledger.observations(0, stop)
            tangents = tangents.renewed(reader, _usable(_with_past(new, setup, reader), penalties))
            model = _beginning(setup, reader, penalties, tangents)
        else:
            tangents = tangents.update(_usable(new, penalties))
        model = _taught(model, new, setup, penalties, tangents)
        return Learnt(model, self.updates, stop, signed, penalties, tangents, *self[-2:])

    def refitted(self) -> Learnt:
        return self._replace(model=self.model.refitted())

    def snapshot(self) -> Snapshot:
        signed, (points, unsure, fences) = self.signed, self.penalties
        return {
            "model": self.model.snapshot(),
            "updates": self.updates,
            "results": self.results,
            "signed": [np.array(list(signed.numbers)), signed.points, signed.values],
            "penalties": [sorted(points), unsure, fences],
            "tangents": self.tangents.snapshot(),
            "from_data": self.from_data and self.from_data.snapshot(),
            "without_data": self.without_data is not None,
        }

    @classmethod
    def restored(
        cls, snapshot: Snapshot, setup: Setup, ledger: Ledger, reader: Reader | None
    ) -> Learnt:
        """What was learnt when the snapshot was taken, in a study that has at least one result."""
        fresh = without_data(setup) if snapshot["without_data"] else None
        prior = starting_belief(fresh or setup, reader)
        distinct, *by_result = snapshot["signed"]
        numbers = {tuple(point): number for number, point in enumerate(distinct.tolist())}
        points, unsure, fences = (tuple(map(tuple, each)) for each in snapshot["penalties"])
        return cls(
            prior.restored(snapshot["model"]),
            snapshot["updates"],
            snapshot["results"],
            SignedResults(numbers, *by_result),
            Penalties(frozenset(points), unsure, fences),
            Tangents.restored(snapshot["tangents"], reader, ledger.observations(0, 1)),
            snapshot["from_data"] and prior.restored(snapshot["from_data"]),
            fresh,
        )

    def notes(self, setup: Setup, reader: Reader | None) -> list[str]:
        """For the user, what the belief has not seen."""
        if not self.penalties.points:
            return []
        row, fence = self.penalties.fences[0]
        term = reader.terms[row - 1] if reader and row else None
        name, sign = (term.name, term.sign) if term else ("results", setup.sign)
        if not term and setup.goal.formula and setup.goal.formula.has_axes:
            name = "a simulated cost"
        return [
            f"Decisions with {name} {'below' if sign > 0 else 'above'} {sign * fence:.3g}, far "
            f"worse than the rest, were left out of the fit and avoided "
            f"({len(self.penalties.points):,} tried)."
        ]


def _screens(setup: Setup) -> bool:
    """Whether penalties are looked for. A belief that holds each decision apart takes no harm.

    Among scenarios, results far worse than the rest may be just the worst case that is sought.
    """
    searched = setup.space.spatial and setup.policy.searches and setup.space.width == 1
    return searched and not isinstance(setup.prior, FiniteBelief)


def _past(setup: Setup, reader: Reader | None) -> Replications | None:
    return as_replications(setup.past, reader) if setup.past and reader else None


def _with_past(own: Replications, setup: Setup, reader: Reader | None) -> Replications:
    if not (past := _past(setup, reader)):
        return own
    streams, outputs = torch.cat([past.streams, own.streams]), [*past.outputs, *own.outputs]
    return Replications(**vars(past.joined(own)), streams=streams, outputs=outputs)


def _beginning(
    setup: Setup, reader: Reader | None, penalties: Penalties, tangents: Tangents
) -> Belief:
    """The belief before the study's own results, fitted if the runs before it suffice for that."""
    model = starting_belief(setup, reader)
    if setup.goal.plain and (left_out := penalties.points) and len(model.observations):
        model = model.without(torch.tensor(list(left_out), dtype=torch.float64))
    if past := _past(setup, reader):
        return _taught(model, past, setup, penalties, tangents)
    unfitted = setup.space.spatial and len(model.observations) and not model.fitted_at
    return model.refitted() if unfitted and not model.pilot_size else model


def _usable(seen: Replications, penalties: Penalties) -> Replications:
    if not penalties.points:
        return seen
    return seen.rows(torch.tensor([tuple(x) not in penalties.points for x in seen.X.tolist()]))


def _taught(
    model: Belief, new: Replications, setup: Setup, penalties: Penalties, tangents: Tangents
) -> Belief:
    seen: Observations = tangents.applied(_usable(new, penalties))
    return model.update(setup.signed(seen)) if len(seen) else model


def _signed_values(new: Replications, setup: Setup, reader: Reader | None) -> Floats:
    """As `SignedResults.values`, with no known cost. A first aim counts only as a term."""
    new = about_sample_means(reader, new)
    X, goal, objective = new.X.numpy(), setup.goal, setup.sign * new.means.numpy()
    if reader is None:
        return objective[None]
    if goal.exact or goal.aims:
        objective = 0 * objective
    elif goal.formula:
        objective = objective - setup.sign * np.nan_to_num(reader.trend(X), posinf=0, neginf=0)
    signs = np.array([term.sign for term in reader.terms]).reshape(-1, 1)
    return np.vstack([objective, signs * reader.measure(X, new.outputs)])


def _found(signed: SignedResults, setup: Setup, reader: Reader | None) -> Penalties:
    bounds = np.array([term.sign * term.bound for term in (reader.terms if reader else ())])
    # Runs from before the study need not have been spread evenly.
    earlier = setup.past or len(setup.prior.observations)
    pilot = min(setup.prior.pilot_size, constants.ITEM_PILOT if setup.may_have_inputs else math.inf)
    design, traded = 0 if earlier else max(int(pilot), _LEAST_DESIGN), 0.0
    if reader and setup.goal.formula and setup.goal.formula.has_axes and signed.numbers:
        known = reader.trend(np.array(list(signed.numbers)))
        traded = float(np.ptp(np.nan_to_num(known, posinf=0, neginf=0)))
    lengths = reader.used.values() if reader and setup.may_have_inputs else ()
    return find_penalties(signed, bounds, design, traded, max(filter(None, lengths), default=1))
