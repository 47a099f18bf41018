"""The keywords that the one-call functions hand on to a study."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, TypedDict, TypeVar

import pandas as pd

from gpovs.errors import InputError, suggest
from gpovs.models.belief import Belief
from gpovs.spaces.space import Space
from gpovs.study.result import Result
from gpovs.study.running.calls import Simulator
from gpovs.study.running.runners import DaskClient
from gpovs.study.setup.defaults import StatedVariance
from gpovs.study.setup.past import Data
from gpovs.study.study import Study

F = TypeVar("F", bound=Callable[..., Result])


class Options(TypedDict, total=False):
    """The shared keywords, for type checkers. `Study` and `Study.run` describe each in full."""

    seed: int | None
    """Fixes every random stream."""
    output: str | None
    """The name of the objective, if the simulator returns several outputs."""
    model: Belief | None
    """The prior, in your units and sign."""
    data: Data | None
    """Past replications to start from: a table or a study's file, or a list of them."""
    storage: str | os.PathLike[str] | None
    """A file that keeps the study, and from which it resumes."""
    retries: int
    """How many more times a failed replication is run."""
    time_limit: float | None
    """The seconds after which no more replications start."""
    workers: int | None
    """How many replications run at once."""
    executor: Executor | DaskClient | None
    """Where replications run, if not in local processes."""
    timeout: float | None
    """The seconds after which a call counts as failed."""
    vectorized: bool
    """Call `simulate(x, rng, size)`, for `size` replications at once."""
    progress: bool | None
    """Whether to show a progress bar."""
    callback: Callable[[Study], object] | None
    """Called with the study after each result. True stops the run."""
    variance: StatedVariance | None
    """A replication's variance, if it is known."""
    subject_to: Mapping[str, str] | Sequence[str] | str | None
    """Limits on the means of outputs, such as "service_level >= 0.8"."""
    objective: str | Callable[[Any], float] | None
    """An expression over axes and outputs; or with `subject_to`, a function of x."""
    depends_on: Mapping[str, str | Sequence[str]] | None
    """For an output by name, the expressions that each of its items follows."""
    start: Sequence[Any] | pd.DataFrame | None
    """Decisions to simulate first."""
    baseline: Any
    """The decision in use today. The result reports the answer's gain over it."""
    gap_tolerance: float | None
    """Stop once no decision is likely to be better than the answer by more than this."""


def _keywords(function: Callable[..., object]) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(function).parameters.items()
    return {name: each for name, each in parameters if each.kind is each.KEYWORD_ONLY}


_FOR_STUDY, _FOR_RUN = _keywords(Study), _keywords(Study.run)
_DOCS = "\n".join(inspect.getdoc(each) or "" for each in (Study, Study.run))
_DESCRIBED = {
    found[1]: found[0] for found in re.finditer(r"^    (\w+): .*(\n {8}.*)*", _DOCS, re.M)
}


def spelt_out(function: F) -> F:
    """Add the `Options` to a function's signature and docstring, so that `help` shows them."""
    added = [(_FOR_STUDY | _FOR_RUN)[name] for name in Options.__annotations__]
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *added])
    lines = [inspect.getdoc(function) or "", *(_DESCRIBED.get(each.name, "") for each in added)]
    function.__doc__ = "\n".join(lines)
    return function


class Plan:
    """A study to be made and run, with `options` divided between `Study` and `Study.run`."""

    def __init__(self, space: Space | Sequence[Any], **options: Any) -> None:
        for name in options.keys() - _FOR_STUDY - _FOR_RUN.keys():
            raise InputError(f"Unknown option {name!r}. {suggest(name, _FOR_STUDY | _FOR_RUN)}")
        self.space = space
        self.for_study = {name: options[name] for name in _FOR_STUDY if name in options}
        self.for_run = {name: options[name] for name in _FOR_RUN if name in options}

    def study(self) -> Study:
        return Study(self.space, **self.for_study)

    def run(self, simulate: Simulator) -> Result:
        return self.study().run(simulate, **self.for_run)

    def stopping(self, ways: str) -> Plan:
        """Return this plan, or raise an error that suggests `ways` if nothing would stop it."""
        ends = ("budget", "time_limit", "gap_tolerance")
        limited = any(self.for_run.get(name) is not None for name in ends)
        if not limited and not self.for_study["policy"].stops:
            raise InputError(f"Say when to stop: {ways}.")
        return self
