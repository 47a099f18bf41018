"""Long lists. The tests of cost count calls and decisions, never seconds."""

import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import betabinom, norm

import gpovs
from gpovs.models import BetaBernoulli, IndependentNormal
from gpovs.policies import BIZ, KN, KnowledgeGradient
from gpovs.policies.long_lists import Stage
from gpovs.policies.rivals import Rivals
from gpovs.policies.selection import feasibility, kim_nelson, mciz
from gpovs.spaces.alternatives import Alternatives
from gpovs.study.learning.stale_data import DISAGREES


def normal(means, deviation=1.0):
    return lambda x, rng, size: rng.normal(means[x], deviation, size)


def select(simulate, k, **options):
    options = {"direction": "maximize", "seed": 0, "vectorized": True} | options
    return gpovs.select_best(simulate, range(k), **options)


def calls_of(monkeypatch, owner, name):
    """A list that gets the arguments of each call."""
    calls, original = [], getattr(owner, name)

    def counting(*arguments):
        calls.append(arguments)
        return original(*arguments)

    monkeypatch.setattr(owner, name, counting)
    return calls


@pytest.mark.parametrize("shared", [False, True])
def test_a_vectorized_first_stage_is_one_call_for_each_alternative(shared):
    sizes = Counter()

    def simulate(x, rng, size):
        sizes[size] += 1
        return 10 * x + rng.normal(size=(30, size))[x]

    assert select(simulate, 30, delta=1, common_random_numbers=shared).best == 29
    assert sizes == {20: 30}


def test_comparisons_pass_over_the_list_a_fixed_number_of_times(monkeypatch):
    passes, counts = calls_of(monkeypatch, Rivals, "_ends"), []
    for k in (300, 1200):
        table = select(normal(np.zeros(k)), k, budget=5 * k).comparisons
        assert table.contender.mean() > 0.9
        counts.append(len(passes))
        passes.clear()
    assert counts[0] == counts[1]


def test_comparisons_in_a_long_list_are_those_from_every_pair():
    rng = np.random.default_rng(0)
    middle, half = rng.normal(size=400), rng.uniform(0.1, 2, 400)
    rivals = Rivals(torch.zeros(400, 1), middle - half, middle + half)
    lead, reach = middle[:, None] - middle, np.hypot(half[:, None], half) * (1 - np.eye(400))
    contending = (lead + reach >= 0).all(axis=1)
    assert (rivals.contending == contending).all()
    assert rivals.distances[0] == pytest.approx((lead - reach)[contending].min(0).clip(min=0))
    assert rivals.distances[1] == pytest.approx((lead + reach)[contending].max(0).clip(min=0))


def test_the_number_of_decisions_does_not_grow_with_the_list(monkeypatch):
    decisions, counts = calls_of(monkeypatch, KnowledgeGradient, "allocate"), []
    for k in (250, 2500):
        select(normal(np.random.default_rng(0).normal(size=k)), k, budget=4 * k, variance=1)
        counts.append(len(decisions))
        decisions.clear()
    assert counts[1] < 1.1 * counts[0] < 200


def test_a_stage_takes_blocks_from_the_highest_score_down():
    counts = torch.full((400,), 5.0).double()
    counts[:3] = torch.tensor([905.0, 19, 91])
    stage = Stage.after(counts, torch.full((400,), 5.0), 0.5)
    # The stage is 4% of 1,000. A block is half a count, and at most a quarter of the stage.
    assert (stage.size.item(), stage.blocks[:4].tolist()) == (40, [10, 9, 10, 2])
    scores, wanted = -torch.arange(400.0), torch.arange(400) != 2
    assert stage.filled(scores, wanted, counts).tolist() == [10, 9, 0, *[2] * 9, *[0] * 388]
    # That stopped at a thirty-second of the list, and this stops at the size.
    assert Stage(torch.tensor([20]), stage.blocks).filled(scores, wanted, counts).sum() == 21


