import io

import numpy as np
import pytest

from gpovs import Lattice, select_best
from gpovs.cli.demos import standard as demo
from gpovs.errors import InputError
from gpovs.models import IndependentNormal
from gpovs.report.standard import plot_standard
from gpovs.solve.standard.compare import compare_to_standard

pytestmark = pytest.mark.rough


def drawn(simulate, alternatives, **options):
    result = compare_to_standard(simulate, alternatives, policy="kg", seed=0, **options)
    figure = plot_standard(result)
    figure.savefig(io.BytesIO(), dpi=30)
    return result, figure


@pytest.mark.parametrize("budget", [1, 20])
def test_a_list_is_named_in_the_users_own_text(budget):
    names = [r"$\oops$", "b"]
    _, figure = drawn(lambda x, rng: rng.normal(len(x)), names, threshold=3, budget=budget)
    assert [each.get_text() for each in figure.axes[0].get_yticklabels()] == [r"\$\oops\$", "b"]


def test_a_lattice_shows_each_probability_in_its_own_cell():
    space = Lattice({"u": (1, 3), "v": (1, 4)})
    options = {"threshold": 5, "budget": 12, "model": IndependentNormal(space, noise=4)}
    result, figure = drawn(lambda x, rng: rng.normal(x["u"] * x["v"], 2), space, **options)
    cells = np.asarray(figure.axes[1].collections[0].get_array())
    assert cells == pytest.approx(result.probabilities.reshape(3, 4).T)


@pytest.mark.parametrize("axes", [{"u": (1, 9)}, {"u": (1, 4), "v": ["x", "y"], "w": (1, 3)}])
def test_a_lattice_may_have_any_number_of_axes(axes):
    _, figure = drawn(lambda x, rng: rng.normal(x["u"]), Lattice(axes), threshold=3, budget=10)
    assert figure.axes[1].get_xlabel() == "u"


def test_another_kind_of_result_is_refused():
    result = select_best(lambda x, rng: x, [1, 2], direction="maximize", budget=2)
    with pytest.raises(InputError, match="compare_to_standard"):
        plot_standard(result)


def test_the_ambulance_demo_reports_the_fleets_that_suffice(capsys):
    figure = demo.run("ambulance", 14, 0)
    assert "Fewest ambulances" in capsys.readouterr().out
    assert "after 14 replications" in figure.get_suptitle()
