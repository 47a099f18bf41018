"""The examples in the docs of every release still run."""

import json
import shlex
import tomllib
from pathlib import Path

import pytest

from gpovs import Study
from tests.effort import AUDIT
from tests.release.programs import SIMULATOR, blocks, command, recorded

pytestmark = pytest.mark.rough

ROOT = Path(__file__).parents[2]
# The first simulates for long, and the next release's pages repeat most of the others.
SLOW = {
    ("v0.2.0", "docs/tutorial-roster.md"),
    *(("v0.1.0", f"docs/{name}.md") for name in ("command-line", "optimize", "selection")),
}
DESK = """\
def simulate(x, rng):
    return {"wait": rng.gamma(9, 1 / x["agents"]), "overtime": rng.exponential()}
"""


def pages(kind):
    return [
        pytest.param(
            page,
            ["\n".join([*lines, ""]) for lines in kinds[kind]],
            id=f"{release}-{page}-{kind}",
            marks=[pytest.mark.audit] * ((release, page) in SLOW),
        )
        for release, examples in recorded("examples.json").items()
        for page, kinds in examples.items()
        if kind in kinds
    ]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    """Outside the audit, a search of a lattice ends soon after its starting design."""

    def run(study, simulate, *, budget=None, whole=Study.run, **options):
        if budget and study.space.spatial and not AUDIT:
            budget = min(budget, max(12, len(study.history) + 2))
        return whole(study, simulate, budget=budget, **options)

    monkeypatch.setattr(Study, "run", run)


def is_shown(examples, page):
    """Whether today's page still has all their lines, in order."""
    lines = iter("".join(blocks(page).get("python", [])).splitlines())
    return all(line in lines for line in "".join(examples).splitlines())


def run(page, examples):
    names = {"__name__": "__main__"}
    for example in examples:
        exec(compile(example, page, "exec"), names)


@pytest.mark.parametrize(("page", "examples"), pages("python"))
def test_the_python_examples_run(page, examples):
    if (ROOT / page).exists() and is_shown(examples, ROOT / page):
        pytest.skip("the manual's build runs these same examples")
    run(page, examples)


# Ax raises warnings of its own, so the manual's build leaves its example out.
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("page", "examples"), pages("py"))
def test_the_ax_example_runs(page, examples):
    if "SLURMCluster" in "".join(examples):
        pytest.skip("it needs a cluster")
    run(page, examples)


@pytest.mark.parametrize(("page", "examples"), pages("toml"))
def test_the_study_files_run(page, examples):
    for name in ("simulator.py", "model.py"):
        Path(name).write_text(SIMULATOR)
    Path("desk.py").write_text(DESK)
    for number, text in enumerate(examples):
        document = tomllib.loads(text)
        if "simulator" not in document:
            function = "desk.py:simulate" if "wait" in text else "simulator.py:simulate"
            text += f'[simulator]\nfunction = "{function}"\n'
        Path(f"{number}.toml").write_text(f"seed = 0\n{text}", encoding="utf-8")
        status = json.loads(command("run", f"{number}.toml", "--json"))
        assert status["replications"] > 0, text
        assert status["failures"] == 0, text


@pytest.mark.parametrize(("page", "examples"), pages("console"))
def test_the_shell_examples_run(page, examples, tmp_path, monkeypatch):
    for number, example in enumerate(examples):
        (tmp_path / str(number)).mkdir()
        monkeypatch.chdir(tmp_path / str(number))
        if "gpovs init" not in example:
            command("init")
        for line in example.splitlines():
            words = shlex.split(line.removeprefix("$ gpovs"), comments=True)
            # The sample study's whole budget would only take longer.
            if "--budget" in words:
                words[words.index("--budget") + 1] = "5"
            elif words[0] == "run":
                words += ["--budget", "3"]
            command(*words)
        assert Path("study.db").exists()