def test_a_block_is_valued_by_its_knowledge_gradient_for_each_replication(monkeypatch):
    filled, means = calls_of(monkeypatch, Stage, "filled"), np.linspace(0, 1, 201)
    result = select(normal(means), 201, budget=1500, model=IndependentNormal(201, noise=1))
    stage, scores, _, counts = filled[-1]
    n, blocks = counts.numpy(), stage.blocks.numpy()
    seen = result.history[: int(n.sum())].groupby("alternative").value.mean().to_numpy()
    deviations = np.sqrt(1 / n - 1 / (n + blocks))
    z = np.maximum(seen.max() - seen, np.diff(np.sort(seen))[-1]) / deviations
    assert blocks.max() > 5
    expected = deviations * (norm.pdf(z) - z * norm.sf(z)) / blocks
    assert scores.exp().numpy() == pytest.approx(expected, rel=1e-6, abs=1e-30)


def test_bernoulli_blocks_may_differ_in_size():
    a, b, sizes = np.array([2.0, 5, 1]), np.array([3.0, 4, 1]), np.array([7, 1, 7])
    gains = BetaBernoulli(3, a=a, b=b).log_gain(
        torch.full((3,), 0.52).double(), torch.tensor(sizes)
    )
    for gain, (ones, zeros, n) in zip(gains.exp(), zip(a, b, sizes, strict=True), strict=True):
        wins = np.arange(n + 1)
        after = np.maximum((ones + wins) / (ones + zeros + n), 0.52)
        now = max(ones / (ones + zeros), 0.52)
        assert gain.item() == pytest.approx(after @ betabinom.pmf(wins, n, ones, zeros) - now)


def test_stages_lose_less_than_equal_allocation():
    prior = IndependentNormal(400, variance=0.1, noise=1)
    table = gpovs.evaluate(["kg", "equal"], prior, budget=4000, runs=120)
    (staged, equal), errors = table.opportunity_cost, table.opportunity_cost_se
    assert staged + 3 * math.hypot(*errors) < equal


def test_a_study_that_is_stopped_within_a_stage_goes_on_as_if_uninterrupted():
    def history(*budgets):
        study = gpovs.Study(range(800), direction="maximize", variance=1, seed=0)
        for budget in budgets:
            result = study.run(lambda x, rng: rng.normal(x / 800), budget=budget)
        return result.history

    pd.testing.assert_frame_equal(history(810, 840), history(840))


def test_workers_that_await_a_long_pilot_do_not_get_a_whole_further_round():
    with ThreadPoolExecutor(3) as threads:
        means = np.arange(1000.0)
        result = select(normal(means), 1000, budget=2000, variance=1, executor=threads)
    assert (result.ranking.sample_count == 1).sum() > 500


@pytest.mark.parametrize("spread", [0.2, 1])
def test_the_winners_curse_in_earlier_runs_is_no_disagreement(spread):
    rng = np.random.default_rng(2)
    means = rng.normal(0, spread, 4000)
    rows = np.arange(4000).repeat(5)
    data = pd.DataFrame({"alternative": rows, "value": rng.normal(means[rows])})
    assert DISAGREES not in select(normal(means), 4000, budget=200, data=data, seed=2).notes
    assert DISAGREES in select(normal(means + 2), 4000, budget=200, data=data).notes


def test_a_label_is_found_without_comparing_it_with_the_whole_list():
    comparisons = []

    class Label(str):
        __hash__ = str.__hash__

        def __eq__(self, other):
            comparisons.append(other)
            return str.__eq__(self, other)

    space = Alternatives([Label(i) for i in range(1000)])
    comparisons.clear()
    assert space.encode("999") == (999,)
    assert len(comparisons) < 5


@pytest.fixture
def few_pairs(monkeypatch):
    """KN treats every list as it does one of thousands."""
    monkeypatch.setattr(kim_nelson, "_MOST_COMPARED_IN_PAIRS", 1)
    monkeypatch.setattr(kim_nelson, "_LEADERS", 2)


def test_kn_on_thousands_computes_no_table_of_pairs(monkeypatch):
    tables = calls_of(monkeypatch, kim_nelson, "least_pair_variances")
    screenings = calls_of(monkeypatch, kim_nelson, "screen_estimated")
    policy = KN(delta=1, confidence=0.9)
    table = gpovs.evaluate({"": policy}, np.arange(2001.0), variance=1, runs=2)
    assert table.pcs[0] == 1
    study = gpovs.Study(range(2001), direction="maximize", policy=policy, seed=0)
    study.run(normal(100 * np.arange(2001.0)), budget=20 * 2001 + 1, vectorized=True)
    *_, slope, _, leaders = screenings[0]
    # Paulson's bound on the chance of losing to one rival, averaged over S² ~ χ²₁₉/19.
    assert (1 + 2 * slope / 19) ** -9.5 == pytest.approx(0.1 / 2000)
    assert (leaders, tables) == (200, [])


