import numpy as np
import pytest
from scipy import stats

from gpovs import Lattice, Study, compare_to_standard, select_best
from gpovs.errors import InputError
from gpovs.models import IndependentNormal
from gpovs.report import plot_effort, plot_fit, plot_progress, plot_ranking, plot_surface
from gpovs.report.slices import slices
from tests.report.lattices import SPACES, bowl, studied
from tests.study.kinds import KINDS, unchanged


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.fixture(scope="module")
def result():
    return studied(SPACES["labels"])


def test_the_surface_shows_the_posterior_in_the_users_sign(result):
    mean, deviation = (ax.collections[0].get_array() for ax in plot_surface(result).axes[:2])
    posterior = result.model.posterior(SPACES["labels"].points())
    np.testing.assert_allclose(mean, posterior.mean.detach().reshape(10, 2).T)
    np.testing.assert_allclose(deviation**2, posterior.variance.detach().reshape(10, 2).T)


def test_the_surface_is_blank_where_a_flat_prior_has_seen_nothing():
    space = Lattice({"a": (0, 3), "b": (0, 3)})
    study = Study(space, direction="minimize", seed=0, model=IndependentNormal(space, noise=1))
    cells = plot_surface(study.run(bowl, budget=5)).axes[0].collections[0].get_array()
    assert cells.count() == 5


def test_slices_free_every_axis_without_listing_the_lattice(monkeypatch):
    space = SPACES["a fixed total"]
    monkeypatch.delattr(space, "_listed")
    total, free = slices(space, {"a": 2, "b": 3, "c": 4}, most=6)
    assert total.points.tolist() == [[a, 5 - a, 4] for a in range(6)]
    assert free.points.tolist() == [[2, 3, c] for c in range(9)]


def test_a_long_axis_is_thinned_through_the_answer_and_says_so():
    (plane,) = slices(Lattice({"a": (1, 1000)}), {"a": 334})
    assert plane.points[:, 0].tolist() == list(range(2, 1001, 4))
    assert plane.caption == "1 level in 4 of a"


@pytest.mark.unabridged
def test_progress_ends_at_the_answer(result):
    steps, means = plot_progress(result).axes[0].lines[0].get_data()
    assert (list(steps), means[-1]) == ([10, 11, 12], result.mean)


def test_effort_is_that_of_the_result_though_the_study_ran_on():
    study = Study(["a", "b", "c"], direction="maximize", seed=0)
    result = study.run(lambda x, rng: rng.normal(), budget=25)
    study.run(lambda x, rng: rng.normal(), budget=35)
    (ax,) = plot_effort(result).axes
    shown = dict(zip(row_names(ax), [bar.get_width() for bar in ax.patches], strict=True))
    assert shown == result.history.alternative.map(repr).value_counts().to_dict()


def test_the_closest_calls_are_those_nearest_the_standard():
    result = compare_to_standard(
        lambda x, rng: x, range(40), threshold=19.5, variance=1, policy="kg", budget=40, seed=0
    )
    assert row_names(plot_ranking(result).axes[0]) == [str(x) for x in range(25, 13, -1)]


def test_the_fit_shows_each_points_sample_mean(result):
    inside, outside = plot_fit(result).axes[0].lines[:2]
    expected = result.history.groupby(["a", "rule $"]).value.mean()
    assert sorted([*inside.get_xdata(), *outside.get_xdata()]) == pytest.approx(sorted(expected))


@pytest.mark.parametrize(("noise", "straight"), [(stats.norm, True), (stats.expon, False)])
def test_only_normal_noise_follows_the_line_whatever_its_variance(noise, straight):
    def simulate(x, rng, size):
        return noise.rvs(x, 1 + x, size, random_state=rng)

    study = Study(range(1000), direction="maximize", seed=0, policy="equal")
    result = study.run(simulate, budget=8000, vectorized=True)
    expected, seen = plot_fit(result).axes[0].lines[0].get_data()
    assert (np.abs(seen - expected)[np.abs(expected) < 2].max() < 0.12) == straight


def test_a_plot_that_does_not_apply_says_why():
    result = select_best(lambda x, rng: x, [1, 2], direction="maximize", budget=2)
    for plot, given, reason in [
        (plot_surface, result, "Lattice"),
        (plot_fit, result, "no fit to check"),
        (plot_ranking, KINDS["root"](unchanged, seed=0), "plot_root"),
        (plot_progress, result.view, r"study\.result\(\)"),
    ]:
        with pytest.raises(InputError, match=reason):
            plot(given)


def test_a_notebook_shows_a_figure_and_a_result_with_no_backend_set_up(result):
    display = pytest.importorskip("IPython.core.formatters").DisplayFormatter()
    assert display.format(plot_effort(result))[0]["image/png"].startswith(b"\x89PNG")
    assert f"a={result.best['a']}" in display.format(result)[0]["text/html"]
