"""Write the record of a release: see README.md."""

import contextlib
import inspect
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import gpovs
from tests.release import programs
from tests.release.programs import attribute, command, keys, parameters, resolve

ROOT = Path(gpovs.__file__).parent.parent
HERE = Path(__file__).parent
SHARED = HERE.parent / "study" / "stored"

# What the guides show beyond the names in docs/api.md.
SHOWN = {
    "gpovs": "Study.ask Study.tell Study.run Study.result Study.close Study.load Lattice.points",
    "gpovs.acquisition": " ".join(
        f"{log}DiscreteKnowledgeGradient.{method}"
        for log in ("", "Log")
        for method in ("forward", "argmax", "search", "set_X_pending")
    ),
    "gpovs.models": "LatticeGP.fit LatticeGP.posterior IndependentNormal.from_approximation "
    "Slippage.probabilities LatticeGP.set_train_data LatticeGP.condition_on_observations",
    "gpovs.policies": "BayesOptimal.value Standard.gittins_indices",
    "gpovs.problems": "Problem.gap",
    "gpovs.problems.call_centre": "CallCentre CallCentre.simulate",
    "gpovs.integrations.optuna": "KnowledgeGradientSampler.posterior_best",
    "gpovs.integrations.simopt": "SimOptProblem.simulate",
}
RESULT = (
    "best mean interval sample_mean sample_count replications history failures model ranking "
    "guarantee notes gap_bound details outputs estimate improvement contenders comparisons"
)
NO_OUTPUTS = RESULT.replace(" outputs estimate", "")
MODEL = (
    "space posterior covar_module.outputscale covar_module.lengthscale likelihood.noise "
    "mean_module.coefficients"
)
PROBLEM = "name summary space direction simulate output budget true_mean optimum gap"
ATTRIBUTES = {
    **dict.fromkeys(["lattice result", "list result", "confirmed result"], RESULT),
    "constrained result": f"{RESULT} feasible probability_feasible",
    "traded result": "best frontier history failures model notes",
    "robust result": f"{NO_OUTPUTS} worst_scenario",
    "standard result": f"{RESULT} above below probabilities expected_misclassified",
    "root result": f"{NO_OUTPUTS} found rising",
    "study": "space direction seed history failures",
    "job": "id x rng",
    "simulator error": "study",
    "fitted model": f"{MODEL} covar_module.alpha covar_module.power",
    "study's model": MODEL,
    "kernel": "outputscale lengthscale alpha power",
    "search": "index log_value log_bound proved",
    "fit summary": "output direction replications points axes hyperparameters kernels "
    "leave_one_out best best_simulated next_points notes to_dict",
    "evaluation": "",
    "robust evaluation": "",
    **dict.fromkeys(["inventory", "staffing", "roster", "ward", "buffers"], PROBLEM),
}
ONE_CALL = "minimize maximize select_best select_robust compare_to_standard find_root confirm"
BUDGET = "kg ll1 kg* pde ll ocba equal variance random"
ROBUST = "kg nkg mkg mwkg mawkg equal variance"
STANDARD = "gittins kg variance random"
NAMES = {
    "select_best": f"{BUDGET} biz kn mciz mciz-screen bechhofer rinott",
    "Study": BUDGET.replace(" pde", ""),
    "minimize": "kg ll1 kg* equal variance random",
    "select_robust": ROBUST,
    "compare_to_standard": STANDARD,
    "find_root": "bisection approximation",
    "gpovs.policies:Robust rule=": ROBUST,
    "gpovs.policies:Robust choice=": "bayes means",
    "gpovs.policies:Standard rule=": STANDARD,
    "gpovs.policies:KnowledgeGradient design=": "latin uniform",
    "gpovs.policies:KnowledgeGradient ties=": "fewest first",
    "gpovs.models:LatticeGP kernel=": "power matern",
    "gpovs.models:LatticeGP noise=": "varying",
}
COMMANDS = "init run ask tell status export report fit demo check"
DEMOS = "inventory staffing ward buffers robust ambulance root roster"

