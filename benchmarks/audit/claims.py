"""One run of each kind of study, and whether what it printed is true.

Each gives some of these figures. `holds`: whether its 95% claim is true, if it printed one.
`covers`: the same for its interval. `stated` and `true`: a probability, and whether the event came
about. `outputs`, `gain` and `gap`: whether another output's interval, that of the gain over a
baseline, and `gap_bound` hold; `bound` is the last in deviations of a replication, and
`bound over gap` is it over the true gap.
`rivals`: whether all comparisons with the best hold; `left` is the share of a list not ruled out.
`agrees`: whether each limit's interval holds its bound just when its probability says so.
The price: `width` and `replications`, over those of a yardstick if there is one, and `loss`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.stats import t as student

import gpovs
from benchmarks.audit import targets
from benchmarks.audit.simulators import OUTPUTS, PATTERNS, STREAMS, Instance
from gpovs.study.result import Result

Figures = dict[str, float]


def _interval(result: Result, truth: float) -> Figures:
    low, high = result.interval
    if not math.isfinite(high - low):
        return {}
    slack = 1e-9 * abs(truth)
    return {"covers": low - slack <= truth <= high + slack, "width": high - low}


def _comparisons(result: Result, merits: np.ndarray, allowed: np.ndarray | bool = True) -> Figures:
    """Whether a best one is among the contenders and every distance lies in its interval."""
    table, slack = result.comparisons.sort_values("alternative"), 1e-6 * np.abs(merits).max()
    behind = merits.max(where=allowed, initial=-np.inf) - merits
    inside = (table.behind_low - slack <= behind) & (behind <= table.behind_high + slack)
    held = inside.all() and table.contender[(behind == 0) & allowed].any()
    return {"rivals": held, "left": table.contender.mean()}


def guarantee(problem: Instance, **options: object) -> Figures:
    """The best leads by `delta` or more, unless all are equal, so only it is a right answer."""
    merits = problem.merits(int(problem.rng.integers(2, 7)))
    if problem.pattern != "equal":
        merits[merits.argmax()] = max(merits.max(), np.sort(merits)[-2] + 0.3)
    problem.rank(merits)
    k, usual = len(merits), np.diff(OUTPUTS[problem.kind].mean(np.array([0, 0.3])))[0]
    delta = min(np.diff(np.sort(problem.sign * problem.means))[-1] or usual, usual)
    aim = {"direction": problem.direction, "delta": delta * (1 - 1e-9), "seed": problem.seed}
    shared = {"common_random_numbers": problem.share > 0}
    result = gpovs.select_best(problem.simulate, range(k), **aim, **shared, **options)
    found = _interval(result, problem.means[result.best]) | {"replications": result.replications}
    found |= _comparisons(result, problem.sign * problem.means)
    if result.guarantee:
        found["holds"] = problem.gap(result.best) == 0
    if not problem.share and problem.kind in ("normal", "unequal", "common 0/1", "rare 0/1"):
        found["plain replications"] = _plain_kn(problem, delta)
    return found


def _plain_kn(problem: Instance, delta: float) -> int:
    """What Kim and Nelson's steps take on the same streams' law, told the variances if 0/1."""
    k, told = len(problem.means), "0/1" in problem.kind
    rate = 2 * 0.05 / (k - 1)

    def one_round() -> list[float]:
        return [problem.sign * problem.simulate(i, problem.rng) for i in range(k)]

    first = np.array([one_round() for _ in range(1 if told else 20)])
    if told:
        noise = problem.means * (1 - problem.means)
        reach = -2 * math.log(rate) * np.add.outer(noise, noise)
    else:
        differences = first[:, :, None] - first[:, None]
        reach = 19 * (rate ** (-2 / 19) - 1) * differences.var(axis=0, ddof=1)
    sums, rounds, alive, spent = first.sum(axis=0), len(first), np.ones(k, bool), first.size
    while True:
        width = (reach / (2 * delta) - delta * rounds / 2).clip(min=0)
        alive &= ~((sums - sums[:, None] > width) & alive).any(axis=1)
        if alive.sum() == 1:
            return spent
        sums, rounds, spent = sums + one_round(), rounds + 1, spent + alive.sum()


def budget(problem: Instance, **options: object) -> Figures:
    k, each = [(4, 30), (10, 16), (24, 9)][problem.seed // 2 % 3]
    problem.rank(problem.merits(k))
    result = gpovs.select_best(
        problem.simulate,
        range(k),
        direction=problem.direction,
        budget=k * each,
        seed=problem.seed,
        **options,
    )
    found = _interval(result, problem.means[result.best]) | {"loss": problem.gap(result.best)}
    if stated := re.search(r"best with probability (?:over |about )?([\d.]*\d)", str(result)):
        found |= {"stated": float(stated[1]), "true": problem.gap(result.best) == 0}
    draws = np.array([[problem.simulate(i, problem.rng) for _ in range(each)] for i in range(k)])
    winner = draws[(problem.sign * draws.mean(axis=1)).argmax()]
    plain = 2 * student.ppf(0.975, each - 1) * winner.std(ddof=1) / each**0.5
    return found | _comparisons(result, problem.sign * problem.means) | {"plain width": plain}


def standard(problem: Instance) -> Figures:
    """The threshold lies among the means, or a fifth of a deviation from them if they are equal."""
    levels = 0.2 + problem.merits(8)
    problem.set_levels(levels)
    level = problem.rng.uniform(levels.min(), levels.max())
    level += 0.2 * problem.sign * (problem.pattern == "equal")
    threshold = float(OUTPUTS[problem.kind].mean(np.array(level)))
    result = gpovs.compare_to_standard(
        problem.simulate, range(8), threshold=threshold, budget=160, seed=problem.seed
    )
    return _verdicts(result, problem.means, threshold, "alternative")


def _verdicts(result: Result, means: np.ndarray, threshold: float, axis: str) -> Figures:
    rows = result.ranking.sort_values(axis)
    right = rows.above.to_numpy() == (means > threshold)
    stated = np.maximum(rows.probability_above, 1 - rows.probability_above).to_numpy()
    found = {"stated": stated.mean(), "true": right.mean(), "loss": (~right).sum()}
    if np.isfinite(rows.high - rows.low).all():
        slack = 1e-9 * np.abs(means)
        found["covers"] = ((rows.low - slack <= means) & (means <= rows.high + slack)).mean()
    sure = stated >= 0.95
    return found | ({"holds": right[sure].mean(), "weight": sure.sum()} if sure.any() else {})


def robust(problem: Instance) -> Figures:
    """Five alternatives under three scenarios, which lie up to half a deviation apart."""
    merits = problem.merits(5)[:, None] + problem.rng.uniform(0, 0.5, 3)
    problem.rank(merits.ravel())
    worst = (problem.sign * problem.means).reshape(5, 3).min(axis=1)
    result = gpovs.select_robust(
        lambda x, scenario, rng: problem.simulate(3 * x + scenario, rng),
        range(5),
        range(3),
        direction=problem.direction,
        budget=120,
        seed=problem.seed,
    )
    loss = worst.max() - worst[result.best]
    found = _interval(result, problem.sign * worst[result.best]) | {"loss": loss}
    return found | _comparisons(result, worst)


def root(problem: Instance) -> Figures:
    """The mean moves as far as the pattern's means lie apart. With no rise there is no root."""
    problem.set_levels(np.zeros(1))
    rise, place = {"equal": 0, "close": 0.3}.get(problem.pattern, 2), problem.rng.uniform(0.1, 0.9)
    power = 4 if problem.pattern == "stands out" else 1

    def mean(x: float) -> float:
        along = x if problem.seed // 2 % 2 else 1 - x
        return float(OUTPUTS[problem.kind].mean(np.array(0.2 + rise * along**power)))

    aside = OUTPUTS[problem.kind].mean(np.array(0.2 + 0.2 * problem.sign))
    result = gpovs.find_root(
        lambda x, rng: problem.draw(mean(x), 0, rng),
        (0.0, 1.0),
        target=mean(place) if rise else float(aside),
        budget=1000,
        seed=problem.seed,
    )
    if not rise:
        return {"holds": True} if not result.found else {}
    return {"holds": result.found} | (_interval(result, place) if result.found else {})


