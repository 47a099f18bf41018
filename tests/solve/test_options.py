import inspect
import pydoc
import re

import pytest

import gpovs
from gpovs import Study
from gpovs.solve.options import Options

ONE_CALL = ["minimize", "maximize", "select_best", "select_robust", "compare_to_standard"]


@pytest.mark.parametrize("name", [*ONE_CALL, "find_root", "confirm"])
def test_help_shows_every_keyword_with_its_type_and_meaning(name):
    function = getattr(gpovs, name)
    text, parameters = (
        pydoc.plain(pydoc.render_doc(function)),
        inspect.signature(function).parameters,
    )
    assert "**options" not in text
    assert {"seed", "workers", "storage", "callback"} <= parameters.keys()
    for keyword, parameter in parameters.items():
        assert parameter.annotation is not parameter.empty, keyword
        assert re.search(rf"^ +{keyword}: \S", text, re.M), keyword


def test_editors_are_told_of_every_keyword_that_a_study_takes():
    taken = inspect.signature(Study).parameters.keys() | inspect.signature(Study.run).parameters
    own = {"self", "space", "simulate", "direction", "budget", "policy"}
    assert taken - own == Options.__annotations__.keys()


def test_one_number_under_two_names_has_one_estimate():
    def simulate(x, rng):
        return dict.fromkeys(["cost", "again"], rng.normal(x))

    given = {"direction": "minimize", "output": "cost", "budget": 12, "seed": 0}
    result = gpovs.select_best(simulate, [0, 1], **given)
    assert result.outputs.loc["again"].tolist() == [result.mean, *result.interval]
