"""The adapters model a problem as a study of the same space would."""

import numpy as np
import optuna
import pytest
from simopt.directory import problem_directory

from gpovs import Study
from gpovs.integrations import simopt
from gpovs.integrations.optuna import KnowledgeGradientSampler


def settings(model):
    return model.kernel.name, model.link_rule.name, model.refit, model.pilot_size


@pytest.mark.parametrize(("axes", "kernel"), [(5, "power"), (6, "additive")])
@pytest.mark.rough
def test_the_optuna_sampler_has_a_studys_model_without_shared_streams(axes, kernel):
    def bowl(trial):
        x = np.array([trial.suggest_int(f"x{i}", 0, 9) for i in range(axes)])
        return ((x - 6) ** 2).sum() + np.random.default_rng(trial.number).normal()

    sampler = KnowledgeGradientSampler(seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(bowl, n_trials=18 if axes > 5 else 2)
    space, trials = sampler._trials(study, searching=True)
    model, own = trials.prior(), Study(space.lattice, direction="minimize").view.setup.prior
    assert (model.kernel.name, model.shares_streams) == (kernel, False)
    assert settings(model) == settings(own)
    if axes > 5:
        # Over the whole box, the mean is 63.
        best = sampler.posterior_best(study)
        assert best.interval[0] < sum((x - 6) ** 2 for x in best.params.values()) < 35


@pytest.mark.parametrize("shared", [True, False])
def test_the_simopt_solver_has_a_studys_model(shared, monkeypatch):
    def stop(space, **options):
        raise LookupError(options["model"], Study(space, direction="minimize").view.setup.prior)

    monkeypatch.setattr(simopt, "Study", stop)
    solver = simopt.KnowledgeGradientSolver(fixed_factors={"crn_across_solns": shared})
    solver.rng_list = [np.random.default_rng(0)] * 3
    with pytest.raises(LookupError) as stopped:
        solver.solve(problem_directory["AMUSEMENTPARK-1"]())
    model, own = stopped.value.args
    assert (model.kernel.name, model.shares_streams) == ("additive", shared)
    assert settings(model) == settings(own)
