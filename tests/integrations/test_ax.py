import re
from pathlib import Path

import numpy as np
import pytest
import torch
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from botorch.acquisition.input_constructors import get_acqf_input_constructor

from gpovs.acquisition import DiscreteKnowledgeGradient
from gpovs.errors import InputError
from gpovs.integrations.ax import knowledge_gradient_strategy
from gpovs.models import LatticeGP
from tests.oracles import dense_kg

pytestmark = pytest.mark.filterwarnings(
    "ignore:add_tracking_metric is deprecated:DeprecationWarning",
    "ignore:The inplace keyword in:DeprecationWarning:ax[.].*",
    "ignore:The .lsuffix. and .rsuffix. keywords:DeprecationWarning:ax[.].*",
    "ignore:The .future.infer_string. option:DeprecationWarning:ax[.].*",
)


def integer(name, low, high, **options):
    return RangeParameterConfig(name=name, bounds=(low, high), parameter_type="int", **options)


def new_client(parameters, objective="-cost", constraints=None, initial=4, limits=None):
    client = Client(random_seed=0)
    client.configure_experiment(parameters=parameters, parameter_constraints=constraints)
    client.configure_optimization(objective=objective, outcome_constraints=limits)
    client.set_generation_strategy(knowledge_gradient_strategy(initial=initial, seed=0))
    return client


def run(client, cost, trials):
    tried = []
    for _ in range(trials):
        ((index, x),) = client.get_next_trials(1).items()
        client.complete_trial(index, {"cost": cost(x) + np.random.default_rng(index).normal()})
        tried.append(x)
    return tried


def with_results(objective="-cost", sign=1):
    client, rng = new_client([integer("a", 0, 20)], objective), np.random.default_rng(0)
    for a in (0, 4, 8, 11, 16, 20):
        cost = sign * ((a - 13) ** 2 + 3 * rng.normal())
        client.complete_trial(client.attach_trial({"a": a}), {"cost": cost})
    return client


def acquisition_of(client):
    return client._generation_strategy.adapter.generator._acquisition.acqf


@pytest.mark.parametrize(("objective", "sign"), [("-cost", 1), ("cost", -1)])
def test_a_trial_goes_where_kg_is_largest_in_the_objectives_direction(objective, sign):
    client = with_results(objective, sign)
    (x,) = client.get_next_trials(1).values()
    model, choices = acquisition_of(client).model, torch.arange(21.0).double()[:, None]
    noisy, latent = (model.posterior(choices, observation_noise=on) for on in (True, False))
    noise = (noisy.variance - latent.variance)[0].item()
    assert x["a"] == dense_kg(model, choices, choices, noise, -sign).argmax()
    assert x["a"] != dense_kg(model, choices, choices, noise, sign).argmax()


def test_standard_errors_that_differ_give_each_point_the_nearest_trials_noise():
    client, errors = new_client([integer("a", 0, 20)]), {0: 2.0, 7: 30.0, 14: 8.0, 19: 4.0}
    for a, error in errors.items():
        client.complete_trial(client.attach_trial({"a": a}), {"cost": ((a - 13.0) ** 2, error)})
    client.get_next_trials(1)
    kg, choices = acquisition_of(client), torch.arange(21.0).double()[:, None]
    nearest = [errors[min(errors, key=lambda tried: abs(tried - a))] for a in range(21)]
    # Ax standardizes the outcomes before its model sees them.
    noise = torch.tensor(nearest).double() ** 2 / np.var([169, 36, 1, 36], ddof=1)
    expected = dense_kg(kg.model, choices, choices, noise, -1)
    torch.testing.assert_close(kg(choices[:, None]).exp(), expected)


def test_points_are_repeated_once_a_small_space_is_used_up():
    client = new_client([integer("a", 0, 2)])
    for a in (0, 1, 2, 2):
        client.complete_trial(client.attach_trial({"a": a}), {"cost": [0, 0.1, 9][a]})
    assert {x["a"] for x in run(client, lambda x: x["a"] ** 3, trials=3)} <= {0, 1}