AXES = '[axes]\na = { low = 0, high = 8, step = 2 }\nrule = ["x", "y"]\n'
LISTED = 'goal = "maximize"\nalternatives = [0, 1, 2]\n'
READING = "--decimal , --encoding cp1250 --header 1"


def toml(text, function="simulate"):
    return f'seed = 0\n{text}\n[simulator]\nfunction = "model.py:{function}"\n'


def study_script(text, *more):
    commands = ["run --json", "status study.toml --json", "export --json", *more]
    return {"files": {"study.toml": text}, "commands": commands}


# Between them, these use every key of study.toml, every argument and every flag but --sheet.
SCRIPTS = {
    "limits": study_script(
        toml(
            'goal = "minimize"\nbudget = 3\ntime_limit = 100\noutput = "cost"\n'
            f'storage = "kept.db"\nconstraints = ["a < 8"]\nsubject_to = ["wait <= 9"]\n{AXES}',
            "named",
        ),
        "status kept.db",
        "export kept.db --out rows.csv",
    ),
    "cost": study_script(toml(f'goal = "maximize"\nbudget = 3\ncost = 0.1\n{AXES}')),
    "guarantee": study_script(
        toml(f'{LISTED}delta = 1\nconfidence = 0.9\ncommon_random_numbers = true\npolicy = "kn"')
    ),
    "failures": study_script(
        toml(f"{LISTED}budget = 12\nvariance = 1", "broken") + "workers = 1\nretries = 0\n",
        "export --failures --json",
        "run study.toml --budget 14 --workers 1",
        "report study.db --out page.html",
    ),
    "command": study_script(
        f'{LISTED}budget = 3\noutput = "cost"\n[simulator]\ntimeout = 60\n'
        'command = ["python3", "model.py", "{alternative}", "{seed}"]\n'
    ),
    "robust": study_script(toml(f'{LISTED}scenarios = ["calm", "rush"]\nbudget = 14')),
    "compare": study_script(
        toml('goal = "compare"\nalternatives = [0, 1]\nthreshold = [1, 0]\ncost = 0.1\nbudget = 12')
    ),
    "root": study_script(
        toml(
            'goal = "root"\ntarget = 1\nrising = true\nerror_probability = 0.3\nbudget = 9\n'
            "[axes]\nx = { low = 0.0, high = 4.0 }"
        )
    ),
    "by hand": {
        "files": {"study.toml": LISTED, "told.csv": "job;result\n0;1,5\n1;failed\n2;\n"},
        "commands": [
            "ask --json",
            "status --json",
            "ask study.toml --count 3 --out jobs.csv",
            f"tell study.toml told.csv {READING} --json",
        ],
    },
    "fit": {
        "files": {"runs.csv": "s;S;k;dev;cost\n1;4;3;1;8,2\n1;6;3;1;2,9\n2;4;2;2;4\n3;6;4;1;1,6\n"},
        "commands": [
            "fit runs.csv --output cost --inputs s,S --direction maximize --constraint s<S "
            "--count k --spread dev --power 2 --no-compare --next 2 --save model.json "
            f"--delimiter ; {READING} --json",
            "fit runs.csv --output cost --inputs s --inputs S --compare --next 0",
        ],
    },
    "init": {"files": {}, "commands": ["init", "init folder", "run folder/study.toml --budget 2"]},
    "demo": {"files": {}, "commands": ["demo inventory --budget 3 --seed 1 --picture demo.svg"]},
}


@contextlib.contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield Path(folder)


def public_names():
    for line in (ROOT / "docs" / "api.md").read_text("utf-8").splitlines():
        cells = [re.findall(r"`([\w.]+)`", cell) for cell in line.split("|")[1:3]]
        if cells and cells[0] and cells[0][0].startswith("gpovs."):
            yield from (f"{cells[0][0]}:{name}" for name in cells[1])
    yield from (f"gpovs:{name}" for name in gpovs.__all__)
    yield from (f"{module}:{name}" for module, names in SHOWN.items() for name in names.split())


