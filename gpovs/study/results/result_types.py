"""Which kind of result presents which kind of conclusion."""

from __future__ import annotations

from gpovs.policies.conclusion import Conclusion
from gpovs.policies.lattice.frontier import FrontierConclusion
from gpovs.policies.limited import LimitedConclusion
from gpovs.policies.robust.policy import RobustConclusion, RobustLimitedConclusion
from gpovs.policies.root.policy import RootConclusion
from gpovs.policies.standard.policy import Classification
from gpovs.study.frontier_result import FrontierResult
from gpovs.study.limited_result import LimitedResult
from gpovs.study.result import Result
from gpovs.study.robust.result import RobustLimitedResult, RobustResult
from gpovs.study.root.result import RootResult
from gpovs.study.standard.result import StandardResult

_RESULTS: dict[type[Conclusion], type[Result]] = {
    Classification: StandardResult,
    FrontierConclusion: FrontierResult,
    LimitedConclusion: LimitedResult,
    RobustConclusion: RobustResult,
    RobustLimitedConclusion: RobustLimitedResult,
    RootConclusion: RootResult,
}


def result_type(conclusion: Conclusion) -> type[Result]:
    return _RESULTS.get(type(conclusion), Result)
