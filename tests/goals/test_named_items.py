"""An objective may pick an output's item by name, as a limit may."""

import pandas as pd
import pytest

import gpovs

pytestmark = pytest.mark.rough

SPACE = gpovs.Lattice({"x": (0, 5)})


def simulate(x, rng):
    items = [("m", 1 + rng.random()), ("e", (x["x"] - 3) ** 2 + rng.random())]
    # The first result fixes the positions, whatever order the later ones come in.
    simulate.calls += 1
    return {"v": 1 + rng.random(), "l": dict(items if simulate.calls % 2 else items[::-1])}


def run(function, **options):
    simulate.calls = 0
    return function(simulate, SPACE, budget=11, seed=0, **options)


@pytest.mark.parametrize("objective", ["v + l[{}]", "x + l[{}] / v"])
def test_a_name_gives_the_study_that_its_position_gives(objective, tmp_path):
    named = run(gpovs.minimize, objective=objective.format("'e'"), storage=tmp_path / "run.db")
    placed = run(gpovs.minimize, objective=objective.format(1))
    pd.testing.assert_frame_equal(named.history, placed.history)
    assert (named.best, named.mean) == (placed.best, placed.mean)
    assert gpovs.Study.load(tmp_path / "run.db").result().mean == named.mean
    gpovs.save_model(named.model, tmp_path / "model.json")
    means = [
        m.posterior(SPACE.points()).mean
        for m in (gpovs.load_model(tmp_path / "model.json"), named.model)
    ]
    assert means[0].allclose(means[1])


def test_a_trade_off_takes_a_name_too():
    named, placed = (run(gpovs.tradeoff, minimize=["x", f"l[{item}]"]) for item in ("'e'", 1))
    assert (named.frontier.to_numpy() == placed.frontier.to_numpy()).all()


@pytest.mark.parametrize(
    ("items", "cause"),
    [({"evening": 1, "m": 2}, "item 'e' of l.*evening"), ([1, 2], "have no names.*by position")],
)
def test_a_name_that_the_output_lacks_is_explained(items, cause):
    with pytest.raises(gpovs.GpovsError, match=cause):
        gpovs.minimize(lambda x, rng: {"v": 1, "l": items}, SPACE, objective="v+l['e']", budget=3)
