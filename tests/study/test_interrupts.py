"""Ctrl-C at every line of the code that keeps a study's record."""

import contextlib
import itertools
import re
import shutil
import sqlite3
import sys
import zlib
from pathlib import Path

import pandas as pd
import pytest

from gpovs import Study
from gpovs.models import IndependentNormal
from gpovs.policies import KN
from gpovs.study.record import journal
from tests.effort import sized

# A real interrupt can come anywhere, but only these change the record or the file.
WATCHED = ("gpovs.study.", "gpovs.policies.records")
DOUBLED = Path(__file__).parent / "doubled"
PLAIN = IndependentNormal(2, noise=1)


def simulate(x, rng):
    return rng.normal(x)


def flaky(x, rng):
    return float("nan") if rng.random() < 0.4 else simulate(x, rng)


def by_run(study, simulate):
    study.run(simulate, budget=7)


def by_hand(study, simulate):
    """As a user would, who runs again whatever is open after an interrupt."""
    while (view := study.view).told + view.lost < 7:
        for job in [view.job(number) for number in list(view.open)[:1]] or study.ask():
            study.tell(job, simulate(job.x, job.rng))


class Interrupt:
    """Raises KeyboardInterrupt at one visit of one line, and otherwise lists the visits."""

    def __init__(self, moment=None):
        self.moment, self.visits = moment, []

    def __call__(self, frame, event, _):
        if not frame.f_globals.get("__name__", "").startswith(WATCHED):
            return None
        # Python ignores an exception from a finalizer.
        if event == "line" and not finalizing(frame):
            if len(self.visits) == self.moment:
                raise KeyboardInterrupt
            self.visits.append((frame.f_code.co_filename, frame.f_lineno))
        return self

    def during(self, work):
        sys.settrace(self)
        try:
            with contextlib.suppress(KeyboardInterrupt):
                work()
        finally:
            sys.settrace(None)
        return self.visits


def finalizing(frame):
    return "__del__" in (frame.f_code.co_name, frame.f_back.f_code.co_name)


def moments(visits):
    """Each line's first visit and its last."""
    last = {line: place for place, line in enumerate(visits)}
    return sorted({*last.values(), *map(visits.index, last)})


def same(study, whole):
    pd.testing.assert_frame_equal(study.history, whole.history, check_exact=True)
    assert study.failures.to_numpy().tolist() == whole.failures.to_numpy().tolist()


@pytest.mark.parametrize(
    ("stored", "drive", "simulator", "policy"),
    [
        (True, by_run, flaky, KN(delta=0.1, confidence=0.9, first_stage=2)),
        (True, by_hand, simulate, "kg"),
        (False, by_run, simulate, "kg"),
        (False, by_hand, flaky, KN(delta=0.1, confidence=0.9, first_stage=2)),
    ],
    ids=["file, run", "file, by hand", "no file, run", "no file, by hand"],
)
def test_wherever_an_interrupt_lands_the_study_goes_on_as_if_it_had_not(
    stored, drive, simulator, policy, tmp_path, monkeypatch
):
    # So that these few jobs pass a snapshot.
    monkeypatch.setattr(journal, "_LEAST", 3)
    # The answer at the end of a run only reads the record, and would take most of the time.
    monkeypatch.setattr(Study, "result", lambda study: None)
    paths = (tmp_path / f"{number}.db" if stored else None for number in itertools.count())

    def start():
        path, model = next(paths), PLAIN if policy == "kg" else None
        options = {"policy": policy, "model": model, "storage": path}
        return Study([1, 2], direction="minimize", seed=0, **options), path

    whole, _ = start()
    visits = Interrupt().during(lambda: drive(whole, simulator))
    assert len(set(visits)) > 150
    assert whole.failures.lost.any() == (simulator is flaky)
    # A record that is half changed stays so for dozens of lines, so a sample of them finds it.
    for moment in moments(visits)[:: sized(13, 1)]:
        study, path = start()
        Interrupt(moment).during(lambda study=study: drive(study, simulator))
        drive(study, simulator)
        same(study, whole)
        if stored:
            same(Study.load(path), whole)
        study.close()


def test_a_second_interrupt_while_the_record_is_rebuilt_changes_nothing(tmp_path):
    def start(name):
        return Study([1, 2], direction="minimize", seed=0, model=PLAIN, storage=tmp_path / name)

    whole = start("whole.db")
    visits = Interrupt().during(lambda: by_hand(whole, simulate))
    inside = max(i for i, (file, _) in enumerate(visits) if file.endswith("record.py"))
    for moment in itertools.count(step=sized(15, 5)):
        study = start(f"{moment}.db")
        Interrupt(inside).during(lambda study=study: by_hand(study, simulate))
        again = Interrupt(moment).during(lambda study=study: study.view.told)
        by_hand(study, simulate)
        same(study, whole)
        same(Study.load(tmp_path / f"{moment}.db"), whole)
        if len(again) < moment:
            break
    assert moment > 50


@pytest.mark.parametrize("file", sorted(DOUBLED.glob("*.db")), ids=lambda file: file.stem)
def test_a_file_with_a_doubled_event_opens_with_the_history_that_its_study_had(file, tmp_path):
    study = Study.load(shutil.copy(file, tmp_path))
    expected = pd.read_csv(file.with_suffix(".csv"), index_col="job")
    pd.testing.assert_frame_equal(study.history, expected)
    assert "twice" in str(study.result())


def planned_ahead(path, told):
    """A file as version 0.1.0 wrote it, with three equal rounds asked for at once."""
    study = Study([1, 2], direction="minimize", variance=1, policy="equal", storage=path)
    jobs = study.ask(6)
    for number in told:
        study.tell(jobs[number], float(number))
    study.close()
    with contextlib.closing(sqlite3.connect(path)) as file, file:
        for number, kind, body, _ in file.execute("SELECT * FROM events").fetchall():
            body = re.sub(r', "first": \d+', "", body)
            checksum = zlib.crc32(f"{number}\n{kind}\n{body}".encode())
            file.execute("REPLACE INTO events VALUES (?, ?, ?, ?)", (number, kind, body, checksum))
    return study


@pytest.mark.parametrize(
    ("told", "doubted"), [([5, 0, 3, 1, 2, 4], False), ([0, 1], False), ([1, 2], True)]
)
def test_rounds_that_were_planned_ahead_are_read_as_they_stand(told, doubted, tmp_path):
    study = planned_ahead(tmp_path / "run.db", told)
    loaded = Study.load(tmp_path / "run.db")
    same(loaded, study)
    assert ("twice" in str(loaded.result())) == doubted
