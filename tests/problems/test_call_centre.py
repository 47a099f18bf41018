from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import poisson

from gpovs.errors import InputError
from gpovs.problems.call_centre import CallCentre, Exponential, Shift
from gpovs.problems.call_centre_chain import mean_cost
from gpovs.problems.call_queue import handle

CALLS_PER_HOUR = 60


class ErlangA(NamedTuple):
    abandonment: float
    mean_wait: float
    service_level: float


def erlang_a(agents, arrival=CALLS_PER_HOUR / 60, service=1 / 6, impatience=1 / 4, prompt=1 / 3):
    """The stationary M/M/c+M queue, from the wait V of a caller who would never hang up.

    V has an atom at 0 of weight 1 / ErlangB(c - 1), and density λ·exp(λ(1 - exp(-θv))/θ - cμv).
    """

    def density(v):
        return arrival * np.exp(-arrival * np.expm1(-impatience * v) / impatience - capacity * v)

    def answered_within(limit):
        return (atom + quad(lambda v: density(v) * np.exp(-impatience * v), 0, limit)[0]) / total

    capacity = agents * service
    atom = poisson.cdf(agents - 1, arrival / service) / poisson.pmf(agents - 1, arrival / service)
    total = atom + quad(density, 0, np.inf)[0]
    abandonment = 1 - answered_within(np.inf)
    return ErlangA(abandonment, abandonment / impatience, answered_within(prompt))


def steady_centre(hours, **parameters):
    return CallCentre(
        calls_per_hour=(CALLS_PER_HOUR,) * hours, shifts=(Shift("all", range(hours)),), **parameters
    )


@pytest.mark.parametrize("agents", [3, 6, 9])
def test_a_stationary_queue_matches_erlang_a(agents, rng, assert_mean):
    calls = steady_centre(hours=1000).draw_calls(rng)
    handle(calls, [(0, agents)])
    outcomes = [(call.abandoned, call.waited, call.first_wait <= 1 / 3) for call in calls]
    # The queue forgets in minutes, so batches of 25 hours are all but independent.
    batches = [batch.mean(axis=0) for batch in np.array_split(np.array(outcomes[500:]), 40)]
    for batch_means, expected in zip(np.transpose(batches), erlang_a(agents), strict=True):
        assert_mean(batch_means, expected)


def test_a_long_steady_day_reports_the_erlang_a_outputs(rng, assert_mean):
    hours, expected = 100, erlang_a(agents=6)  # Long enough to swamp the empty start.
    days = [steady_centre(hours).simulate({"all": 6}, rng) for _ in range(20)]
    assert_mean([day["service_level"] for day in days], expected.service_level)
    assert_mean([day["abandoned"] / (hours * CALLS_PER_HOUR) for day in days], expected.abandonment)


@pytest.mark.parametrize("agents", [3, 6, 9])
def test_in_the_chain_one_more_steady_hour_costs_what_erlang_a_says(agents):
    shorter, longer = (mean_cost(steady_centre(hours), {"all": agents}) for hours in (10, 11))
    queue = erlang_a(agents)
    expected = 20 * agents + CALLS_PER_HOUR * (queue.mean_wait + 8 * queue.abandonment)
    assert longer - shorter == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("plan", [(1, 1, 1), (20, 1, 3), (2, 20, 2)])
def test_a_day_agrees_with_the_chain(plan, rng, assert_mean):
    centre, x = CallCentre(), dict(zip(("early", "middle", "late"), plan, strict=True))
    assert_mean([centre.simulate(x, rng)["cost"] for _ in range(100)], mean_cost(centre, x))


def test_the_chain_follows_the_rules_for_shift_ends_and_closing(rng, assert_mean):
    # Nobody waits in the first hour and nobody calls later, so only those rules cost anything.
    centre = CallCentre(
        calls_per_hour=(30, 0),
        shifts=(Shift("rush", range(1)), Shift("all", range(2))),
        service_times=Exponential(40),
        mean_patience=100,
        hourly_wage=0,
    )
    x = {"rush": 40, "all": 2}
    assert_mean([centre.simulate(x, rng)["cost"] for _ in range(3000)], mean_cost(centre, x))


def test_wages_cover_six_hours_for_each_agent(rng):
    assert CallCentre().simulate({"early": 3, "middle": 4, "late": 5}, rng)["wages"] == 12 * 6 * 20


def six_minutes(rng, size):
    return np.full(size, 6.0)


def test_another_service_sampler_meets_the_same_callers():
    usual = CallCentre().draw_calls(np.random.default_rng(0))
    fixed = CallCentre(service_times=six_minutes).draw_calls(np.random.default_rng(0))
    assert {call.work for call in fixed} == {6.0}
    assert [(c.arrival, c.patience) for c in fixed] == [(c.arrival, c.patience) for c in usual]


def test_the_chain_refuses_service_times_that_are_not_exponential():
    with pytest.raises(InputError, match="only with Exponential"):
        mean_cost(CallCentre(service_times=six_minutes), {"early": 5, "middle": 5, "late": 5})


def test_somebody_must_stay_to_clear_the_queue(rng):
    with pytest.raises(InputError, match="Staff the last hour"):
        CallCentre().simulate({"early": 5, "middle": 5, "late": 0}, rng)


def test_a_day_without_calls_costs_only_wages(rng):
    day = CallCentre(calls_per_hour=(0,)).simulate({"early": 1, "middle": 1, "late": 1}, rng)
    assert day == {"cost": 20, "wages": 20, "service_level": 1, "abandoned": 0}
