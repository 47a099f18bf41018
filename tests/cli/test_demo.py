import subprocess
import sys

import pytest
from typer.testing import CliRunner

from gpovs import problems
from gpovs.cli import app
from tests.effort import in_audit

pytestmark = pytest.mark.rough


def gpovs(*arguments, python=()):
    command = [sys.executable, *python, "-m", "gpovs", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_help_answers_without_torch():
    done = gpovs("--help", python=["-X", "importtime"])
    assert "demo" in done.stdout
    assert "typer" in done.stderr
    assert "torch" not in done.stderr


@pytest.mark.parametrize("name", ["inventory", "staffing", *in_audit("ward", "buffers")])
def test_a_demo_prints_the_true_gap_of_its_answer_and_saves_a_picture(name, tmp_path):
    picture = tmp_path / "out.png"
    done = CliRunner().invoke(app, ["demo", name, "--budget", "13", "--picture", str(picture)])
    assert done.exit_code == 0, done.output
    first, _, planning = done.output.partition("Which plan")
    assert ("Against the baseline" in planning and "Efficient" in planning) == (name == "staffing")
    lines = dict(line.split(":", 1) for line in first.splitlines() if ":" in line)
    pairs = (pair.strip().split("=") for pair in lines["Best"].split(","))
    gap = getattr(problems, name)().gap({axis: int(level) for axis, level in pairs})
    assert f"{gap:,.4f}" in lines["True gap"]
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_roster_demo_says_what_its_answer_truly_loses(tmp_path):
    picture = tmp_path / "out.png"
    done = CliRunner().invoke(app, ["demo", "roster", "--budget", "6", "--picture", str(picture)])
    assert "the tightest of 24" in done.output
    assert "True share lost there" in done.output
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_week_demo_says_what_its_answer_truly_leaves_waiting(tmp_path):
    picture = tmp_path / "week.png"
    done = CliRunner().invoke(app, ["demo", "week", "--budget", "6", "--picture", str(picture)])
    assert done.exit_code == 0, done.output
    assert "126 items" in done.output
    assert "True backlog there" in done.output
    assert picture.stat().st_size > 10_000


def test_a_misspelt_demo_is_one_line_and_a_failure():
    done = gpovs("demo", "inventry")
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert "Did you mean 'inventory'" in done.stderr
