"""SimOpt's discrete problems as simulators, and gpovs as a solver in SimOpt's experiments."""

# The extra is checked before its package is imported.
# ruff: noqa: E402

from __future__ import annotations

import math
from typing import Any, ClassVar

from pydantic import Field

from gpovs.integrations.extras import require
from gpovs.models.lattice.default import searched_gp
from gpovs.study.study import Study

require("simopt", "simoptlib")

from simopt.base import ConstraintType, ObjectiveType, Solver, SolverConfig, VariableType
from simopt.problem import Problem, Solution

from gpovs.integrations.simopt_problems import SimOptProblem

__all__ = ["KnowledgeGradientSolver", "SimOptProblem"]

# A recommendation costs a fit, so one is made only when the replications have grown by this factor.
_GROWTH = 1.25


class _Factors(SolverConfig):
    bounds: tuple[tuple[float, float], ...] = Field(
        default=(), description="(low, high) for each variable, if the problem leaves one unbounded"
    )


class KnowledgeGradientSolver(Solver):
    """A SimOpt solver that runs one gpovs study in each macroreplication.

    Its `fixed_factors` are `bounds`, as for `SimOptProblem`, and `crn_across_solns`, which lets
    the study put different solutions on the same random numbers and model their correlation.
    """

    name: str = "GPOVS"
    class_name_abbr: ClassVar[str] = "GPOVS"
    class_name: ClassVar[str] = "gpovs Knowledge Gradient"
    config_class: ClassVar[Any] = _Factors
    objective_type: ClassVar[Any] = ObjectiveType.SINGLE
    constraint_type: ClassVar[Any] = ConstraintType.STOCHASTIC
    variable_type: ClassVar[Any] = VariableType.DISCRETE
    gradient_needed: ClassVar[bool] = False

    def solve(self, problem: Problem) -> None:
        """Spend the problem's budget, recommending the best posterior mean along the way."""
        wrapped = SimOptProblem(problem, bounds=self.config.bounds or None)
        prior = searched_gp(wrapped.space, shares_streams=self.config.crn_across_solns)
        # SimOpt gives each macroreplication its own generators, and the third is the solver's.
        seed = int(self.rng_list[2].random() * 2**32)
        goal: dict[str, Any] = {"output": wrapped.output, "subject_to": wrapped.subject_to}
        study = Study(wrapped.space, direction=wrapped.direction, seed=seed, model=prior, **goal)
        self._recommend(self.create_new_solution(problem.factors["initial_solution"], problem))
        due = prior.pilot_size
        while self.budget.remaining and (jobs := study.ask()):
            (job,) = jobs
            self.budget.request(1)
            study.tell(job, wrapped.simulate(job.x, job.rng))
            if self.budget.used >= due or not self.budget.remaining:
                self._recommend(wrapped.solution(study.result().best))
                due = math.ceil(_GROWTH * self.budget.used)

    def _recommend(self, solution: Solution) -> None:
        # SimOpt post-replicates every recommendation, so one that stands is not listed again.
        if not self.recommended_solns or solution.x != self.recommended_solns[-1].x:
            self.recommended_solns.append(solution)
            self.intermediate_budgets.append(self.budget.used)
