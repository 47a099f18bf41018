"""The choice with the largest KG, by branch and bound.

Write uₓ = θ(x)/√(λ + Σₓₓ), and sᵢ for the standard deviation of θᵢ − θ*, where * has the best
mean. Relative to the best line, line i has the slope Cov(θᵢ − θ*, uₓ). Three bounds follow.

1. By Cauchy-Schwarz no slope exceeds sᵢ·sd(uₓ), so lines too far behind can be left out.
2. Likewise a slope moves by at most sᵢ·sd(uₓ − uₓ′) between x and x′, so one candidate's slopes
   bound KG over a ball around it. KG only falls as uₓ shrinks, so the ball may slide to −uₓ.
3. KG is at most its value over the contenders' lines plus its value over the rest. Only
   contenders make the balls small, and they are few: so their part is computed for every
   candidate, and the other part is covered by large balls.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import torch
from scipy.optimize import brentq
from torch import Tensor

from gpovs.acquisition.lines import Lines, log_rise
from gpovs.models.factored import Columns
from gpovs.numerics.bounds import log_bound, safe_radii, within_balls
from gpovs.numerics.normal import log_loss, scalar_log_loss
from gpovs.numerics.threads import map_tiles, scratch

TOLERANCE = 1e-6
_SCAN_ALL_UP_TO = 1000
_BATCH = 48
# A contender is a line that could supply this share of the best KG at this radius.
_REST_SHARE = 0.2
_REST_RADIUS = 0.35
# Slopes that are cheaper to compute than to bound.
_CHEAP = 2e7


def best_candidate(lines: Lines, scales: Tensor) -> tuple[int, float]:
    """The row of `lines.choices` with the largest KG, to a relative `TOLERANCE`, and its log."""
    if len(lines) <= _SCAN_ALL_UP_TO:
        values = lines.log_kg(lines.choices, scales)
        return int(values.argmax()), float(values.max())
    return _Search(lines, scales).run()


class _Search:
    def __init__(self, lines: Lines, scales: Tensor) -> None:
        self.lines, self.choices, self.scales = lines, lines.choices, scales
        self.leader = int(lines.means.argmax())
        variance = self.choices.variance
        with_leader = Columns(lines.belief, self.choices)(self.choices[[self.leader]])[0]
        self.gaps = lines.means[self.leader] - lines.means
        self.spreads = (variance + variance[self.leader] - 2 * with_leader).clamp_min(0).sqrt()
        self.spreads[self.leader] = 0.0
        self.norms = variance * scales**2
        # KG over two lines, the leader's and x's own, is a cheap lower bound to start from.
        slopes = ((variance - with_leader) * scales).abs()
        slopes[self.leader] = 0.0
        self.floors = slopes.log() + torch.from_numpy(log_loss((self.gaps / slopes).nan_to_num()))
        self.best, self.best_row = float(self.floors.max()), int(self.floors.argmax())
        self.work = 0

    def run(self) -> tuple[int, float]:
        alive = torch.arange(len(self.lines))
        if self.best > -math.inf:
            self._leave_out_lines(alive)
            self._evaluate(self.floors.topk(8).indices)
            if len(alive) * self._contenders(alive).sum() > _CHEAP:
                alive = self._cover(self.lines, alive, share=1.0)
                self._leave_out_lines(alive)
            alive = self._split(alive)
            self._leave_out_lines(alive)
        self._evaluate(alive)
        return self.best_row, self.best

    def _within_reach(self, radius: float, share: float) -> Tensor:
        """A mask of lines; the others add at most `share` of the best KG where sd(uₓ) ≤ `radius`.

        Lines more than c·radius spreads behind add at most 2·max(s)·radius·f(−c).
        """
        largest = 2 * float(self.spreads.max()) * radius + 1e-300
        allowed = min(self.best + math.log(share / largest), -1.0)
        c = brentq(lambda c: scalar_log_loss(c) - allowed, 0, math.sqrt(-2 * allowed) + 1)
        return self.gaps <= c * radius * self.spreads

    def _longest(self, rows: Tensor) -> float:
        return math.sqrt(self.norms[rows].max()) if len(rows) else 0.0

    def _contenders(self, alive: Tensor) -> Tensor:
        return self._within_reach(_REST_RADIUS * self._longest(alive), _REST_SHARE)

    def _leave_out_lines(self, alive: Tensor) -> None:
        kept = self._within_reach(self._longest(alive), TOLERANCE).nonzero()[:, 0]
        if len(kept) < 0.8 * len(self.lines):
            self.lines = self.lines.only(kept)

    def _evaluate(self, rows: Tensor) -> None:
        self._record(rows, self._log_kg(self.lines, rows))

    def _log_kg(self, lines: Lines, rows: Tensor) -> Tensor:
        self.work += len(lines) * len(rows)
        return lines.log_kg(self.choices, self.scales, rows)

    def _record(self, rows: Tensor, values: Tensor) -> None:
        if len(rows) and values.max() > self.best:
            self.best, self.best_row = float(values.max()), int(rows[values.argmax()])

    def _split(self, alive: Tensor) -> Tensor:
        """The candidates that survive the third bound."""
        contenders = self._contenders(alive)
        if len(alive) <= _BATCH or contenders.sum() > len(self.lines) / 3:
            return alive
        values = self._log_kg(self.lines.only(contenders.nonzero()[:, 0]), alive)
        self._evaluate(alive[values.topk(8).indices])
        close = values > self.best + math.log1p(-_REST_SHARE)
        contenders[self.leader] = False
        rest = self.lines.only(self.lines.order[~contenders[self.lines.order]])
        return torch.cat([alive[close], self._cover(rest, alive[~close], _REST_SHARE)])

    def _cover(self, lines: Lines, alive: Tensor, share: float) -> Tensor:
        """Those of `alive` whose KG over `lines` may exceed `share` of the best, after balls."""
        around_zero = self._radius_around_zero(lines, alive, share)
        alive = alive[self.norms[alive] > around_zero**2]
        # Shuffled, so that any run of candidates is spread over the space.
        alive = alive[np.random.default_rng(0).permutation(len(alive))]
        exceeding, paying = [], True
        while paying and len(alive) > _BATCH:
            pool, open_ = alive, torch.ones(len(alive), dtype=torch.bool)
            members = _Pool(self, pool)
            while paying and open_.sum() > len(pool) // 3:
                places = open_.nonzero()[:_BATCH, 0]
                open_[places] = False
                values, radii = self._balls(lines, pool[places], share, around_zero)
                exceeding.append(pool[places][values > self.best + math.log(share)])
                covered = members.covered(pool[places], radii) & open_
                open_ &= ~covered
                cost = len(places) * (3 * len(lines) + len(pool))
                self.work += cost
                paying = bool(covered.sum() * len(self.lines) > cost)
            alive = pool[open_]
        return torch.cat([*exceeding, alive])

    def _radius_around_zero(self, lines: Lines, alive: Tensor, share: float) -> float:
        a, s = lines.intercepts.numpy(), self.spreads[lines.order].numpy()
        low, high = 0.0, 1.01 * self._longest(alive)
        for _ in range(7):
            middle = (low + high) / 2
            safe = log_bound(a, np.zeros_like(a), s, middle) <= self.best + math.log(share)
            low, high = (middle, high) if safe else (low, middle)
        return low

    def _balls(
        self, lines: Lines, rows: Tensor, share: float, guess: float
    ) -> tuple[Tensor, Tensor]:
        """Each row's log KG over `lines`, and a radius within which it stays below the ceiling."""
        a, s, covariances = lines.intercepts, self.spreads[lines.order], lines.covariances
        values, radii = torch.empty(2, len(rows), dtype=torch.float64)

        def fill(tile: slice) -> None:
            scales = self.scales[rows[tile]]
            b = covariances(self.choices[rows[tile]], scratch(len(scales), len(a))).contiguous()
            values[tile] = log_rise(a, b, scales)
            arrays = (each.numpy() for each in (a, b, scales, s, values[tile]))
            found = safe_radii(*arrays, self.best + math.log(share), max(guess, 1e-3))
            radii[tile] = torch.from_numpy(found)

        map_tiles(fill, len(rows), _BATCH // 2, threads=lines.belief.thread_safe)
        self._record(rows, values)
        return values, radii


class _Pool:
    """Candidates, held in parts that threads can test against balls."""

    def __init__(self, search: _Search, rows: Tensor) -> None:
        self._search, belief = search, search.lines.belief
        self._map = partial(map_tiles, threads=belief.thread_safe)
        self._parts = self._map(
            lambda tile: (rows[tile], Columns(belief, search.choices[rows[tile]])), len(rows), 5000
        )

    def covered(self, centres: Tensor, radii: Tensor) -> Tensor:
        """A mask of the candidates that lie in the ball around any of the rows `centres`."""
        search, batch = self._search, self._search.choices[centres]
        sizes = torch.stack([search.scales[centres], search.norms[centres]])

        def inside(tile: slice) -> Tensor:
            rows, columns = self._parts[tile.start]
            products = columns(batch, scratch(len(centres), len(rows))).contiguous()
            arrays = (products, search.scales[rows], search.norms[rows], sizes, radii)
            return torch.from_numpy(within_balls(*(each.numpy() for each in arrays)))

        return torch.cat(self._map(inside, len(self._parts), 1))
