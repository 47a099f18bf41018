"""Which kind of result presents which kind of conclusion."""

from __future__ import annotations

from gpovs.policies.constrained import ConstrainedConclusion
from gpovs.policies.policy import Conclusion
from gpovs.policies.robust import RobustConclusion
from gpovs.policies.root_finding import RootConclusion
from gpovs.policies.standard import Classification
from gpovs.study.constrained_result import ConstrainedResult
from gpovs.study.result import Result
from gpovs.study.robust_result import RobustResult
from gpovs.study.root_result import RootResult
from gpovs.study.standard_result import StandardResult

_RESULTS: dict[type[Conclusion], type[Result]] = {
    Classification: StandardResult,
    ConstrainedConclusion: ConstrainedResult,
    RobustConclusion: RobustResult,
    RootConclusion: RootResult,
}


def result_type(conclusion: Conclusion) -> type[Result]:
    return _RESULTS.get(type(conclusion), Result)
