"""A folder for each call of a command."""

import sys
from pathlib import Path

import pytest

from gpovs.errors import InputError
from tests.cli.driving import as_json, gpovs

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs sh")


def study_file(folder, script, arguments, more=""):
    (folder / "model.sh").write_text(f"set -e\n{script}\necho $(($1 % 97))\n")
    (folder / "study.toml").write_text(f"""
goal = "minimize"
alternatives = [1, 2]
budget = 8
seed = 0
[simulator]
command = ["sh", "{{study_folder}}/model.sh", "{{seed}}", {arguments}]
workers = 2
{more}
""")
    return folder / "study.toml"


def test_the_job_placeholder_is_the_exports_number(tmp_path):
    file = study_file(tmp_path, "mkdir run_$2; echo $1 > run_$2/seed", '"{job}"')
    assert as_json("run", file)["failures"] == 0
    seeds = {each.parent.name: int(each.read_text()) for each in tmp_path.glob("*/seed")}
    assert seeds == {f"run_{row['job']}": row["seed"] for row in as_json("export", file)}


def test_each_call_and_each_retry_runs_in_a_new_folder_that_is_kept(tmp_path):
    script = 'test -z "$(ls)"; test "$2" -ef .; touch out; test "${2##*/}" != job-3'
    file = study_file(tmp_path, script, '"{folder}"', 'folders = "my runs"')
    gpovs("check", file)
    assert not (tmp_path / "my runs").exists()
    result = as_json("run", file)
    assert (result["failures"], result["lost"]) == (1, 0)
    kept = {each.parent.name for each in tmp_path.glob("my runs/*/out")}
    assert kept == {"job-3-2", *(f"job-{job}" for job in range(8))}


def test_a_folder_that_is_not_kept_is_deleted_after_its_call(tmp_path):
    file = study_file(tmp_path, 'mkdir "$2/out"; echo "$2" >> used', '"{folder}"')
    assert as_json("run", file)["failures"] == 0
    used = set((tmp_path / "used").read_text().splitlines())
    assert (len(used), any(Path(each).exists() for each in used)) == (8, False)


def test_folders_that_cannot_be_made_are_refused_at_once(tmp_path):
    with pytest.raises(InputError, match=r"Cannot make the folder .*model\.sh"):
        gpovs("run", study_file(tmp_path, "", '"x"', 'folders = "model.sh"'))
