"""`gpovs check`: try a study's simulator before running it."""

from __future__ import annotations

import contextlib

from gpovs.cli.simulators import simulator_of
from gpovs.cli.terminal import DEFAULT_STUDY, AsJson, TomlPath, stdout_to_stderr
from gpovs.io.tables.export import to_json


def check(study: TomlPath = DEFAULT_STUDY, as_json: AsJson = False) -> None:
    """Call the simulator a few dozen times, and say how it behaves. Nothing is stored."""
    from gpovs.io.study_files.reading import read_study_file

    file = read_study_file(study)
    with stdout_to_stderr(), simulator_of(file, None, keep=False) as (simulate, _):
        from gpovs.solve.checking import check_simulator

        with contextlib.chdir(file.path.parent):
            found = check_simulator(simulate, file.space, seed=file.options.get("seed", 0))
    findings = [each._asdict() for each in found.findings]
    print(to_json(vars(found) | {"findings": findings}) if as_json else found)
