"""A goal's terms on a lattice, in batches that each have their own inputs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Self

import torch
from torch import Tensor

from gpovs.goals.reader import Reader
from gpovs.models.factored import Factored
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.item_gp import gp_of
from gpovs.models.lattice.responses import LatticeResponses
from gpovs.models.lattice.sums import SummedResponses
from gpovs.models.ratio_ranges import RatioRanges
from gpovs.models.responses import Joint, Responses
from gpovs.observations import Replications


def responses_of(reader: Reader) -> Responses:
    """The prior for a goal's terms, with a batch for each formula that has its own inputs.

    Consecutive terms without such inputs share a batch.
    """
    space, batches = reader.goal.space, list[Responses]()
    formulas = dict.fromkeys(term.formula for term in reader.terms)
    found = {each: reader.structure(each) for each in formulas}
    keys = [found[term.formula] and term.formula for term in reader.terms]
    for _, run in groupby(range(len(keys)), keys.__getitem__):
        rows = list(run)
        terms = [reader.terms[row] for row in rows]
        bounds = torch.tensor([term.bound for term in terms], dtype=torch.float64)
        inputs, split = found[terms[0].formula] or (None, None)
        if inputs and split:
            sums = SummedResponses.prior(terms[0].formula, reader.layout, split, bounds, inputs)
            batches.append(sums)
        else:
            lists = [term.formula for term in terms]
            has_ratios = any(term.target and term.target.per for term in terms)
            ratios = RatioRanges(reader, rows) if has_ratios else None
            batches.append(LatticeResponses(gp_of(space, bounds, inputs), lists, ratios))
    return batches[0] if len(batches) == 1 else JoinedResponses(batches)


class JoinedResponses(Responses):
    """Several batches of outputs, presented as one in their order."""

    def __init__(self, batches: Sequence[Responses]) -> None:
        super().__init__()
        self._batches, self._sizes = tuple(batches), [len(each.bounds) for each in batches]
        self.bounds = torch.cat([each.bounds for each in batches])

    @property
    def batches(self) -> Sequence[Responses]:
        return self._batches

    @property
    def gps(self) -> list[LatticeGP]:
        return [gp for each in self._batches for gp in each.gps]

    def _with(self, values: Tensor, dim: int = 0) -> Iterator[tuple[Responses, Tensor]]:
        return zip(self._batches, values.split(self._sizes, dim), strict=True)

    def update(self, new: Replications) -> Self:
        return type(self)([each.update(new.measuring(own)) for each, own in self._with(new.means)])

    def refitted(self) -> Self:
        return type(self)([each.refitted() for each in self._batches])

    def shifted(self, changes: Tensor) -> Self:
        return type(self)([each.shifted(own) for each, own in self._with(changes)])

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        means, variances = zip(*(each.marginals(X) for each in self._batches), strict=True)
        return torch.cat(means), torch.cat(variances)

    def means(self, X: Tensor) -> Tensor:
        return torch.cat([each.means(X) for each in self._batches])

    def joint(self, X: Tensor) -> Joint:
        return Joint(*map(torch.cat, zip(*(each.joint(X) for each in self._batches), strict=True)))

    def factored(self) -> Factored:
        return self.unfactored()

    def scores(self, X: Tensor, signs: Tensor) -> Tensor:
        return torch.cat([each.scores(X, own) for each, own in self._with(signs)])

    def estimates(self, X: Tensor, level: float) -> Tensor:
        return torch.cat([each.estimates(X, level) for each in self._batches], dim=1)

    def stated(self, X: Tensor, level: float) -> Tensor:
        return torch.cat([each.stated(X, level) for each in self._batches], dim=1)

    def stated_scores(self, X: Tensor, signs: Tensor) -> Tensor:
        return torch.cat([each.stated_scores(X, own) for each, own in self._with(signs)])

    def edges(self, signs: Tensor) -> Tensor:
        return torch.cat([each.edges(own) for each, own in self._with(signs)])

    def in_units(self, values: Tensor) -> Tensor:
        return torch.cat([each.in_units(own) for each, own in self._with(values, -2)], dim=-2)
