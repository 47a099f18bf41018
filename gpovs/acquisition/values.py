"""What KG is for each utility: its log value at any candidates, and its best among the choices."""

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
    """Candidates are `c` places among the `rows` or `c x d` points, each with a stream.

    Attributes:
        rows: The choices that are weighed, which may be only those that could be chosen.
        leader: The place among those of the one that would be chosen now.
        exact: Whether the values are the expectation itself, with no approximation.
        shortlist: At how many of the most promising rows the streams in use are worth a look.
        ahead: By name, the preposteriors that it reads.
    """

    rows: Tensor
    leader: int = 0
    exact: bool = False
    shortlist: int = FEW
    ahead: Mapping[str, Preposterior] = {}

    @abstractmethod
    def at(self, candidates: Tensor, streams: Tensor) -> Tensor:
        """log KG, `c`."""

    def expecting(self, X: Tensor, streams: Tensor) -> Self:
        """With one replication pending at each of `p x d` points, in place of any before."""
        other = copy.copy(self)
        other.ahead = {name: each.expecting(X, streams) for name, each in self.ahead.items()}
        return other

    def best(self, effort: float) -> tuple[Found, Tensor]:
        """The best place on a stream of its own, and how promising every place is."""
        places = torch.arange(len(self.rows))
        values = self.at(places, torch.full_like(places, OWN_STREAM))
        return Found(int(values.argmax()), float(values.max()), math.inf), values

    def screen(self, candidates: Tensor, streams: Tensor) -> Tensor:
        """As `at`, or after `best`, perhaps a cheaper lower bound."""
        return self.at(candidates, streams)