def lattice(problem: Instance) -> Figures:
    """A hill on 12 x 12 points, as high as the pattern's means lie apart."""
    a, b = np.divmod(np.arange(144), 12) - problem.rng.uniform(2, 9, (2, 1))
    height = {"equal": 0, "close": 0.3, "spread": 2, "stands out": 1.5}[problem.pattern]
    problem.rank(height * np.exp(-(a**2 + b**2) / (8 if problem.pattern == "stands out" else 50)))
    problem.shapes = (
        np.resize(np.linspace(0, 1, 144), 999) if problem.kind == "unequal" else problem.shapes
    )
    space = gpovs.Lattice({"a": (0, 11), "b": (0, 11)})
    study = gpovs.Study(space, direction=problem.direction, seed=problem.seed)
    result = study.run(lambda x, rng: problem.simulate(12 * x["a"] + x["b"], rng), budget=50)
    best = 12 * result.best["a"] + result.best["b"]
    return _interval(result, problem.means[best]) | {"loss": problem.gap(best)}


def _staffing(problem: Instance) -> tuple[gpovs.Lattice, float]:
    """Twenty levels of staff with falling returns, and a bound that some of them meet."""
    rise = 0.6 if problem.pattern == "close" else 2
    problem.rank(rise * (1 - (1 - np.linspace(0, 1, 20)) ** 2))
    bound = np.interp(problem.rng.uniform(5, 12), range(20), problem.means)
    return gpovs.Lattice({"agents": (0, 19)}), float(bound)


