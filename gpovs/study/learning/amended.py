"""What becomes of results that were set aside or withdrawn."""

from __future__ import annotations

import math
from dataclasses import replace

import torch

from gpovs.models.finite import FiniteBelief
from gpovs.observations import Observations
from gpovs.policies import ConstrainedKG, RandomAllocation
from gpovs.policies.policy import Policy
from gpovs.study.record.ledger import Ledger
from gpovs.study.record.record import Record
from gpovs.study.setup.setup import Past, Setup
from gpovs.wording import count_of, first_of


def _informative(setup: Setup, ledger: Ledger) -> list[int]:
    """The jobs outside the space that a GP can learn from: those with no label that it lacks."""
    if not setup.space.spatial or isinstance(setup.prior, FiniteBelief):
        return []
    points = ledger.coordinates([ledger.point_of[job] for job in ledger.aside]).tolist()
    return [
        job
        for (job, (value, _)), point in zip(ledger.aside.items(), points, strict=True)
        if math.isfinite(value) and tuple(point) not in ledger.former.unknown
    ]


def informed(setup: Setup, ledger: Ledger) -> Setup:
    """With those results, as if they had come in `data=`."""
    if not (jobs := _informative(setup, ledger)):
        return setup
    X = ledger.coordinates([ledger.point_of[job] for job in jobs])
    values, outputs = zip(*map(ledger.aside.__getitem__, jobs), strict=True)
    if setup.goal.plain:
        with torch.no_grad():
            seen = Observations.of(X, X.new_tensor(values)).pooled()
            return replace(setup, prior=setup.prior.condition(seen))
    past = setup.past or Past([], [])
    added = [dict(each or {}) for each in outputs]
    return replace(setup, past=Past([*past.X, *X.tolist()], [*past.outputs, *added]))


def has_stopped(record: Record, setup: Setup) -> bool:
    """Whether it seeks a guarantee that can no longer hold, so that more rounds are of no use."""
    return setup.policy.guarantees and record.is_amended


def concluding_policy(record: Record, setup: Setup) -> Policy:
    """A stopped procedure may have dropped the best on a wrong result, so the estimates choose."""
    if not has_stopped(record, setup):
        return setup.policy
    return ConstrainedKG() if setup.goal.limits else RandomAllocation()


def amendment_notes(record: Record, setup: Setup) -> list[str]:
    ledger, notes = record.ledger, []
    if has_stopped(record, setup):
        notes.append(
            "The guarantee is void, and the procedure has stopped: a result was withdrawn or "
            "added, or corrected after the procedure had used it. The answer is the best by its "
            "estimate. "
            "For a guarantee, use confirm."
        )
    outside = sum(ledger.is_outside(ledger.point_of[job]) for job in ledger.aside)
    if outside:
        used = len(_informative(setup, ledger))
        informing = "all" if used == outside else f"{used:,}" if used else "none"
        notes.append(
            f"The space has changed. Of the {count_of(outside, 'result')} outside it, the model "
            f"learns from {informing}."
        )
    if unread := len(ledger.aside) - outside:
        notes.append(
            f"Left out for lacking an output that the goal now reads: {count_of(unread, 'result')}."
        )
    if record.withdrawn:
        jobs = first_of([f"job {job}" for job in record.withdrawn], 5)
        notes.append(f"Withdrawn, and not counted: {jobs}.")
    return notes