def test_kn_against_the_leaders_alone_keeps_its_confidence(few_pairs):
    pair = KN(delta=1, confidence=0.8, first_stage=10), IndependentNormal(5)
    table = gpovs.evaluate({"": pair}, [0, 0, 0, 0, 1], variance=25, runs=1000)
    assert table.pcs[0] > 0.8 + 2 * table.pcs_se[0]


def test_kn_on_thousands_screens_at_growing_intervals(few_pairs, monkeypatch):
    screenings = calls_of(monkeypatch, kim_nelson, "screen_estimated")
    select(normal([0, 0], 30), 2, policy=KN(delta=1, confidence=0.95), budget=600)
    rounds = sorted({round(2 * each[5].item()) for each in screenings})
    assert np.diff(rounds)[:-1].tolist() == [max(1, each // 50) for each in rounds[:-2]]
    assert rounds[-1] > 290


def test_kn_remembers_the_first_stage_of_its_survivors_alone(monkeypatch):
    screenings, means = calls_of(monkeypatch, KN, "_screen"), [0, 0, -50, 0, -50]
    result = select(normal(means, 3), 5, policy=KN(delta=1, confidence=0.95), budget=112)
    memory = screenings[-1][2]
    first = result.history.groupby("alternative").value.apply(lambda y: y[:20].var())
    assert memory.centred.shape == (3, 20)
    variances = memory.all_centred().square().sum(dim=-1).numpy()
    assert variances == pytest.approx(first.to_numpy() * [1, 1, 0, 1, 0])


def test_biz_drops_in_one_sort_what_it_would_drop_one_at_a_time(monkeypatch):
    sorts, drops = (
        calls_of(monkeypatch, mciz, "_lowest_in_turn"),
        calls_of(monkeypatch, BIZ, "_drop"),
    )
    select(normal(np.linspace(0, 2, 300)), 300, delta=0.3, variance=1, budget=300 * 25)
    policy, model, alive, target = drops[0]
    assert len(sorts) <= 2 * len(drops)
    found, raised, _ = policy._drop(model, alive, target)
    odds, target = dict(enumerate(np.exp(0.3 * 25 * model.observations.means.numpy()))), 0.95
    while (q := min(odds.values()) / sum(odds.values())) <= 1 - 0.95 ** (1 / 299):
        del odds[min(odds, key=odds.get)]
        target /= 1 - q
    assert 10 < len(odds) < 200
    assert (found.nonzero()[:, 0].tolist(), raised.item()) == (list(odds), pytest.approx(target))


def test_under_a_limit_a_long_list_is_simulated_around_the_best_feasible():
    def simulate(x, rng, size):
        return {"gain": rng.normal(x, 3, size), "load": rng.normal(x, 3, size)}

    result = select(simulate, 201, objective="gain", subject_to="load <= 120.5", budget=1250)
    further = result.history.alternative[5 * 201 :]
    assert result.best in (119, 120)
    assert further.between(114, 126).mean() > 0.9


def test_a_guarantee_under_limits_checks_many_at_once_and_none_twice(monkeypatch):
    checks = calls_of(monkeypatch, feasibility, "check_mean")
    decisions = calls_of(monkeypatch, feasibility.FeasibleBest, "propose")

    def simulate(x, rng, size):
        return {"late": np.arange(size) % 20 < (19 if x["rank"] > 140 else 1)}

    options = {"objective": "rank", "subject_to": "late <= 0.5", "tolerance": 0.3}
    designs = pd.DataFrame({"rank": range(210)})
    result = gpovs.select_best(simulate, designs, direction="maximize", vectorized=True, **options)
    assert result.best == {"rank": 140}
    assert "outcomes of 0 or 1" in result.guarantee
    assert len(decisions) < 20
    assert len(checks) == 210 - 140
