"""Small programs that use only public names. A release's record says what came of them.

Add to these freely, but change none: the records and the stored studies depend on them.
"""

import contextlib
import inspect
import io
import json
import math
import re
import runpy
from concurrent.futures import ThreadPoolExecutor
from functools import cache, reduce
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest

import gpovs
from gpovs import Lattice, Study
from gpovs.models import BlockNormal, IndependentNormal, LatticeGP, MixtureGP, RootBelief
from gpovs.policies import Robust
from tests.study.kinds import KINDS

RELEASES = sorted(Path(__file__).parent.glob("v[0-9]*"))
LINE = Lattice({"a": (0, 9)})
PLANE = Lattice({"a": (0, 7), "b": (0, 8, 2), "rule": ["x", "y"]}, constraints="a + b <= 13")
LABELS = [0, 1, 2]
PAST = pd.DataFrame({"a": [1, 3, 3, 8], "value": [4.0, 0.5, -0.5, 25.0]})
SIX_PAST = pd.DataFrame({**{name: [1, 4, 5] for name in "abcdef"}, "cost": [24.5, 6.0, 23.0]})
UP = {"direction": "maximize"}


def recorded(file):
    """That JSON file of every release."""
    return {each.name: json.loads((each / file).read_text("utf-8")) for each in RELEASES}


def blocks(page):
    """A page's examples, by language."""
    found = {}
    for kind, text in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
        if kind in ("python", "py", "toml", "console"):
            found.setdefault(kind, []).append(text)
    return found


def resolve(name):
    """The object named "module:attribute.attribute"."""
    module, _, path = name.partition(":")
    return reduce(getattr, path.split("."), import_module(module))


def parameters(function):
    """Each parameter's name, its kind and, if it has one, its default."""
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [repr(each.default)])]
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def noisy(x, *rest):
    """A simulator for any space."""
    return rest[-1].normal((x["a"] - 3) ** 2 + x.get("b", 0) if isinstance(x, dict) else x)


def named(x, *rest):
    return {"cost": noisy(x, *rest), "wait": rest[-1].normal(5)}


def waiting(x, rng):
    return {"cost": noisy(x, rng), "wait": rng.normal(9 - x["a"])}


def shifts(x, rng):
    idle = [rng.normal((n - 3) ** 2) for n in x.values()]
    late = [rng.gamma(20, 0.2 / (1 + n)) for n in x.values()]
    return {"cost": sum(idle), "idle": idle, "late": late}


def flaky(x, rng):
    if x["a"] >= 8:
        raise RuntimeError("no licence")
    return math.nan if rng.random() < 0.2 else noisy(x, rng)


# The one-call functions


@cache
def _selected():
    return gpovs.select_best(noisy, LABELS, budget=15, seed=0, **UP)


def one_call(function, simulate=noisy, **options):
    """A very short study by the function of that name."""
    arguments, needed = {
        "minimize": ([LINE], {}),
        "maximize": ([LINE], {}),
        "select_best": ([LABELS], UP),
        "select_robust": ([LABELS, [0, 1]], UP),
        "compare_to_standard": ([LABELS], {"threshold": 1}),
        "find_root": ([(-1.0, 1.0)], {}),
        "confirm": ([_selected()], {"delta": 1, "finalists": 3}),
    }[function]
    budget = 2 if arguments[0] is LINE else 15
    options = {"budget": budget, "seed": 0, **needed, **options}
    return getattr(gpovs, function)(simulate, *arguments, **options)


def use_keyword(function, keyword, folder):
    """Run a one-call function with a real value for a keyword, and what that value needs."""
    normal = IndependentNormal(3, variance=1, noise=1)
    listed = pd.DataFrame({"alternative": LABELS, "value": [0.0, 1.0, 2.0]})
    model, policy, data = {
        "minimize": (LatticeGP(space=LINE), "random", PAST),
        "maximize": (LatticeGP(space=LINE), "random", PAST),
        "select_best": (normal, "equal", listed),
        "select_robust": (BlockNormal(3, 2), "equal", listed.assign(scenario=0)),
        "compare_to_standard": (normal, "random", listed),
        "find_root": (
            RootBelief(gpovs.Interval(-1.0, 1.0)),
            "approximation",
            pd.DataFrame({"x": [-0.5, -0.5, 0.5, 0.5], "value": [-0.4, -0.6, 0.4, 0.6]}),
        ),
        "confirm": (normal, "rinott", listed),
    }[function]
    limited = {"simulate": named, "subject_to": "wait <= 9"}
    guaranteed = {"delta": 1, "budget": 60}
    with ThreadPoolExecutor(1) as pool:
        value, needs = {
            "direction": ("minimize", {}),
            "seed": (3, {}),
            "output": ("cost", {"simulate": named}),
            "variance": (1.0, {}),
            "model": (model, {}),
            "policy": (policy, {}),
            "subject_to": ("wait <= 9", {**limited, "output": "cost"}),
            "objective": (lambda x: x["a"], limited),
            "data": (data, {}),
            "storage": (folder / f"{function}.db", {}),
            "retries": (0, {}),
            "budget": (6, {}),
            "time_limit": (100, {}),
            "workers": (1, {"executor": pool}),
            "executor": (pool, {}),
            "timeout": (100, {"executor": pool}),
            "vectorized": (True, {"simulate": lambda *given: given[-2].normal(size=given[-1])}),
            "progress": (False, {}),
            "baseline": ({"a": 5} if function in ("minimize", "maximize") else 0, {}),
            "callback": (lambda study: False, {}),
            "gap_tolerance": (1e-6, {}),
            "outcome_range": ((-50, 50), guaranteed),
            "tolerance": (0.5, {**limited, **guaranteed, "output": "cost"}),
            "cost": (0.01, {}),
            "confidence": (0.9, guaranteed),
            "common_random_numbers": (True, guaranteed),
        }[keyword]
        return one_call(function, **{**needs, keyword: value})


