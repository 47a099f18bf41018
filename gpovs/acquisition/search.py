"""The choice with the largest KG: first found, and then proved by branch and bound.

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

import contextlib
import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import brentq
from torch import Tensor

from gpovs.acquisition.lines import Lines, log_rise
from gpovs.acquisition.pool import Pool
from gpovs.numerics.bounds import log_bound, safe_radii, squared_distance
from gpovs.numerics.normal import log_loss, scalar_log_loss
from gpovs.numerics.threads import map_tiles, scratch

TOLERANCE = 1e-6
_SCAN_ALL_UP_TO = 700
_BATCH = 48
_SCOUTS = 64
_FINALISTS = 8
# Which of the candidates most like the best are tried, by rank.
_NEIGHBOURS = [0, 1, 2, 3, 4, 6, 10, 18, 31]
# A contender is a line that could supply this share of the best KG at this radius.
_REST_SHARE = 0.2
_REST_RADIUS = 0.35
# Lines so far behind that together they add at most this share of the best KG are evaluated only
# for the last few candidates.
_FAR_SHARE = 0.02
# With over twice this many choices, KG over the scout lines is computed for a sample of this size.
_MOST_SCOUTED = 100_000
# Up to this many slopes are cheaper to compute than to bound.
_CHEAP = 2e7


@dataclass(frozen=True)
class Found:
    """The outcome of a search.

    Attributes:
        index: The best choice that was found.
        log_value: Its log KG.
        log_bound: A bound on every choice's log KG, to a relative `TOLERANCE`.
    """

    index: int
    log_value: float
    log_bound: float

    @property
    def proved(self) -> bool:
        return self.log_bound <= self.log_value

    @property
    def log_excess(self) -> float:
        """How far the bound lies above the value."""
        return 0.0 if self.proved else self.log_bound - self.log_value


class _OutOfEffort(Exception):
    pass


class Search:
    """One search among the choices of some lines, whose `slope_scales` are `scales`.

    Attributes:
        lines: The lines that can matter.
        scouts: A few of those lines, over which KG is a cheap and close lower bound.
        floors: `k` lower bounds on log KG.
    """

    def __init__(self, lines: Lines, scales: Tensor) -> None:
        self.lines = self.scouts = lines
        self.choices, self.scales = lines.choices, scales
        self._alive, self._effort = torch.arange(len(lines)), math.inf
        if len(lines) <= _SCAN_ALL_UP_TO:
            self.floors, self._alive = lines.log_kg(self.choices, scales), self._alive[:0]
            self.best, self.best_row = float(self.floors.max()), int(self.floors.argmax())
        else:
            self._find()

    def prove(self, effort: float) -> Found:
        """Rule out the other choices, computing at most about `effort` slopes."""
        self._effort, bound = effort, -math.inf
        with contextlib.suppress(_OutOfEffort):
            if len(self._alive) and self.best > -math.inf:
                if len(self._alive) * self._contenders().sum() > _CHEAP:
                    self._alive = self._cover(self._main_lines(), self._alive, 1 - _FAR_SHARE)
                    self._leave_out_lines()
                self._split()
                self._leave_out_lines()
            self._evaluate(self._alive)
            self._alive = self._alive[:0]
        if len(self._alive):
            a, s = self.lines.intercepts.numpy(), self._spreads[self.lines.order].numpy()
            bound = log_bound(a, np.zeros_like(a), s, self._longest(self._alive))
        return Found(self.best_row, self.best, max(bound, self.best))

    def _find(self) -> None:
        lines, variance = self.lines, self.choices.variance
        self._everyone = Pool(lines.belief, self.choices, self.scales)
        self._leader = int(lines.means.argmax())
        with_leader = self._everyone.covariances(self._leader)
        self._gaps = lines.means[self._leader] - lines.means
        self._spreads = (variance + variance[self._leader] - 2 * with_leader).clamp_min(0).sqrt()
        self._spreads[self._leader] = 0.0
        self._norms = variance * self.scales**2
        # KG over two lines, the leader's and x's own, has a closed form.
        slopes = ((variance - with_leader) * self.scales).abs()
        slopes[self._leader] = 0.0
        self.floors = _log_gain(self._gaps, slopes)
        self.best, self.best_row = float(self.floors.max()), int(self.floors.argmax())
        if self.best == -math.inf:
            return
        # Sample the scout lines in proportion to what each might add, so that they are diverse.
        promise = _log_gain(self._gaps, 0.5 * self._longest(self._alive) * self._spreads)
        promise += torch.from_numpy(np.random.default_rng(0).gumbel(size=len(promise)))
        promise[self._leader] = math.inf
        self.scouts = lines.only(
            promise.topk(_SCOUTS if len(promise) < 2 * _MOST_SCOUTED else _SCOUTS // 2).indices
        )
        self.floors = torch.logaddexp(self.floors, self._scouted()) - math.log(2)
        self.best = max(self.best, float(self.floors.max()))
        self._leave_out_lines()
        self.best = -math.inf
        # The highest lower bounds crowd around one peak, so also evaluate some lower-ranked
        # candidates, and some beside the leader, where KG can have a sharp peak.
        count = int(np.clip(len(promise) ** 0.5 / 8, _FINALISTS, 3 * _FINALISTS))
        ranked = self.floors.topk(len(promise) // 8).indices
        places = np.unique(np.geomspace(1, len(ranked), 2 * count).astype(int)) - 1
        self._evaluate(torch.cat([ranked[places], self.scouts.order[:_FINALISTS]]))
        self._climb(ranked[:: max(1, len(ranked) // 20_000)])

    def _scouted(self) -> Tensor:
        """Each choice's log KG over the scouts, or −∞ where it was not sampled."""
        if len(self.scales) < 2 * _MOST_SCOUTED:
            return self._everyone.log_kg(self.scouts)
        rows = np.random.default_rng(0).choice(len(self.scales), _MOST_SCOUTED, replace=False)
        sample = torch.from_numpy(np.sort(rows))
        values = Pool(self.lines.belief, self.choices, self.scales, sample).log_kg(self.scouts)
        return torch.full_like(self.scales, -math.inf).index_put_((sample,), values)

    def _climb(self, rows: Tensor) -> None:
        """Climb through the `rows` most correlated with the best so far, while that improves."""
        pool = Pool(self.lines.belief, self.choices, self.scales, rows)
        deviations = self.choices.variance[rows].sqrt() + 1e-300
        tried, centres = torch.zeros(len(rows), dtype=torch.bool), [self._leader]
        for centre in centres:
            likeness = (pool.covariances(centre) / deviations).masked_fill(tried, -math.inf)
            nearest = likeness.topk(_NEIGHBOURS[-1] + 1).indices[_NEIGHBOURS]
            tried[nearest] = True
            self._evaluate(rows[nearest])
            if self.best_row not in centres:
                centres.append(self.best_row)

    def _within_reach(self, slopes: Tensor, share: float) -> Tensor:
        """A mask of the lines that matter: the rest add at most `share` of the best KG.

        `slopes` bounds each line's slope. Lines more than c times their slopes behind add at most
        2·max(slopes)·f(−c).
        """
        allowed = min(self.best + math.log(share / (2 * float(slopes.max()) + 1e-300)), -1.0)
        c = brentq(lambda c: scalar_log_loss(c) - allowed, 0, math.sqrt(-2 * allowed) + 1)
        return self._gaps <= c * slopes

    def _steepest(self) -> Tensor:
        """Bounds on each line's slope at the candidates that are left, `k`.

        Once those are few, one ball around the best may hold them all, as in the second bound.
        """
        alive, best, order = self._alive, self.best_row, self.lines.order
        slopes = self._longest(alive) * self._spreads
        if not _BATCH < len(alive) < len(slopes) / 20 or not self._norms[best]:
            return slopes
        scale, (pool, _) = self.scales[best], self._pool(alive)
        products = pool.covariances(best).abs() * self.scales[alive] * scale
        norms = self._norms.numpy()
        squares = squared_distance(products.numpy(), norms[best], norms[alive.numpy()])
        own = self.lines.covariances(self.choices[[best]])[0] * scale
        near = (own - own[order == self._leader]).abs()
        near += math.sqrt(max(squares.max(), 0)) * self._spreads[order]
        return torch.zeros_like(slopes).index_put_((order,), near.minimum(slopes[order]))

    def _longest(self, rows: Tensor) -> float:
        return math.sqrt(self._norms[rows].max()) if len(rows) else 0.0

    def _contenders(self) -> Tensor:
        radius = _REST_RADIUS * self._longest(self._alive)
        return self._within_reach(radius * self._spreads, _REST_SHARE)

    def _main_lines(self) -> Lines:
        """The lines that give all but `_FAR_SHARE` of the best KG, at any remaining candidate."""
        return self.lines.only(self._within_reach(self._steepest(), _FAR_SHARE).nonzero()[:, 0])

    def _leave_out_lines(self) -> None:
        kept = self._within_reach(self._steepest(), TOLERANCE).nonzero()[:, 0]
        if len(kept) < 0.8 * len(self.lines):
            self.lines = self.lines.only(kept)

    def _spend(self, slopes: float) -> None:
        if slopes > self._effort:
            raise _OutOfEffort
        self._effort -= slopes

    def _evaluate(self, rows: Tensor) -> None:
        self._spend(len(self.lines) * len(rows))
        if len(rows):
            self._record(rows, self.lines.log_kg(self.choices, self.scales, rows))

    def _record(self, rows: Tensor, values: Tensor) -> None:
        if values.max() > self.best:
            self.best, self.best_row = float(values.max()), int(rows[values.argmax()])

    def _pool(self, rows: Tensor) -> tuple[Pool, Tensor]:
        """A pool that holds these candidates, and their places in it. Many reuse the full pool."""
        if len(rows) > len(self.scales) / 4:
            return self._everyone, rows
        return Pool(self.lines.belief, self.choices, self.scales, rows), torch.arange(len(rows))

    def _split(self) -> None:
        """Keep the candidates that survive the third bound."""
        contenders, alive = self._contenders(), self._alive
        if len(alive) <= _BATCH or contenders.sum() > len(self.lines) / 3:
            return
        # Unless one batch of balls can follow, this pass would be wasted.
        balls = _BATCH * (3 * len(self.lines) + len(alive))
        self._spend(len(alive) * int(contenders.sum()) + balls)
        self._effort += balls
        pool, places = self._pool(alive)
        values = pool.log_kg(self.lines.only(contenders.nonzero()[:, 0]))[places]
        self._evaluate(alive[values.topk(4).indices])
        close = values > self.best + math.log1p(-_REST_SHARE)
        contenders[self._leader] = False
        rest = self.lines.only(self.lines.order[~contenders[self.lines.order]])
        self._alive = torch.cat([alive[close], self._cover(rest, alive[~close], _REST_SHARE)])

    def _cover(self, lines: Lines, alive: Tensor, share: float) -> Tensor:
        """The candidates in `alive` whose KG over `lines` may still exceed `share` of the best."""
        self._spend(20 * len(lines))
        around_zero = self._radius_around_zero(lines, alive, share)
        alive = alive[self._norms[alive] > around_zero**2]
        # Shuffled, so that any run of candidates is spread over the space.
        alive = alive[np.random.default_rng(0).permutation(len(alive))]
        exceeding, paying = [], True
        while paying and len(alive) > _BATCH:
            (pool, places), open_ = self._pool(alive), torch.ones(len(alive), dtype=torch.bool)
            while paying and open_.sum() > len(alive) // 4:
                batch = open_.nonzero()[:_BATCH, 0]
                cost = len(batch) * (3 * len(lines) + len(pool))
                self._spend(cost)
                open_[batch] = False
                values, radii = self._balls(lines, alive[batch], share, around_zero)
                exceeding.append(alive[batch][values > self.best + math.log(share)])
                covered = pool.within(alive[batch], radii)[places] & open_
                open_ &= ~covered
                paying = bool(covered.sum() * len(self.lines) > cost)
            alive = alive[open_]
        return torch.cat([*exceeding, alive])

    def _radius_around_zero(self, lines: Lines, alive: Tensor, share: float) -> float:
        a, s = lines.intercepts.numpy(), self._spreads[lines.order].numpy()
        low, high = 0.0, 1.01 * self._longest(alive)
        for _ in range(7):
            middle = (low + high) / 2
            safe = log_bound(a, np.zeros_like(a), s, middle) <= self.best + math.log(share)
            low, high = (middle, high) if safe else (low, middle)
        return low

    def _balls(
        self, lines: Lines, rows: Tensor, share: float, guess: float
    ) -> tuple[Tensor, Tensor]:
        """Each row's log KG over `lines`, and a radius where KG stays under `share` of the best."""
        a, s, covariances = lines.intercepts, self._spreads[lines.order], lines.covariances
        values, radii = torch.empty(2, len(rows), dtype=torch.float64)

        def fill(tile: slice) -> None:
            scales = self.scales[rows[tile]]
            b = covariances(self.choices[rows[tile]], scratch(len(scales), len(a))).contiguous()
            values[tile] = log_rise(a, b, scales)
            ceiling = self.best + math.log(share)
            arrays = [each.numpy() for each in (a, b, scales, s, values[tile])]
            radii[tile] = torch.from_numpy(safe_radii(*arrays, ceiling, max(guess, 1e-3)))

        map_tiles(fill, len(rows), min(_BATCH // 2, lines.tile), threads=lines.belief.thread_safe)
        self._record(rows, values)
        return values, radii


def _log_gain(gaps: Tensor, slopes: Tensor) -> Tensor:
    """log(b·f(−Δ/b)): the rise that one line, Δ behind and b steeper, adds to the best."""
    return slopes.log() + torch.from_numpy(log_loss((gaps / slopes).nan_to_num().numpy()))
