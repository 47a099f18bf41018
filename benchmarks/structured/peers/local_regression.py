"""Rosters by a local regression for each period, and a linear programme over those regressions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from benchmarks.structured.peers.answer import Answer
from benchmarks.structured.peers.covering import ASSURANCE, cheapest, close, inputs, replicate
from benchmarks.structured.plan import Roster


class _Fit(NamedTuple):
    """Each limit's log share of its cap is `level + slopes @ follows @ (plan - centre)`."""

    centre: np.ndarray
    follows: np.ndarray
    level: np.ndarray
    slopes: np.ndarray
    covariance: np.ndarray

    def chance(self, plan: np.ndarray) -> float:
        """That the plan meets every limit."""
        at = np.c_[np.ones(len(self.level)), self.follows @ (plan - self.centre)]
        error = np.sqrt(np.einsum("la,lab,lb->l", at, self.covariance, at))
        return float(ndtr(-(self.level + (self.slopes * at[:, 1:]).sum(axis=1)) / error).prod())


def _fit(
    follows: np.ndarray,
    centre: np.ndarray,
    plans: np.ndarray,
    shares: np.ndarray,
    prior: np.ndarray,
    width: float,
    spread: float,
) -> _Fit:
    """Quasi-Poisson regressions of the `shares` on the staff, weighted to plans near `centre`."""
    # By the square-root staffing law, slopes in these units are alike in busy and quiet periods.
    follows = follows / np.sqrt(follows[:, 0] @ centre + 1)[:, None, None]
    offsets, y = (follows @ (plans - centre).T).transpose(0, 2, 1), shares.T
    distances = offsets**2 @ (np.abs(prior) / np.abs(prior).sum())
    weights = np.exp(-(distances - distances.min(axis=1, keepdims=True)) / (2 * width**2))
    x = np.concatenate([np.ones_like(y)[..., None], offsets.clip(-5, 5)], axis=-1)
    mean, precision = np.r_[0, prior], np.r_[3, spread * (np.abs(prior) + 0.2)] ** -2.0
    beta, dispersion = np.tile(mean, (len(y), 1)), np.ones((len(y), 1))
    beta[:, 0] = np.log((weights * y).sum(axis=1) / weights.sum(axis=1) + 0.01)
    for _ in range(6):
        fitted = np.exp((x @ beta[..., None])[..., 0].clip(-10, 6))
        weighted = (x * (weights / dispersion)[..., None]).transpose(0, 2, 1)
        covariance = np.linalg.inv(weighted @ (x * fitted[..., None]) + np.diag(precision))
        gradient = weighted @ (y - fitted)[..., None] - (precision * (beta - mean))[..., None]
        beta += (covariance @ gradient)[..., 0].clip(-1, 1)
        squares, total = ((weights * each).sum(axis=1) for each in ((y - fitted) ** 2, fitted))
        dispersion = ((squares + 3) / (total + 3))[:, None]
    # More staff are never believed to harm.
    slopes = np.minimum(beta[:, 1:], np.r_[-0.1, np.zeros(len(prior) - 1)])
    return _Fit(centre, follows, beta[:, 0], slopes, covariance)


def _step(roster: Roster, fit: _Fit, margin: float, radius: float, whole: bool) -> np.ndarray:
    """The cheapest plan that is `margin` standard errors inside each limit, in a box of cover."""
    duty, falls = roster.cover @ fit.centre, -np.einsum("la,las->ls", fit.slopes, fit.follows)
    excess = fit.level + margin * np.sqrt(fit.covariance[:, 0, 0]).clip(max=0.5)
    # The box has no top, since a shift may have to overstaff some hours; no limit asks past it.
    asked = np.minimum(excess, -radius * fit.slopes.sum(axis=1))
    needs = np.r_[falls @ fit.centre + asked, duty - radius * np.sqrt(duty + 1)]
    return cheapest(roster, np.vstack([falls, roster.cover]), needs, whole)


def local_regression(
    roster: Roster,
    budget: int,
    rng: np.random.Generator,
    *,
    steps: int = 30,
    width: float = 0.5,
    spread: float = 0.5,
    radius: float = 0.3,
    aim: float = 1.0,
    margin: float = 1.0,
    closing: float = 0.0,
    doubts: tuple[float, float] = (-1, 1.5),
) -> Answer:
    """Step from the middle of the space, simulating random roundings of each step's plan.

    A period's log mean follows its staff and those of the three before. Each replication teaches
    about every period. The loads are not used. Steps `aim` that many standard errors inside each
    limit, and the answer at least `margin`. A programme finds the model's errors, so a share of
    the budget for `closing` can check the answer itself. Tuned: the regression's `width`, the
    prior's `spread`, `aim`, `margin`, `closing` and its `doubts`.
    """
    follows, centre = inputs(roster, lags=3), roster.tops / 2
    prior, search = np.r_[-1.5, np.full(follows.shape[1] - 1, -0.2)], int((1 - closing) * budget)
    plans, shares = np.zeros((search, len(centre)), int), np.zeros((search, len(roster.caps)))
    # The early steps only look for the region, so they are long and take few replications.
    ends = np.ceil(search * (np.arange(steps + 1) / steps) ** 1.5).astype(int)
    for step in range(steps):
        for run in range(ends[step], ends[step + 1]):
            plans[run] = np.floor(centre + rng.random(len(centre))).clip(0, roster.tops)
            shares[run] = replicate(roster, plans[run], 1, rng)
        done = ends[step + 1]
        fit = _fit(follows, centre, plans[:done], shares[:done], prior, width, spread)
        near = np.abs(fit.level) < 0.7
        prior = (fit.slopes[near].sum(axis=0) + 3 * prior) / (near.sum() + 3)
        centre = _step(roster, fit, aim, radius + 2 * 0.75**step, whole=False)
    if closing:
        levels = _step(roster, fit, margin, radius, whole=True)
        return close(roster, levels, budget - search, rng, doubts)
    for raised in np.arange(margin, 5, 0.25):
        levels = _step(roster, fit, raised, radius, whole=True)
        if fit.chance(levels) >= ASSURANCE:
            return Answer(levels, True)
    return Answer(levels, False)