def use_name(where, name):
    """Use a policy, rule or other choice that is given as text."""
    if where == "select_best":
        guaranteed = name in ("biz", "kn", "mciz", "mciz-screen", "bechhofer", "rinott")
        aim = {"delta": 1} if guaranteed else {"cost": 0.01} if name == "pde" else {}
        return one_call(where, policy=name, **aim, **({} if name == "rinott" else {"variance": 1}))
    if where == "Study":
        return Study(LABELS, policy=name, variance=1, **UP)
    if "=" in where:
        kind, keyword = where.removesuffix("=").split()
        needed = {"Standard": {"threshold": 1}, "LatticeGP": {"space": LINE}}.get(
            kind.split(":")[1], {}
        )
        return resolve(kind)(**needed, **{keyword: name})
    return one_call(where, policy=name)


# Objects whose attributes the guides describe


@cache
def objects():
    from gpovs.acquisition import DiscreteKnowledgeGradient

    study = Study(LINE, direction="minimize", seed=0)
    result, model = study.run(noisy, budget=11), gpovs.fit(PAST)
    with pytest.raises(gpovs.SimulatorError) as caught:
        one_call("select_best", lambda x, rng: 1 / 0)
    return {
        "lattice result": result,
        "list result": _selected(),
        "confirmed result": one_call("confirm"),
        "constrained result": use_keyword("minimize", "objective", Path()),
        "traded result": _tradeoff(lambda simulate: simulate, seed=0),
        "robust result": one_call("select_robust"),
        "standard result": one_call("compare_to_standard"),
        "root result": one_call("find_root"),
        "study": study,
        "job": study.ask()[0],
        "simulator error": caught.value,
        "fitted model": model,
        "study's model": result.model,
        "kernel": gpovs.models.PowerExponentialKernel(),
        "search": DiscreteKnowledgeGradient(model, LINE.points()).search(),
        "fit summary": gpovs.summarize_fit(model, direction="minimize", compare=False),
        "evaluation": gpovs.evaluate(["equal"], [0, 1], variance=1, budget=4, runs=2),
        "robust evaluation": gpovs.evaluate_robust(
            ["equal"],
            BlockNormal(2, 2, mean=0, covariance=[[2, 1], [1, 2]], noise=1),
            budget=4,
            runs=2,
            **UP,
        ),
        **{
            name: getattr(gpovs.problems, name)()
            for name in ("inventory", "staffing", "roster", "ward", "buffers")
        },
    }


def attribute(owner, path):
    """An attribute, or with "" the object itself."""
    return reduce(getattr, filter(None, path.split(".")), objects()[owner])


def keys(value, prefix=""):
    """The paths to the keys of nested dicts and lists, or a table's columns and index."""
    if isinstance(value, pd.DataFrame):
        return {*value.columns, *filter(None, [value.index.name])}
    if isinstance(value, list):
        return {path for each in value for path in keys(each, f"{prefix}[]")}
    if isinstance(value, dict):
        paths = {f"{prefix}.{key}": each for key, each in value.items()}
        return {*paths, *(deeper for path, each in paths.items() for deeper in keys(each, path))}
    return set()


# The command line


def command(*arguments):
    """What `python -m gpovs` prints. It runs in this process, which spares the import of torch."""
    printed = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    with (
        patch("sys.argv", ["gpovs", *map(str, arguments)]),
        patch.dict("os.environ", COLUMNS="200"),
        contextlib.redirect_stdout(printed),
        pytest.raises(SystemExit) as caught,
    ):
        runpy.run_module("gpovs", run_name="__main__")
    assert not caught.value.code, arguments
    return printed.buffer.getvalue().decode()


def flags(name):
    plain = re.sub(r"\x1b\[[\d;]*m", "", command(name, "--help"))
    return set(re.findall(r"--[a-z][a-z-]*", plain))


