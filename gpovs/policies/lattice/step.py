"""One step's replications, chosen one after another: each a point, and the stream to run it on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from gpovs import constants
from gpovs.acquisition import LogDiscreteKnowledgeGradient
from gpovs.acquisition.preposterior import OWN_STREAM
from gpovs.policies.memory import Memory
from gpovs.policies.situation import Proposal, Situation

# Of the pairs of a point and a stream in use, so many are valued in full.
_FINALISTS = 4


class Pick(NamedTuple):
    """Where to simulate next.

    Attributes:
        x: `1 x d`.
        stream: A shared stream, or `OWN_STREAM`.
        log_rate: Its log KG for each replication.
        log_excess: How far, in logs, a bound on every point's KG on a fresh stream lies above the
            best found. It is 0 if that was proved to be the best, and infinite with no bound.
    """

    x: Tensor
    stream: int
    log_rate: float = math.inf
    log_excess: float = 0.0


class Step:
    """Each pick has the highest KG given those before it, averaged over the parts of a mixture.

    Args:
        situation: Its pending replications are expected too.
        acquisitions: One for each of the model's `components`.
        shares: Whether picks may share streams.
    """

    def __init__(
        self,
        situation: Situation,
        acquisitions: Sequence[LogDiscreteKnowledgeGradient],
        *,
        shares: bool,
    ) -> None:
        self.acquisitions, self._shares = acquisitions, shares
        self._shared = dict(situation.shared)
        self._pending, self._streams = situation.pending, situation.pending_streams
        self._expected, self._varied = 0, situation.model.has_items and not situation.model.exact
        self._picks: list[tuple[Pick, int]] = []

    def __len__(self) -> int:
        return len(self._picks)

    def add(self, pick: Pick, replications: int) -> None:
        self._picks.append((pick, replications))
        self._pending = torch.cat([self._pending, pick.x.expand(replications, -1)])
        self._streams = torch.cat([self._streams, pick.x.new_full((replications,), pick.stream)])
        if pick.stream != OWN_STREAM:
            used = self._shared.get(pick.stream, ())
            self._shared[pick.stream] = [*used, tuple(pick.x[0].tolist())]

    def proposal(self, memory: Memory) -> Proposal:
        X = torch.cat([self._pending[:0], *(pick.x for pick, _ in self._picks)])
        counts = X.new_tensor([count for _, count in self._picks])
        return Proposal(X, counts, memory, X.new_tensor([pick.stream for pick, _ in self._picks]))

    def best(self, effort: float, count: int = 1) -> list[Pick]:
        """Up to `count` pairs of a point and a stream, from the best down, each valued alone."""
        values = self._expecting()[0].values
        X, fresh = self.acquisitions[0].choices[values.rows], self._fresh()
        if len(X) <= values.shortlist:
            pairs = [(row, fresh) for row in self._unpicked(X) or range(len(X))]
            pairs, log_excess = pairs + self._on_open_streams(X, torch.arange(len(X))), 0.0
        else:
            pairs, log_excess = self._finalists(X, effort)
        places, streams = torch.tensor(list(dict.fromkeys(pairs))).T
        rates = self._log_rates(places, streams)
        return [
            Pick(X[places[[pair]]], int(streams[pair]), float(rates[pair]), log_excess)
            for pair in rates.argsort(descending=True, stable=True)[:count].tolist()
        ]

    def _unpicked(self, X: Tensor) -> list[int]:
        """For a sum of items, the rows not yet picked in this step. Its KG would repeat them."""
        if not (self._varied and self._picks):
            return []
        picked = torch.cat([pick.x for pick, _ in self._picks])
        return (X[:, None] != picked).any(dim=-1).all(dim=1).nonzero()[:, 0].tolist()

    def _finalists(self, X: Tensor, effort: float) -> tuple[list[tuple[int, int]], float]:
        """The best row on a fresh stream, a few on streams in use, and the first's `log_excess`."""
        values, fresh = self.acquisitions[0].values, self._fresh()
        found, promise = values.best(effort if len(self.acquisitions) == 1 else 0)
        pairs = [(found.index, fresh)]
        pairs += [(each.values.best(0)[0].index, fresh) for each in self.acquisitions[1:]]
        hopeful = promise.topk(values.shortlist).indices
        if others := self._on_open_streams(X, hopeful):
            rates = values.screen(*torch.tensor(others).T)
            pairs += [others[each] for each in rates.topk(min(_FINALISTS, len(others))).indices]
        return pairs, found.log_excess if len(self.acquisitions) == 1 else math.inf

    def at(self, x: Tensor) -> Pick:
        """The `1 x d` point on its best stream."""
        streams = [self._fresh(), *(s for _, s in self._on_open_streams(x, torch.tensor([0])))]
        if len(streams) == 1:
            return Pick(x, streams[0])
        self._expecting()
        rates = self._log_rates(x.expand(len(streams), -1), torch.tensor(streams))
        return Pick(x, streams[int(rates.argmax())])

    def _expecting(self) -> Sequence[LogDiscreteKnowledgeGradient]:
        if self._expected < len(self._pending):
            self._expected = len(self._pending)
            for acquisition in self.acquisitions:
                acquisition.set_X_pending(self._pending, self._streams)
        return self.acquisitions

    def _log_rates(self, candidates: Tensor, streams: Tensor) -> Tensor:
        values = torch.stack([each.values.at(candidates, streams) for each in self.acquisitions])
        return values.logsumexp(dim=0) - math.log(len(values) * self.acquisitions[0].replications)

    def _fresh(self) -> int:
        return max(self._shared, default=-1) + 1 if self._shares else OWN_STREAM

    def _on_open_streams(self, X: Tensor, rows: Tensor) -> list[tuple[int, int]]:
        """The pairs of one of these rows of `X` and a recent stream that could still be run."""
        shared = self._shared if self._shares else {}
        usable = [s for s, points in shared.items() if len(points) < constants.USES_OF_A_STREAM]
        places = dict(zip(rows.tolist(), map(tuple, X[rows].tolist()), strict=True))
        # The same point on the same stream would only repeat itself.
        return [
            (row, stream)
            for stream in usable[-constants.OPEN_STREAMS :]
            for row, point in places.items()
            if point not in shared[stream]
        ]


def with_shared_streams(situation: Situation, design: Proposal) -> Proposal:
    """A design whose points take turns on a few new streams: three, or one for every six points."""
    streams = torch.arange(len(design.X)) % max(3, len(design.X) // 6)
    repeats = (design.X[:, None] == design.X).all(dim=-1).tril(-1).any(dim=1)
    first = max(situation.shared, default=-1) + 1
    return replace(design, streams=(first + streams).masked_fill(repeats, OWN_STREAM).double())
