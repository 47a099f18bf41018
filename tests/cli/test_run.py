import json
import re
import runpy
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import gpovs as library
from gpovs.cli import main
from gpovs.errors import InputError, SimulatorError
from tests.cli.driving import as_json, gpovs, strict_json

pytestmark = pytest.mark.rough

PAGE = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
FUNCTION = '\n[simulator]\nfunction = "simulator.py:simulate"\n'
LIST = 'goal = "minimize"\nalternatives = ["a", "bb"]\nbudget = 12\nseed = 3\n'
ANY_KIND = "def simulate(x, *rest):\n    return len(str(x)) + rest[-1].normal()\n"
QUEUE = "def simulate(x, rng):\n    return {'wait': 9 / x['agents'], 'overtime': rng.random()}\n"
ROSTER = "def simulate(x, rng):\n    return {'late': rng.random(4) / sum(x['staff'])}\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


def write(study, simulator=ANY_KIND):
    Path("study.toml").write_text(study, encoding="utf-8")
    Path("simulator.py").write_text(simulator, encoding="utf-8")


def command(*arguments):
    return f"\n[simulator]\ncommand = {json.dumps([sys.executable, '-S', *arguments])}\n"


def test_the_sample_runs_from_another_folder_and_resumes_as_a_command():
    gpovs("init", "my shop")
    study = Path("my shop/study.toml")
    assert as_json("run", study, "--budget", 4)["replications"] == 4
    first = as_json("export", "my shop/study.db")
    text = study.read_text().replace("function =", "# function =")
    study.write_text(text.replace('# command = ["python3"', f"command = ['{sys.executable}'"))
    assert as_json("run", study, "--budget", 7, "--workers", 2)["replications"] == 7
    assert as_json("export", study)[:4] == first
    assert "Best:" in gpovs("status", study).stdout


def test_init_writes_nothing_if_either_file_exists():
    Path("simulator.py").write_text("mine")
    with pytest.raises(InputError, match=r"simulator\.py exists"):
        gpovs("init")
    assert Path("simulator.py").read_text() == "mine"
    assert not Path("study.toml").exists()


@pytest.mark.parametrize("example", re.findall(r"^```toml\n(.*?)^```", PAGE, re.S | re.M))
def test_the_manuals_studies_run(example):
    study = "seed = 0\n" + example.replace('"python3"', f"'{sys.executable}', '-S'")
    simulator = QUEUE if "wait" in study else ROSTER if "staff" in study else ANY_KIND
    write(study + FUNCTION * ("[simulator]" not in study), simulator)
    Path("model.py").write_text("import sys; print(int(sys.argv[-1]) % 7)")
    ran = as_json("run")
    assert ran["replications"] == len(as_json("export")) > 0
    assert ran["failures"] == 0
    assert as_json("status", "study.db")["best"] == ran["best"]


@pytest.mark.parametrize(
    ("keys", "function", "arguments", "options"),
    [
        (
            'goal = "maximize"\nalternatives = ["a", "bb"]\ndelta = 1\nvariance = 1',
            "select_best",
            [["a", "bb"]],
            {"direction": "maximize", "delta": 1, "variance": 1},
        ),
        (
            'goal = "minimize"\nalternatives = ["a", "bb"]\nscenarios = [1, 2]',
            "select_robust",
            [["a", "bb"], [1, 2]],
            {"direction": "minimize"},
        ),
        (
            'goal = "compare"\nalternatives = ["a", "bb"]\nthreshold = { a = 0, bb = 2 }',
            "compare_to_standard",
            [["a", "bb"]],
            {"threshold": [0, 2]},
        ),
        (
            'goal = "root"\ntarget = 1.5\naxes.x = { low = 1, high = 30, step = 1 }',
            "find_root",
            [range(1, 31)],
            {"target": 1.5},
        ),
    ],
)
def test_a_file_runs_the_same_study_as_the_one_call_function(keys, function, arguments, options):
    write(f"{keys}\nbudget = 24\nseed = 5{FUNCTION}")
    simulate = runpy.run_path("simulator.py")["simulate"]
    expected = getattr(library, function)(simulate, *arguments, budget=24, seed=5, **options)
    ran = as_json("run")
    assert (ran["best"], ran["guarantee"]) == (expected.best, expected.guarantee)
    assert [row["value"] for row in as_json("export")] == expected.history["value"].tolist()


def test_a_function_in_workers_finds_its_neighbours_and_loads_no_torch():
    Path("inner").mkdir()
    Path("inner/study.toml").write_text(LIST + FUNCTION)
    Path("inner/neighbour.py").write_text("with open('seven.txt') as f: SEVEN = int(f.read())")
    Path("inner/seven.txt").write_text("7")
    Path("inner/simulator.py").write_text(
        "import sys, neighbour\nsimulate = lambda x, r: neighbour.SEVEN + ('torch' in sys.modules)"
    )
    gpovs("run", "inner/study.toml", "--workers", 1, "--budget", 2)
    assert [row["value"] for row in as_json("export", "inner/study.db")] == [7, 7]