def region(problem: Instance) -> Figures:
    """Comparison with a standard, on a lattice."""
    space, bound = _staffing(problem)
    result = gpovs.compare_to_standard(
        lambda x, rng: problem.simulate(x["agents"], rng),
        space,
        threshold=bound,
        budget=60,
        seed=problem.seed,
    )
    return _verdicts(result, problem.means, bound, "agents")


def limit(problem: Instance) -> Figures:
    """The fewest agents whose output meets a limit: a floor if it rises, or else a cap.

    A probability is printed even where no answer is assured. `assured` is the truth where one is.
    """
    space, bound = _staffing(problem)
    result = gpovs.minimize(
        lambda x, rng: {"y": problem.simulate(x["agents"], rng)},
        space,
        objective=lambda x: x["agents"],
        subject_to=f"y {'>=' if problem.sign > 0 else '<='} {bound}",
        budget=60,
        seed=problem.seed,
    )
    meets, agents = problem.sign * (problem.means - bound) >= 0, result.best["agents"]
    found = {"stated": result.probability_feasible, "true": meets[agents]}
    assured = {"assured": meets[agents], "loss": agents - meets.argmax()} if result.feasible else {}
    return found | {"feasible": result.feasible} | assured


def planned(problem: Instance, *, listed: bool) -> Figures:
    """The other outputs, the gain over a baseline and the gap's bound; in half, under a limit.

    The second output has the same law, and gets better from one end of the decisions to the other.
    """
    size = 10 if listed else 64
    a, b = np.divmod(np.arange(size), 8) - problem.rng.uniform(1, 6, (2, 1))
    height = {"close": 0.3, "spread": 2, "stands out": 1.5}[problem.pattern]
    hill = height * np.exp(-(a**2 + b**2) / (4 if problem.pattern == "stands out" else 25))
    problem.rank(problem.merits(size) if listed else hill)
    problem.shapes = problem.shapes if listed else np.resize(np.linspace(0, 1, size), 999)
    other = Instance(problem.kind, problem.pattern, "own", problem.seed + 1)
    other.rank(np.linspace(0, 2, size) if listed else (a + b - (a + b).min()) / 7)
    other.share, other.shapes = problem.share, problem.shapes
    bound, limited = float(np.quantile(other.means, 0.5 - 0.2 * other.sign)), problem.seed // 2 % 2
    space = range(size) if listed else gpovs.Lattice({"a": (0, 7), "b": (0, 7)})
    decisions = list(space)

    def simulate(x: object, rng: np.random.Generator) -> Figures:
        first, second = rng.spawn(2)
        index = decisions.index(x)
        return {"y": problem.simulate(index, first), "z": other.simulate(index, second)}

    today = int(problem.rng.integers(size))
    result = gpovs.Study(
        space,
        direction=problem.direction,
        output="y",
        subject_to=f"z {'>=' if other.sign > 0 else '<='} {bound}" if limited else None,
        baseline=decisions[today],
        seed=problem.seed,
    ).run(simulate, budget=150 if listed else 50)
    best, merits = decisions.index(result.best), problem.sign * problem.means
    allowed = other.sign * (other.means - bound) >= 0 if limited else np.ones(size, bool)
    _, low, high = result.outputs.loc["z"]
    (least, most), slack = result.improvement.interval, 1e-6 * np.abs(merits).max()
    deviation = np.std([problem.simulate(best, problem.rng) for _ in range(400)])
    found = {
        "outputs": low - slack <= other.means[best] <= high + slack,
        "gain": least - slack <= merits[best] - merits[today] <= most + slack,
        "gap": merits[allowed].max() - merits[best] <= result.gap_bound + slack,
        "bound": result.gap_bound / deviation if deviation > slack else math.nan,
    }
    found |= _comparisons(result, merits, allowed) if listed else {}
    return found | (
        {"stated": result.probability_feasible, "true": allowed[best]} if limited else {}
    )


