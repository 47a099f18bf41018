"""Penalties up to the largest float, and outcomes of any scale."""

import sys

import numpy as np
import pandas as pd
import pytest

import gpovs
from tests.effort import in_audit

HUGE = sys.float_info.max
LINE = gpovs.Lattice({"a": (1, 9)})


def cost(a, rng):
    return 3 * (a - 5) ** 2 + rng.normal(10)


def penalised(penalty, up_to=2):
    return lambda a, rng: penalty if a <= up_to else cost(a, rng)


def select(simulate, **options):
    options = {"direction": "minimize", "seed": 0, "budget": 50} | options
    return gpovs.select_best(simulate, range(1, 8), **options)


def search(simulate, **options):
    return gpovs.minimize(lambda x, rng: simulate(x["a"], rng), LINE, budget=14, seed=0, **options)


def assert_right(result, best=5, truth=10):
    low, high = result.interval
    assert result.best == best
    assert 0.5 * truth < low < high < 1.5 * truth


@pytest.mark.parametrize("up_to", [2, 4])
@pytest.mark.parametrize("penalty", [1e20, 1e99, HUGE, *in_audit(1e50, 1e300)])
def test_a_penalty_does_no_harm_in_a_list(penalty, up_to):
    result = select(penalised(penalty, up_to))
    assert_right(result)
    assert result.history["value"].max() == penalty
    assert any("over 1e+60" in note for note in result.notes) == (penalty > 1e60)


def test_nor_when_it_is_the_least_float_and_high_is_good():
    result = select(lambda a, rng: 20 - penalised(HUGE)(a, rng), direction="maximize")
    assert_right(result)


def test_nor_on_a_lattice():
    assert_right(search(penalised(HUGE)), {"a": 5})


def test_a_guarantee_ends_as_it_does_with_a_modest_penalty():
    modest, huge = (select(penalised(p), delta=2, budget=10_000) for p in (1e10, HUGE))
    assert huge.guarantee
    assert (huge.best, huge.replications) == (5, modest.replications)


@pytest.mark.parametrize("up_to", [2, 4])
@pytest.mark.parametrize("penalty", [HUGE, *in_audit(1e20)])
def test_a_penalty_spoils_neither_a_limit_nor_a_ratio(penalty, up_to):
    def simulate(a, rng):
        return {"y": penalised(penalty, up_to)(a, rng), "n": rng.normal(1, 0.01), "z": 10.0 - a}

    # Only 5 meets the first limit, and later ones are better but for that.
    assert select(simulate, output="z", subject_to="y <= 11.5").best == 5
    assert_right(select(simulate, output="y", subject_to="n <= 2"))
    assert_right(select(simulate, objective="y / n"))


@pytest.mark.parametrize("run", [select, search])
def test_units_change_nothing_over_a_hundred_orders(run):
    usual = run(cost)
    for scale in (1e-48, 1e47):
        result = run(lambda a, rng, scale=scale: scale * cost(a, rng))
        assert result.best == usual.best
        assert np.divide(result.interval, scale) == pytest.approx(usual.interval, rel=1e-3)


@pytest.mark.rough
@pytest.mark.parametrize("run", [select, search])
@pytest.mark.parametrize("scale", [1e-300, 1e-160, 1e-55, 1e55, 1e160, 1e300])
def test_any_other_scale_is_refused(run, scale):
    with pytest.raises(gpovs.GpovsError, match=f"too {'small' if scale < 1 else 'large'} to model"):
        run(lambda a, rng: scale * cost(a, rng))


def test_it_is_refused_early_and_the_stored_results_can_be_rescaled(tmp_path):
    def simulate(a, rng):
        return 1e-200 * cost(a, rng)

    with pytest.raises(gpovs.GpovsError, match="too small") as caught:
        select(simulate, budget=1000, storage=tmp_path / "run.db")
    assert len(caught.value.study.history) < 50
    assert_right(select(simulate, objective="1e200*value", storage=tmp_path / "run.db"))


def test_a_limited_output_is_judged_beside_its_bound():
    def simulate(a, rng):
        return {"y": cost(a, rng), "risk": 1e-200 * rng.uniform(1, 2)}

    assert select(simulate, output="y", subject_to="risk <= 0.01").feasible
    with pytest.raises(gpovs.GpovsError, match=r"risk .* too small"):
        select(simulate, output="y", subject_to="risk <= 1e-200")


def test_an_answer_that_rests_on_a_huge_result_is_refused():
    with pytest.raises(gpovs.GpovsError, match="Even at the best decision"):
        select(penalised(-HUGE))


def test_tiny_outcomes_beside_a_penalty_get_a_note():
    result = select(lambda a, rng: 1.0 if a < 2 else 1e-160 * cost(a, rng))
    assert any("all count alike" in note for note in result.notes)


@pytest.mark.parametrize("penalty", [1e10, HUGE])
def test_a_penalty_is_refused_where_all_results_are_fitted_together(penalty):
    simulate, options = penalised(penalty), {"budget": 40, "seed": 0}
    with pytest.raises(gpovs.GpovsError, match="Return NaN"):
        gpovs.select_robust(
            lambda a, _, rng: simulate(a, rng),
            [1, 4, 5],
            ["dry", "wet"],
            direction="minimize",
            **options,
        )
    with pytest.raises(gpovs.GpovsError, match="Return NaN"):
        gpovs.compare_to_standard(
            lambda x, rng: simulate(x["a"], rng), LINE, threshold=12, **options
        )


def test_a_list_is_compared_with_a_standard_despite_a_penalty():
    result = gpovs.compare_to_standard(
        penalised(HUGE), [1, 4, 5], threshold=11.5, budget=30, seed=0
    )
    assert list(result.above) == [1, 4]


def table_of(simulate):
    rng = np.random.default_rng(0)
    rows = [(a, simulate(a, rng)) for a in range(1, 8) for _ in range(3)]
    return pd.DataFrame(rows, columns=["a", "value"])


def test_tables_and_models_refuse_what_they_cannot_fit():
    tiny = table_of(lambda a, rng: 1e-200 * cost(a, rng))
    for make in (
        lambda: gpovs.fit(tiny),
        lambda: search(cost, data=tiny),
        lambda: gpovs.models.LatticeGP(tiny[["a"]].to_numpy(), tiny["value"].to_numpy()),
    ):
        with pytest.raises(gpovs.GpovsError, match="too small to model"):
            make()
    with pytest.raises(gpovs.GpovsError, match="dwarfs the rest"):
        gpovs.fit(table_of(penalised(1e10)))


def test_a_penalty_in_data_does_no_harm_in_a_list():
    data = table_of(lambda a, rng: penalised(1e99 * rng.uniform(1, 2))(a, rng))
    assert_right(select(penalised(1e99), data=data.rename(columns={"a": "alternative"})))
