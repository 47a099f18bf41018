"""The knowledge gradient as an Ax generation strategy. Importing this registers it with Ax."""

# The extra is checked before its package is imported.
# ruff: noqa: E402

from __future__ import annotations

from typing import Any

from gpovs.acquisition import DiscreteKnowledgeGradient, LogDiscreteKnowledgeGradient
from gpovs.errors import InputError, check_count
from gpovs.integrations.extras import require

require("ax", "ax-platform")

from ax.adapter.data_utils import ExperimentData
from ax.adapter.registry import Cont_X_trans, Generators, Mixed_transforms
from ax.adapter.transforms.base import Transform
from ax.adapter.transforms.standardize_y import StandardizeY
from ax.core.parameter import ParameterType, RangeParameter
from ax.core.search_space import SearchSpace
from ax.core.trial_status import TrialStatus
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generation_strategy.transition_criterion import MinTrials
from ax.storage.botorch_modular_registry import register_acquisition, register_acquisition_function
from ax.storage.transform_registry import register_transform

from gpovs.integrations.ax_acquisition import KnowledgeGradientAcquisition

__all__ = ["knowledge_gradient_strategy"]


def knowledge_gradient_strategy(
    *, initial: int = 10, seed: int | None = None
) -> GenerationStrategy:
    """Sobol points and then the exact knowledge gradient, for `Client.set_generation_strategy`.

    A trial is one noisy replication, so parameters may repeat. If trials report standard errors
    that differ, a new trial is expected to have that of the nearest one.

    Args:
        initial: How many trials must have completed before KG takes over.
        seed: Fixes the Sobol points.
    """
    enough = MinTrials(
        threshold=check_count("initial", initial, least=2),
        transition_to="KnowledgeGradient",
        only_in_statuses=[TrialStatus.COMPLETED],
        use_all_trials_in_exp=True,
        count_only_trials_with_data=True,
    )
    sobol = {
        "seed": None if seed is None else check_count("seed", seed, least=0),
        "deduplicate": False,
        "transforms": [RequireDiscrete, *Cont_X_trans],
    }
    kg = {
        "acquisition_class": KnowledgeGradientAcquisition,
        "botorch_acqf_class": LogDiscreteKnowledgeGradient,
        # Ax's defaults would make labels continuous, and clip the outcomes whose mean is sought.
        "transforms": [RequireDiscrete, *Mixed_transforms, StandardizeY],
    }
    nodes = [
        _node("Sobol", Generators.SOBOL, sobol, transition_criteria=[enough]),
        _node("KnowledgeGradient", Generators.BOTORCH_MODULAR, kg),
    ]
    return GenerationStrategy(name="Sobol+KnowledgeGradient", nodes=nodes)


def _node(
    name: str, generator: Generators, options: dict[str, Any], **rest: object
) -> GenerationNode:
    spec = GeneratorSpec(generator_enum=generator, generator_kwargs=options)
    return GenerationNode(name=name, generator_specs=[spec], should_deduplicate=False, **rest)


class RequireDiscrete(Transform):
    """Changes nothing, but refuses a continuous parameter before any trial is spent."""

    def transform_search_space(self, search_space: SearchSpace) -> SearchSpace:
        for name, each in search_space.parameters.items():
            if isinstance(each, RangeParameter) and each.parameter_type != ParameterType.INT:
                raise InputError(
                    f"The parameter {name!r} is continuous, but the knowledge gradient needs a "
                    f"discrete space. Give it a step_size, or parameter_type='int'."
                )
        return search_space

    def transform_experiment_data(self, experiment_data: ExperimentData) -> ExperimentData:
        return experiment_data


# Ax saves and loads an experiment's classes by their registered names.
register_transform(RequireDiscrete)
register_acquisition(KnowledgeGradientAcquisition)
register_acquisition_function(DiscreteKnowledgeGradient)
register_acquisition_function(LogDiscreteKnowledgeGradient)