SIMULATOR = """\
import json
import sys


def simulate(x, *rest):
    mean = sum(v for v in x.values() if not isinstance(v, str)) if isinstance(x, dict) else x
    return rest[-1].normal(len(mean) if isinstance(mean, str) else mean)


def named(x, rng):
    return {"cost": simulate(x, rng), "wait": rng.normal(5)}


def broken(x, rng):
    return simulate(x, rng) if x != 2 else 1 / 0


if __name__ == "__main__":
    print(json.dumps({"cost": int(sys.argv[-1]) % 7}))
"""


def run_script(script):
    """In the current folder, write a script's files and run its commands. Gives their JSON keys."""
    for name, text in {"model.py": SIMULATOR, **script["files"]}.items():
        Path(name).write_text(text, encoding="utf-8")
    found = {}
    for line in script["commands"]:
        printed = command(*line.split())
        if "--json" in line:
            found[line] = sorted(keys(json.loads(printed)))
    return found


# Stored studies


def _minimize(simulate, space=LINE, **fixed):
    return lambda wrap, **o: gpovs.minimize(wrap(simulate), space, **fixed, **o)


def _robust(alternatives, **fixed):
    def simulate(x, scenario, rng):
        return noisy(x, rng) + scenario

    return lambda wrap, **o: gpovs.select_robust(
        wrap(simulate), alternatives, [0, 1], direction="minimize", **fixed, **o
    )


def _six(**fixed):
    space = Lattice(dict.fromkeys("abcdef", (0, 6)))
    return _minimize(shifts, space, **fixed)


def _tradeoff(wrap, **options):
    return gpovs.tradeoff(wrap(waiting), LINE, minimize=["cost", "wait"], budget=16, **options)


# Each kind, and the calls after which its stored study was interrupted.
STORED_KINDS = {
    "subject-to": (_minimize(waiting, output="cost", subject_to="wait <= 4", budget=14), 12),
    "subject-to-objective": (
        _minimize(waiting, objective=lambda x: x["a"], subject_to="wait <= 4", budget=14),
        12,
    ),
    "screened-MCIZ": (
        lambda wrap, **o: gpovs.select_best(
            wrap(noisy), [0, 1.9, 2], delta=0.5, variance=1, policy="mciz-screen", **UP, **o
        ),
        65,
    ),
    "robust-lattice": (_robust(LINE, budget=16), 14),
    "robust-mwkg": (_robust(LABELS, policy=Robust(rule="mwkg"), budget=22), 18),
    "approximation": (
        lambda wrap, **o: gpovs.find_root(
            wrap(noisy), (-2.0, 3.0), policy="approximation", budget=40, **o
        ),
        25,
    ),
    "mixture": (_minimize(noisy, model=MixtureGP(LatticeGP(space=LINE), size=2), budget=13), 11),
    "data": (_minimize(noisy, data=PAST, budget=10), 8),
    "failures": (_minimize(flaky, retries=2, budget=18), 22),
    "long-lattice": (_minimize(noisy, PLANE, budget=40), 36),
    "six-axes": (_six(output="cost", budget=26), 20),
    "six-axes-parts": (_six(objective="a + sum(idle)", budget=26), 20),
    "six-axes-data": (_six(output="cost", data=SIX_PAST, budget=20), 14),
    "six-axes-limits": (
        _six(objective="a + b + c + d + e + f", subject_to="late <= 1.5", budget=26),
        20,
    ),
    "limits-baseline": (
        _minimize(waiting, output="cost", subject_to="wait <= 4", baseline={"a": 7}, budget=22),
        18,
    ),
    "tradeoff": (_tradeoff, 13),
}
# Those that tests/study/stored holds, by their files' names.
SHARED_KINDS = {name.replace(",", "").replace(" ", "-"): kind for name, kind in KINDS.items()}


def stored_facts(path):
    """What a study's file holds, as plain values."""
    status = json.loads(command("status", path, "--json"))
    study = Study.load(path)
    with contextlib.closing(study):
        facts = {
            "seed": study.seed,
            "direction": study.direction,
            "history": study.history.to_csv(lineterminator="\n").splitlines(),
            "failures": study.failures.to_csv(lineterminator="\n").splitlines(),
            **{name: status[name] for name in ("replications", "lost", "best", "mean")},
        }
        jobs = study.ask(status["open"])
        return facts | {"open": [[job.id, repr(job.x), job.rng.random()] for job in jobs]}


def predictions(model):
    points = model.space.points()[::7]
    posterior, noisy_one = model.posterior(points), model.posterior(points, observation_noise=True)
    return {
        "points": points.flatten().tolist(),
        "mean": posterior.mean.flatten().tolist(),
        "variance": posterior.variance.flatten().tolist(),
        "noisy variance": noisy_one.variance.flatten().tolist(),
    }
