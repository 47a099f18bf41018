import contextlib
import pickle
import sys

import numpy as np
import psutil
import pytest

from gpovs import seed_from
from gpovs.errors import InputError, SimulatorError
from gpovs.io.programs.command import Command


def python(code, folder, *arguments, names=("x",), **options):
    (folder / "model.py").write_text(f"import json, os, subprocess, sys, time\n{code}")
    return Command([sys.executable, "-S", "model.py", *arguments], names, folder, **options)


def rng():
    return np.random.default_rng(0)


def test_a_label_is_one_argument_and_only_text(tmp_path):
    label = "a b; echo $HOME `id` {seed} > 'x' é"
    arguments = "{rule}", "--n={n}", "{{{scenario}}}", "{seed}"
    echo = "print(json.dumps(dict(cost=1, got=sys.argv[1:])))"
    command = python(echo, tmp_path, *arguments, names=("n", "rule", "scenario"))
    got = pickle.loads(pickle.dumps(command))({"n": 3, "rule": label}, True, rng())["got"]
    assert got == [label, "--n=3", "{true}", str(seed_from(rng()))]


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        (b"warming up 5\r\n -1.5e2 \r\n\r\n", -150),
        (b"\xef\xbb\xbf7", 7),
        (b"caf\xe9 10%\r99%\r8\n", 8),
        (b'{"cost": 9}\n{"cost": 2}\n', {"cost": 2}),
        (b'log\n{\n  "cost": 2,\n  "by": {\n    "a": 1\n  }\n}\n', {"cost": 2, "by": {"a": 1}}),
    ],
)
def test_the_result_is_what_the_output_ends_with(printed, expected, tmp_path):
    assert python(f"os.write(1, {printed!r})", tmp_path)(0, rng()) == expected


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("print(1); sys.exit('x' * 9999 + 'the end')", r"status 1.*\.\.\.x{1,400}the end$"),
        ("print('oops', file=sys.stderr)", "printed nothing.*oops"),
        ("print('3,14')", "ended its output with '3,14'"),
        ("print('{\"cost\": 1}\\nbye')", "ended its output with 'bye'"),
        ("print('{\"cost\": null}')", "no number for 'cost'"),
        ("while True: print('x' * 9999)", "limit of 10,000,000 bytes"),
        ("while True: print('x' * 9999, file=sys.stderr)", "limit of 10,000,000 bytes"),
    ],
)
def test_a_bad_run_fails_with_its_reason(code, reason, tmp_path):
    with pytest.raises(SimulatorError, match=reason):
        python(code, tmp_path, output="cost")(0, rng())


@pytest.mark.skipif(sys.platform == "win32", reason="Process groups are POSIX")
def test_a_time_out_ends_orphans_and_children_that_left_the_group(tmp_path):
    code = """
def linger(name):
    open(f"{name}.{os.getpid()}.pid", "w").close()
    time.sleep(200)
if not os.fork():
    os._exit(0) if os.fork() else linger("orphan")
if not os.fork():
    os.setsid()
    linger("leaver")
linger("parent")
"""
    with pytest.raises(SimulatorError, match="timed out after 1 s"):
        python(code, tmp_path, timeout=1)(0, rng())
    pids = [int(path.name.split(".")[1]) for path in tmp_path.glob("*.pid")]
    assert len(pids) == 3
    for pid in pids:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.5)
            assert process.status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([sys.executable, "{agent}"], "Did you mean 'agents'"),
        (["model --fast"], "Cannot run 'model --fast'.*each argument is another item"),
    ],
)
def test_a_command_that_cannot_work_is_refused_at_once(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Command(arguments, ["agents"], tmp_path)


def test_an_axis_keeps_a_name_that_is_also_a_calls_placeholder(tmp_path):
    echo = "print(json.dumps(dict(cost=1, got=sys.argv[1:])))"
    command = python(echo, tmp_path, "{job}", "{folder}", names=("job", "folder"))
    assert command({"job": "weld", "folder": 2}, rng())["got"] == ["weld", "2"]
