"""Which kind of result presents which kind of conclusion."""

from __future__ import annotations

from gpovs.policies.lattice.constrained import ConstrainedConclusion
from gpovs.policies.policy import Conclusion
from gpovs.policies.robust.policy import RobustConclusion
from gpovs.policies.root.policy import RootConclusion
from gpovs.policies.standard.policy import Classification
from gpovs.study.lattice.result import ConstrainedResult
from gpovs.study.result import Result
from gpovs.study.robust.result import RobustResult
from gpovs.study.root.result import RootResult
from gpovs.study.standard.result import StandardResult

_RESULTS: dict[type[Conclusion], type[Result]] = {
    Classification: StandardResult,
    ConstrainedConclusion: ConstrainedResult,
    RobustConclusion: RobustResult,
    RootConclusion: RootResult,
}


def result_type(conclusion: Conclusion) -> type[Result]:
    return _RESULTS.get(type(conclusion), Result)
