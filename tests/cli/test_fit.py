import json

import pytest
from typer.testing import CliRunner

import gpovs
from gpovs.cli import app


def fit(*arguments, charset="utf-8"):
    result = CliRunner(charset).invoke(app, ["fit", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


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