def works(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except (gpovs.GpovsError, TypeError) as error:
        print("Refused:", *arguments[:2], *options, "-", error)
        return False
    return True


def keywords(function):
    """What `**options` takes: with a real value, and with its default alone."""
    takers = (gpovs.select_best, gpovs.Study, gpovs.Study.run)
    offered = {
        name: each.default
        for taker in takers
        for name, each in inspect.signature(taker).parameters.items()
        if each.kind is each.KEYWORD_ONLY and name != "delta"
    }
    own = inspect.signature(getattr(gpovs, function)).parameters
    found = {"used": [], "default only": {}}
    for name, default in offered.items():
        if name in own:
            continue
        with scratch() as folder:
            if works(programs.use_keyword, function, name, folder):
                found["used"].append(name)
            elif name != "direction" and works(programs.one_call, function, **{name: default}):
                found["default only"][name] = default
    return found


def surface():
    scripts = {}
    for name, script in SCRIPTS.items():
        with scratch():
            scripts[name] = script | {"json": programs.run_script(script)}
    for where, names in NAMES.items():
        for name in names.split():
            programs.use_name(where, name)
    return {
        "signatures": {
            name: [] if name.endswith("Error") else parameters(resolve(name))
            for name in public_names()
        },
        "keywords": {function: keywords(function) for function in ONE_CALL.split()},
        "attributes": {
            owner: {path: sorted(keys(attribute(owner, path))) for path in paths.split(" ")}
            for owner, paths in ATTRIBUTES.items()
        },
        "names": {where: names.split() for where, names in NAMES.items()},
        "flags": {name: sorted(programs.flags(name)) for name in COMMANDS.split()},
        "demos": DEMOS.split(),
        "scripts": scripts,
    }


def examples():
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    found = {page.relative_to(ROOT).as_posix(): programs.blocks(page) for page in pages}
    return {
        page: {kind: [text.splitlines() for text in texts] for kind, texts in kinds.items()}
        for page, kinds in found.items()
        if kinds
    }


def interrupt(kind, calls, path):
    def wrap(simulate):
        count = iter(range(10**6))

        def interrupted(*arguments):
            if next(count) == calls:
                raise KeyboardInterrupt
            return simulate(*arguments)

        return interrupted

    with contextlib.suppress(KeyboardInterrupt):
        kind(wrap, seed=0, storage=path)
        raise AssertionError(f"{path.name} finished before it was interrupted")


def stored(folder):
    folder.mkdir()
    for name, (kind, calls) in programs.STORED_KINDS.items():
        interrupt(kind, calls, folder / f"{name}.db")
    for name, calls in (("Rinott", 47), ("dynamic-program", 7)):
        if not (path := SHARED / f"v1-{name}.db").exists():
            interrupt(programs.SHARED_KINDS[name], calls, path)
            gpovs.Study.load(path).history.to_csv(path.with_suffix(".csv"))
    with scratch():
        command("init")
        command("run", "--budget", 12)
        command("ask", "--count", 2, "--out", "jobs.csv")
        for name in ("study.toml", "study.db", "jobs.csv", "simulator.py"):
            shutil.copy(name, folder / name.replace(".py", ".py.txt"))
    studies = {}
    for path in [*sorted(folder.glob("*.db")), *sorted(SHARED.glob("*.db"))]:
        with scratch():
            name = path.relative_to(HERE.parent).as_posix()
            studies[name] = programs.stored_facts(shutil.copy(path, "copy.db"))
    model = gpovs.Study.load(folder / "long-lattice.db").result().model
    gpovs.save_model(model, folder / "model.json")
    for lock in [*folder.glob("*.lock"), *SHARED.glob("*.lock")]:
        lock.unlink()
    return {"studies": studies, "predictions": programs.predictions(model)}


def write(path, content):
    text = json.dumps(content, indent=1, ensure_ascii=False)
    # A short list goes on one line.
    flat = r'\[\n\s+((?:"[^\n]{0,40}"|[-\d.e]+)(?:,\n\s+(?:"[^\n]{0,40}"|[-\d.e]+)){0,2})\n\s+\]'
    text = re.sub(flat, lambda found: "[" + re.sub(r"\n\s+", " ", found[1]) + "]", text)
    path.write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    release = HERE / sys.argv[1]
    release.mkdir()
    write(release / "examples.json", examples())
    write(release / "surface.json", surface())
    write(release / "stored.json", stored(release / "stored"))
