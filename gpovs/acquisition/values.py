"""The interface for each utility's KG: its log value at any candidates, and its maximizer."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Self

import torch
from torch import Tensor

from gpovs.acquisition.preposterior import FEW, OWN_STREAM, Preposterior
from gpovs.acquisition.search import Found


class Values(ABC):
    """The KG of one utility. Candidates are `c` indices into `rows`, or `c x d` points.

    Attributes:
        rows: The choices that are compared, which may be only those that could be chosen.
        leader: The index in `rows` of the choice that would be made now.
        exact: Whether the values are the expectation itself, with no approximation.
        shortlist: How many of the most promising rows are also scored on the streams in use.
        ahead: The preposteriors that the values are computed from, by name.
    """

    rows: Tensor
    leader: int = 0
    exact: bool = False
    shortlist: int = FEW
    ahead: Mapping[str, Preposterior] = {}

    @abstractmethod
    def at(self, candidates: Tensor, streams: Tensor) -> Tensor:
        """The log KG of each candidate on its stream, `c`."""

    def expecting(self, X: Tensor, streams: Tensor) -> Self:
        """A copy with one replication pending at each of `p x d` points, and no others."""
        other = copy.copy(self)
        other.ahead = {name: each.expecting(X, streams) for name, each in self.ahead.items()}
        return other

    def best(self, effort: float) -> tuple[Found, Tensor]:
        """The row with the best KG on a fresh stream, and a score by which to shortlist rows."""
        places = torch.arange(len(self.rows))
        values = self.at(places, torch.full_like(places, OWN_STREAM))
        return Found(int(values.argmax()), float(values.max()), math.inf), values

    def screen(self, candidates: Tensor, streams: Tensor) -> Tensor:
        """The log KG as in `at`, or a cheaper lower bound on it once `best` has been called."""
        return self.at(candidates, streams)