def many_axes(problem: Instance, *, axes: int, budget: int) -> Figures:
    """The claims of `planned` on a hill with many axes of eight levels; in half, under a limit.

    The limited output follows a weighted sum of the levels, and the hill's top fails its limit.
    """
    rng, limited = problem.rng, problem.seed // 2 % 2
    tops, weights = rng.uniform(1, 5, (axes, 1)), rng.integers(1, 4, axes)
    falls = rng.uniform(0.3, 1.7, (axes, 1)) * (np.arange(8) - tops) ** 2 / (8 * axes)
    height, need = {"close": 1.5, "spread": 6}[problem.pattern], math.ceil(3.7 * weights.sum())
    mean_at = OUTPUTS[problem.kind].mean
    problem.set_levels(np.zeros(999))
    other = Instance(problem.kind, problem.pattern, "own", problem.seed + 1)
    other.share, other.shapes = problem.share, problem.shapes

    def first_mean(fall: float) -> float:
        merit = height * math.exp(-fall)
        return float(mean_at(np.array(merit if problem.sign > 0 else height - merit)))

    def second_mean(total: float) -> float:
        share = total / (7 * weights.sum())
        return float(mean_at(np.array(4 * (share if other.sign > 0 else 1 - share))))

    def means(x: dict[str, int]) -> tuple[float, float]:
        levels = np.array(list(x.values()))
        return first_mean(falls[range(axes), levels].sum()), second_mean(weights @ levels)

    def simulate(x: dict[str, int], rng: np.random.Generator) -> Figures:
        index, (y, z), streams = hash(tuple(x.values())) % 997, means(x), rng.spawn(2)
        return {"y": problem.draw(y, index, streams[0]), "z": other.draw(z, index, streams[1])}

    space, bound = gpovs.Lattice({f"x{i}": (0, 7) for i in range(axes)}), second_mean(need - 0.5)
    today = space.decode(rng.integers(8, size=axes))
    result = gpovs.Study(
        space,
        direction=problem.direction,
        output="y",
        subject_to=f"z {'>=' if other.sign > 0 else '<='} {bound}" if limited else None,
        baseline=today,
        seed=problem.seed,
    ).run(simulate, budget=budget)
    (y, z), best = means(result.best), first_mean(_least_fall(falls, weights, need * limited))
    gap, slack = problem.sign * (best - y), 1e-6 * abs(best)
    (_, low, high), (least, most) = result.outputs.loc["z"], result.improvement.interval
    deviation = np.std([simulate(result.best, each)["y"] for each in rng.spawn(100)])
    found = _interval(result, y) | {
        "outputs": low - slack <= z <= high + slack,
        "gain": least - slack <= problem.sign * (y - means(today)[0]) <= most + slack,
        "gap": gap <= result.gap_bound + slack,
        "bound": result.gap_bound / deviation if deviation > slack else math.nan,
        "bound over gap": result.gap_bound / gap if gap > slack else math.nan,
    }
    meets = other.sign * (z - bound) >= 0
    found |= {"stated": result.probability_feasible, "true": meets} if limited else {}
    return found | ({"assured": meets} if limited and result.feasible else {})


def _least_fall(falls: np.ndarray, weights: np.ndarray, need: int) -> float:
    """min Σᵢ falls[i, xᵢ] where weights·x ≥ need, by dynamic programming over what is needed."""
    least, needs = np.append(0.0, np.full(need, np.inf)), np.arange(need + 1)
    for fall, weight in zip(falls, weights, strict=True):
        rest = (needs - weight * np.arange(len(fall))[:, None]).clip(min=0)
        least = (fall[:, None] + least[rest]).min(axis=0)
    return float(least[need])


@dataclass(frozen=True)
class Claim:
    """A kind of study, the runs that a cell gets, and the cells that apply to it."""

    run: Callable[[Instance], Figures]
    runs: int
    patterns: tuple[str, ...] = tuple(PATTERNS)
    streams: tuple[str, ...] = ("own",)
    outputs: tuple[str, ...] = tuple(OUTPUTS)


_UNEQUAL = ("close", "spread", "stands out")
# Only guarantees, lattices and baselines put different decisions on one stream.
CLAIMS = {
    "guarantee": Claim(guarantee, 60, streams=tuple(STREAMS)),
    "budget": Claim(budget, 120),
    "standard": Claim(standard, 50),
    "robust": Claim(robust, 40),
    "root": Claim(root, 80),
    "lattice": Claim(lattice, 12, streams=("own", "partly shared")),
    "limit": Claim(limit, 30, patterns=("close", "spread")),
    "region": Claim(region, 16, patterns=("close", "spread")),
    "plan": Claim(partial(planned, listed=False), 8, _UNEQUAL, ("partly shared",)),
    "menu": Claim(partial(planned, listed=True), 16, _UNEQUAL, ("partly shared",)),
    **{
        f"{axes} axes": Claim(
            partial(many_axes, axes=axes, budget=budget), 4, ("close", "spread"), ("partly shared",)
        )
        for axes, budget in [(6, 80), (12, 100), (50, 150)]
    },
    **{
        f"targets {where}": Claim(run, runs, ("spread",), ("partly shared",), targets.KINDS)
        for where, run, runs in [
            ("listed", targets.on_a_list, 40),
            ("on a lattice", targets.on_a_lattice, 40),
            ("hourly", targets.by_the_hour, 8),
        ]
    },
    "ratio objective": Claim(
        targets.as_an_objective, 20, ("spread",), ("partly shared",), targets.KINDS[:2]
    ),
}
