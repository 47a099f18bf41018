"""One knowledge-gradient decision on a lattice: the point, and the stream to run it on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpovs.acquisition.lines import Lines, slope_scales
from gpovs.acquisition.search import Search
from gpovs.policies.policy import Proposal, Situation
from gpovs.policies.working_set import distinct

OWN_STREAM = -1
# A misjudged correlation can mislead only as far as one stream is trusted, so none is used more.
_USES_OF_A_STREAM = 8
_STREAMS_IN_A_DESIGN = 3
_STREAMS_CONSIDERED = 4
_SHORTLIST = 48
_FINALISTS = 4


@dataclass(frozen=True)
class Step:
    """The best next replications that were found.

    Attributes:
        X: `1 x d`.
        stream: The shared stream to use, or `OWN_STREAM`.
        log_rate: The log KG for each replication.
        log_excess: How far, in logs, the bound on every point's KG on a fresh stream lies above
            the best found. It is 0 if that was proved to be the best, and infinite with no bound.
    """

    X: Tensor
    stream: int
    log_rate: float
    log_excess: float


def growing_step(situation: Situation) -> int:
    """Replications a decision: 1% of the study's own, so decisions grow as the budget's log."""
    return max(1, situation.made // 100)


def members(model: Any) -> tuple[Any, ...]:
    """The GPs of a mixture, or the one GP."""
    return getattr(model, "members", (model,))


def with_shared_streams(situation: Situation, design: Proposal) -> Proposal:
    """A design whose points take turns on a few new streams, if the model can use that."""
    if not members(situation.model)[0].shares_streams:
        return design
    streams = torch.arange(len(design.X)) % max(_STREAMS_IN_A_DESIGN, len(design.X) // 6)
    repeats = (design.X[:, None] == design.X).all(dim=-1).tril(-1).any(dim=1)
    first = _new_stream(situation)
    return replace(design, streams=(first + streams).masked_fill(repeats, OWN_STREAM).double())


def best_step(situation: Situation, replications: int, effort: float) -> Step:
    """The point and stream with the highest KG, averaged over the members of a mixture."""
    models, points = members(situation.model.expecting(situation.pending)), situation.points
    searches = [_search(model, points, replications) for model in models]
    if situation.partial:
        # The working set was built around the best means, and the best KG may lie elsewhere.
        hopeful = points[searches[0].floors.topk(min(4, len(points))).indices].numpy()
        points = distinct(points, situation.space.around(hopeful, 1000, situation.rng))
        searches = [_search(model, points, replications) for model in models]
    provable = len(models) == 1 and not situation.partial
    found = [search.prove(effort if provable else 0) for search in searches]
    log_excess = found[0].log_excess if provable else math.inf
    rows = torch.tensor([each.index for each in found])
    streams = torch.full_like(rows, OWN_STREAM)
    if replications == 1 and models[0].shares_streams:
        old_rows, old_streams = _on_old_streams(situation, searches[0])
        streams = torch.cat([streams.fill_(_new_stream(situation)), old_streams])
        rows = torch.cat([rows, old_rows])
    values = [_values(search, search.lines, rows, streams) for search in searches]
    average = torch.stack(values).logsumexp(dim=0) - math.log(len(models) * replications)
    best = average.argmax()
    return Step(points[rows[best]][None], int(streams[best]), float(average[best]), log_excess)


def _new_stream(situation: Situation) -> int:
    return max(situation.shared, default=-1) + 1


def _search(model: Any, points: Tensor, replications: int) -> Search:
    belief = model.factored()
    choices = belief.at(points)
    scales = slope_scales(choices.variance, belief.noise_at(points) / replications)
    return Search(Lines(belief, choices, choices.mean), scales)


def _on_old_streams(situation: Situation, search: Search) -> tuple[Tensor, Tensor]:
    """The most promising pairs of a row and a stream already in use, by KG over a few lines."""
    shared, X = situation.shared, search.choices.X
    usable = [stream for stream, points in shared.items() if len(points) < _USES_OF_A_STREAM]
    hopeful = search.floors.topk(min(_SHORTLIST, len(X))).indices
    shortlist = torch.cat([hopeful, search.scouts.order[:_SHORTLIST]]).unique().tolist()
    places = dict(zip(shortlist, map(tuple, X[shortlist].tolist()), strict=True))
    # The same point on the same stream would only repeat itself.
    pairs = [
        (row, stream)
        for stream in usable[-_STREAMS_CONSIDERED:]
        for row in shortlist
        if places[row] not in shared[stream]
    ]
    rows, streams = torch.from_numpy(np.array(pairs, dtype=np.int64).reshape(-1, 2)).T
    if not pairs:
        return rows, streams
    best = _values(search, search.scouts, rows, streams).topk(min(_FINALISTS, len(rows))).indices
    return rows[best], streams[best]


def _values(search: Search, lines: Lines, rows: Tensor, streams: Tensor) -> Tensor:
    """log KG over `lines`, for replications at some rows of the choices on some streams."""
    if (streams == OWN_STREAM).all():
        return lines.log_kg(search.choices, search.scales, rows)
    outcomes = lines.belief.replications(search.choices.X[rows], streams)  # type: ignore[attr-defined]
    return lines.log_kg(outcomes, slope_scales(outcomes.variance, 0.0))