def test_choices_steps_log_scales_and_constraints_make_up_the_choice_set():
    parameters = [
        integer("a", 0, 4),
        integer("b", 0, 4),
        integer("size", 1, 3, scaling="log"),
        RangeParameterConfig(name="share", bounds=(0, 1), parameter_type="float", step_size=0.5),
        ChoiceParameterConfig(
            name="rule", values=["x", "y", "z"], parameter_type="str", is_ordered=False
        ),
    ]
    client = new_client(parameters, constraints=["a + 2*b <= 5"], initial=6)
    *_, last = run(client, lambda x: -5 * (x["a"] + x["b"]) + 9 * (x["rule"] != "y"), trials=7)
    assert len(acquisition_of(client).choices) == (5 + 4 + 2) * 3 * 3 * 3
    assert last["a"] + 2 * last["b"] <= 5
    assert last["size"] in (1, 2, 3)
    assert last["share"] in (0, 0.5, 1)
    assert last["rule"] in ("x", "y", "z")


def test_a_fixed_parameter_is_kept():
    client = new_client([integer("a", 0, 5), integer("b", 0, 5)])
    run(client, lambda x: 5 * (x["a"] + x["b"]), trials=4)
    (x,) = client.get_next_trials(1, fixed_parameters={"b": 4}).values()
    assert x["b"] == 4


def test_running_trials_are_pending_and_an_abandoned_point_is_not_proposed_again():
    client = with_results()
    ((index, abandoned),) = client.get_next_trials(1).items()
    client.mark_trial_abandoned(index)
    first, second = client.get_next_trials(2).values()
    assert abandoned not in (first, second)
    assert sorted(acquisition_of(client).X_pending[:, 0]) == sorted([abandoned["a"], first["a"]])


def test_a_batch_of_arms_is_spread_out():
    client = with_results()
    ((batch,),) = client._generation_strategy.gen(client._experiment, n=3)
    assert sum(batch.weights) == 3
    assert len(batch.arms) > 1


def test_a_saved_client_goes_on_with_the_same_strategy(tmp_path):
    client = with_results()
    run(client, lambda x: (x["a"] - 13) ** 2, trials=1)
    client.save_to_json_file(str(tmp_path / "client.json"))
    loaded = Client.load_from_json_file(str(tmp_path / "client.json"))
    assert loaded.get_next_trials(1) == client.get_next_trials(1)


def test_a_continuous_parameter_is_refused_before_the_first_trial():
    rate = RangeParameterConfig(name="rate", bounds=(0, 1), parameter_type="float")
    with pytest.raises(InputError, match=r"'rate' is continuous.*step_size"):
        new_client([integer("a", 0, 5), rate]).get_next_trials(1)


def test_a_space_too_large_to_list_is_refused():
    client = new_client([integer(name, 0, 99) for name in "abcd"], initial=2)
    with pytest.raises(InputError, match="too many points"):
        run(client, lambda x: x["a"], trials=3)


def test_an_outcome_constraint_is_refused_rather_than_ignored():
    client = new_client([integer("a", 0, 5)], limits=["wait <= 3"], initial=2)
    for a in (0, 2, 5):
        client.complete_trial(client.attach_trial({"a": a}), {"cost": -a, "wait": a})
    with pytest.raises(InputError, match="no outcome constraints"):
        client.get_next_trials(1)


def test_the_example_in_the_docs_runs():
    # It is fenced apart from the other examples, which run without the filter on Ax's import.
    page = (Path(__file__).parents[2] / "docs" / "integrations.md").read_text(encoding="utf-8")
    (example,), names = re.findall(r"^```py\n(.*?)^```", page, re.S | re.M), {}
    exec(example, names)
    assert names["client"].summarize()["generation_node"].iloc[-1] == "KnowledgeGradient"


def test_without_the_strategy_the_registered_acquisition_asks_for_its_choices():
    construct = get_acqf_input_constructor(DiscreteKnowledgeGradient)
    with pytest.raises(InputError, match="needs the choices"):
        construct(model=LatticeGP([[0], [1]], [[0], [1]]), bounds=[(0, 1)])
