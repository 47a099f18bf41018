"""What any release stored opens whole, and goes on."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import gpovs
from tests.effort import AUDIT
from tests.release import programs
from tests.release.programs import RELEASES, STORED_KINDS, command, recorded
from tests.study.kinds import unchanged

TESTS = Path(__file__).parent.parent
RECORDS = recorded("stored.json")
STUDIES = [
    pytest.param(TESTS / name, facts, id=f"{release}-{Path(name).stem}")
    for release, record in RECORDS.items()
    for name, facts in record["studies"].items()
]


def _bowl(x):
    return sum((n - 3) ** 2 for n in x.values())


# The true cost, and a slack of one replication's standard deviation or of a step on two axes.
REFITTED = {
    **dict.fromkeys(["six-axes", "six-axes-data"], (_bowl, 6**0.5)),
    "six-axes-parts": (lambda x: x["a"] + _bowl(x), 6**0.5),
    "six-axes-limits": (lambda x: sum(x.values()), 2),
    "tradeoff": (_bowl, 1),
}
# These take the longest to fit again, and the others are of the same formats.
SLOW = {"long-lattice", "six-axes", "six-axes-data", "six-axes-parts", "subject-to"}
REOPENED = [case for case in STUDIES if AUDIT or case.values[0].stem not in SLOW]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


@pytest.mark.parametrize(("file", "released"), STUDIES)
def test_a_study_has_its_results(file, released, tmp_path):
    study = gpovs.Study.load(shutil.copy(file, tmp_path))
    for name in ("history", "failures"):
        assert getattr(study, name).to_csv(lineterminator="\n").splitlines() == released[name]


@pytest.mark.parametrize(("file", "released"), REOPENED)
def test_a_study_has_its_answer_and_its_open_jobs_streams(file, released, tmp_path):
    facts = programs.stored_facts(shutil.copy(file, tmp_path))
    # A model is fitted again for the answer, which another machine does not repeat to the digit.
    mean, best = pytest.approx(released["mean"], rel=0.01, abs=0.01), released["best"]
    best = pytest.approx(best) if isinstance(best, float) else best
    estimates = {"mean": mean, "best": best}
    if file.stem in REFITTED:
        # Their models have changed since, so only the true worth of the answer must hold up.
        worth, slack = REFITTED[file.stem]
        assert worth(facts["best"]) <= worth(released["best"]) + slack
        estimates = {name: facts[name] for name in estimates}
    assert facts == released | estimates


@pytest.mark.rough
@pytest.mark.parametrize(
    ("file", "released"), [case for case in REOPENED if case.values[0].stem in STORED_KINDS]
)
def test_the_script_that_made_a_study_resumes_it(file, released, tmp_path):
    path = shutil.copy(file, tmp_path)
    before = gpovs.Study.load(path)
    history, failures = before.history, before.failures
    result = STORED_KINDS[file.stem][0](unchanged, storage=path)
    assert result.replications > len(history) == released["replications"]
    pd.testing.assert_frame_equal(result.history[: len(history)], history)
    pd.testing.assert_frame_equal(result.failures[: len(failures)], failures)
    assert {job for job, *_ in released["open"]} <= {*result.history.index, *result.failures.index}
    if file.stem in ("screened-MCIZ", "approximation"):
        # These go on from the policy's memory, and fit no model.
        pd.testing.assert_frame_equal(
            result.history, STORED_KINDS[file.stem][0](unchanged, seed=0).history
        )


@pytest.mark.rough
@each_release
def test_a_study_of_the_command_line_takes_its_jobs_back_and_goes_on(
    release, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for name in ("study.toml", "study.db", "simulator.py.txt"):
        shutil.copy(release / "stored" / name, name.removesuffix(".txt"))
    jobs, history = (
        pd.read_csv(release / "stored" / "jobs.csv"),
        gpovs.Study.load("study.db").history,
    )
    command("ask", "--count", len(jobs), "--out", "again.csv")
    pd.testing.assert_frame_equal(pd.read_csv("again.csv")[jobs.columns], jobs)
    jobs.assign(result=90.5).to_csv("jobs.csv", index=False)
    assert json.loads(command("tell", "study.toml", "jobs.csv", "--json"))["recorded"] == len(jobs)
    assert json.loads(command("run", "--budget", 16, "--json"))["replications"] == 16
    after = gpovs.Study.load("study.db").history
    pd.testing.assert_frame_equal(after[: len(history)], history, check_dtype=False)


@each_release
def test_a_model_predicts_as_it_did_and_starts_a_study(release, tmp_path):
    model = gpovs.load_model(release / "stored" / "model.json")
    gpovs.save_model(model, tmp_path / "again.json")
    for each in (model, gpovs.load_model(tmp_path / "again.json")):
        predicted = programs.predictions(each)
        for name, values in RECORDS[release.name]["predictions"].items():
            assert predicted[name] == pytest.approx(values, rel=1e-5, abs=1e-8), name
    result = gpovs.minimize(programs.noisy, model.space, model=model, budget=2, seed=0)
    assert result.best["a"] == 3
