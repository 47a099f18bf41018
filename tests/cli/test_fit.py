import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpovs
from gpovs.cli import app
from gpovs.report.progress import answers_over_time
from tests.cli import driving


def fit(*arguments, charset="utf-8"):
    result = CliRunner(charset).invoke(app, ["fit", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.rough
def test_an_exported_study_reads_back(tmp_path):
    def simulate(x, rng):
        return {"cost": (x["s"] - 2) ** 2 - 5 * (x["mode"] == "=a") + rng.normal(0, 0.1)}

    space = gpovs.Lattice({"s": (0, 4), "mode": ["=a", "b"]})
    database, table, saved = (tmp_path / name for name in ("run.db", "runs.csv", "model.json"))
    gpovs.minimize(simulate, space, budget=12, seed=0, storage=database)
    CliRunner().invoke(app, ["export", str(database), "--out", str(table)], catch_exceptions=False)
    report = json.loads(fit(table, "--output", "COST", "--json", "--save", saved))
    assert report["best"]["x"] == {"s": 2, "mode": "=a"}
    assert report["best"]["mean"] == pytest.approx(-5, abs=0.5)
    assert gpovs.load_model(saved).observations.counts.sum() == report["replications"] == 12


def test_the_report_keeps_to_constraints_and_prints_names_as_text_anywhere(tmp_path):
    rows = "".join(f"{s};{S};{100 + s - S}.000\n" for s in range(4) for S in range(4))
    (tmp_path / "runs.csv").write_text("s;S;[b]\x1b[2J\n" + rows)
    options = ["--inputs", "s,S", "--decimal", ",", "--direction", "maximize", "--no-compare"]
    text = fit(tmp_path / "runs.csv", *options, "--constraint", "s < S - 2", charset="cp1252")
    assert "\x1b" not in text
    assert "Highest estimated '[b]\\x1b[2J'" in text
    assert "on the lattice         s=0, S=3: 97" in text


def test_the_model_is_not_saved_over_the_table(tmp_path):
    path = tmp_path / "runs.csv"
    path.write_text("x,value\n1,2\n2,3\n")
    with pytest.raises(gpovs.GpovsError, match="Cannot save"):
        fit(path, "--save", path)


def test_an_export_keeps_the_streams_and_its_fit_is_the_studys(tmp_path):
    def simulate(x, rng):
        return (x["s"] - 9) ** 2 / 10 + rng.normal(0, 5) + rng.normal(0, 0.1, 21)[x["s"]]

    database, table = tmp_path / "run.db", tmp_path / "runs.csv"
    result = gpovs.minimize(
        simulate, gpovs.Lattice({"s": (0, 20)}), budget=30, seed=0, storage=database
    )
    driving.gpovs("export", database, "--out", table)
    runs, streams = pd.read_csv(table), result.view.replications().streams.numpy()
    seeds = runs.seed.to_numpy()
    together = (streams[:, None] == streams) & (streams >= 0) | np.eye(30, dtype=bool)
    assert ((seeds[:, None] == seeds) == together).all()
    model = gpovs.fit(runs, space=result.space)
    best = gpovs.summarize_fit(model, direction="minimize", next_points=0).best
    assert best["x"] == result.best
    assert best["interval"] == pytest.approx(result.interval, abs=0.2 * np.ptp(result.interval))
    assert answers_over_time(result)[30].mean[0] == result.mean
    assert not gpovs.fit(runs.assign(seed=7)).shares_streams


def test_the_studys_model_is_fitted_where_the_noise_varies_and_the_plain_one_where_not():
    x, rng = np.arange(20).repeat(5), np.random.default_rng(0)
    for deviations, varying in ((0.01 * 1.3**x, True), (0.3, False)):
        model = gpovs.fit(pd.DataFrame({"x": x, "value": rng.normal(np.sin(x / 3), deviations)}))
        low, high = model.noise_at(model.space.points()[[1, 18]])
        assert (high > 100 * low) if varying else (high == low)


@pytest.mark.rough
def test_a_study_file_starts_from_its_data(tmp_path):
    (tmp_path / "old.csv").write_text(
        "data,value\n" + "".join(f"{x},{(x - 6) ** 2}\n" for x in range(12))
    )
    (tmp_path / "model.py").write_text("def f(x, rng): return (x['data'] - 6) ** 2")
    (study := tmp_path / "s.toml").write_text(
        'goal = "minimize"\nbudget = 1\ndata = "old.csv"\nsimulator.function = "model.py:f"\n'
        "[axes]\ndata = { low = 0, high = 11 }"
    )
    for command in ("run", "status"):
        assert driving.as_json(command, study)["best"] == {"data": 6}