def test_json_is_all_that_reaches_standard_output(capfd, monkeypatch):
    chatty = "import os\nprint('hi')\ndef simulate(x, rng):\n    return os.write(1, b'raw')"
    write(LIST + FUNCTION, chatty)
    monkeypatch.setattr(sys, "argv", ["gpovs", "run", "--json", "--budget", "2"])
    with pytest.raises(SystemExit):
        main()
    printed = capfd.readouterr()
    assert strict_json(printed.out)["interval"] == [None, None]
    assert printed.err == "hi\nrawraw"


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        ("def simulat(x, rng): ...", "no function 'simulate'. Did you mean 'simulat'"),
        ("\nimport no_such_module", "failed at line 2: ModuleNotFoundError"),
        ("def simulate(x): ...", r"Define it as simulate\(x, rng\)"),
    ],
)
def test_a_function_that_cannot_be_called_is_explained(simulator, message):
    write(LIST + FUNCTION, simulator)
    with pytest.raises(InputError, match=message):
        gpovs("run")


def test_a_command_that_always_fails_shows_its_own_error():
    write(LIST + command("-c", "raise SystemExit('no licence')") + "retries = 0")
    with pytest.raises(SimulatorError, match=r"status 1.*no licence"):
        gpovs("run", "--budget", 2)
    assert "no licence" in gpovs("status").stdout
    assert "no licence" in as_json("export", "--failures")[0]["reason"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["run", "absent.toml"], 1, "gpovs init"),
        (["status"], 1, "has not started"),
        (["run"], 1, "either function or command"),
        (["export", "--out", "study.toml"], 1, "Name a .csv"),
        (["run", "--budgt", "3"], 2, "--budget"),
    ],
)
def test_an_error_is_one_line_and_a_failure(arguments, status, message, capsys, monkeypatch):
    write(LIST)
    monkeypatch.setattr(sys, "argv", ["gpovs", *arguments])
    with pytest.raises(SystemExit) as ended:
        main()
    printed = capsys.readouterr()
    assert (ended.value.code, printed.out, printed.err.count("\n")) == (status, "", 1)
    assert message in printed.err


@pytest.mark.skipif(sys.platform == "win32", reason="Sends a POSIX signal")
def test_a_run_can_be_read_meanwhile_and_an_interrupt_leaves_no_child():
    hanging = (
        "import os, sys, time\n"
        "if sys.argv[1] == 'bb':\n"
        "    open(f'{os.getpid()}.pid', 'w').close()\n"
        "    time.sleep(200)\n"
        "print(1)"
    )
    write(LIST + command("simulator.py", "{alternative}"), hanging)
    arguments = [sys.executable, "-m", "gpovs", "run", "--workers", "2"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as running:
        try:
            while len(children := list(Path().glob("*.pid"))) < 2:
                assert running.poll() is None
                time.sleep(0.05)
            assert as_json("status")["replications"] == len(as_json("export")) > 0
        finally:
            running.send_signal(signal.SIGTERM)
        assert "To resume: gpovs run study.toml --workers=2" in running.communicate()[1]
    assert running.returncode == 130
    assert not any(psutil.pid_exists(int(child.stem)) for child in children)
    assert as_json("status")["failures"] == 0


def test_no_help_imports_torch():
    script = (
        "import sys; from gpovs.cli import app\n"
        "for each in app.registered_commands:\n"
        "    app([each.callback.__name__, '--help'], standalone_mode=False)\n"
        "import gpovs.io.programs.command\n"
        "assert 'torch' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert b"--workers" in done.stdout


def test_check_reports_on_the_sample_as_a_function_and_as_a_command_and_stores_nothing():
    gpovs("init")
    found = as_json("check")
    assert (found["repeatable"], found["streams_differ"], found["portable"]) == (True, True, True)
    assert set(found["outputs"]) == {"cost", "weeks_short"}
    write(LIST + command("-c", "print(7)"))
    assert re.search(r"Other streams: +Always give the same", gpovs("check").stdout)
    assert not list(Path().glob("*.db"))


def test_a_range_in_the_file_gives_its_guarantee_and_is_enforced():
    study = 'goal = "maximize"\nalternatives = [0, 1]\ndelta = 0.3\noutcome_range = [0, 2]\n'
    write(study + FUNCTION, "def simulate(x, rng):\n    return x + rng.random()\n")
    assert "outcomes from 0 to 2" in as_json("run")["guarantee"]
    Path("other.toml").write_text(study.replace("[0, 2]", "[0, 1]") + FUNCTION)
    with pytest.raises(SimulatorError, match="outside outcome_range"):
        gpovs("run", "other.toml")


def test_a_root_stops_at_its_tolerance_without_a_budget():
    study = 'goal = "root"\ntolerance = 0.1\nseed = 0\n[axes]\nx = { low = 0, high = 9 }\n'
    write(study + FUNCTION, "def simulate(x, rng):\n    return rng.normal(x - 2, 0.2)\n")
    ran = as_json("run")
    assert ran["interval"] == pytest.approx([ran["best"]] * 2, abs=0.1)
    assert ran["best"] == pytest.approx(2, abs=0.2)


def test_a_list_gives_its_comparisons_to_scripts():
    write(LIST + FUNCTION, "def simulate(x, rng):\n    return rng.normal(100 * len(x))\n")
    ran = as_json("run")
    assert ran["contenders"] == ["a"]
    assert 95 < ran["comparisons"][1]["behind_low"] < ran["comparisons"][1]["behind_high"] < 105
