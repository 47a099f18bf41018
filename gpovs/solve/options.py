"""Hand a one-call function's keywords to the study."""

from __future__ import annotations

import inspect
from typing import Any

from gpovs.errors import InputError, suggest
from gpovs.study.result import Result
from gpovs.study.running.calls import Simulator
from gpovs.study.study import Study


def _keywords(function: Any) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]


class Plan:
    """A study to be made and run, with each of `options` kept for the step that takes it."""

    def __init__(self, space: Any, **options: Any) -> None:
        for_study, for_run = _keywords(Study), _keywords(Study.run)
        for name in options.keys() - {*for_study, *for_run}:
            raise InputError(f"Unknown option {name!r}. {suggest(name, for_study + for_run)}")
        self.space = space
        self.for_study = {name: options[name] for name in for_study if name in options}
        self.for_run = {name: options[name] for name in for_run if name in options}

    def study(self) -> Study:
        return Study(self.space, **self.for_study)

    def run(self, simulate: Simulator) -> Result:
        return self.study().run(simulate, **self.for_run)


def run_study(simulate: Simulator, space: Any, **options: Any) -> Result:
    """Make a study and run it."""
    return Plan(space, **options).run(simulate)
