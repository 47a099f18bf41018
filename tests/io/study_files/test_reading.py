import re
from pathlib import Path

import pytest

from gpovs.errors import InputError
from gpovs.io.study_files.keys import ArrayKeys, SimulatorKeys, StudyKeys, TableKeys
from gpovs.io.study_files.reading import read_study_file

LIST = 'goal = "minimize"\nalternatives = ["café", 2]\n'
AXES = 'goal = "minimize"\n[axes]\n'


def read(text, folder, encoding="utf-8"):
    path = folder / "plant.toml"
    path.write_bytes(text.encode(encoding))
    return read_study_file(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_the_same(encoding, tmp_path):
    file = read(f"{LIST}budget = 1e2\n".replace("\n", "\r\n"), tmp_path, encoding)
    assert file.space.labels == ["café", 2]
    assert file.options == {"direction": "minimize", "budget": 100}
    assert file.storage == tmp_path / "plant.db"


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="Line 2 is not UTF-8"):
        read(LIST, tmp_path, "cp1252")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{LIST}budgit = 3", "Unknown key 'budgit'. Did you mean 'budget'?"),
        (f"{LIST}[simulator]\ntimout = 3", "'simulator.timout'. Did you mean 'timeout'?"),
        (f"{AXES}s = {{ low = 1, hihg = 3 }}", "'axes.s.hihg'. Did you mean 'high'?"),
        (f"{AXES}s = {{ low = 1 }}", "'axes.s.high' is missing"),
        (f"{AXES}s = [1, 2]\nconstraints = ['s > 1']", "'constraints' is under [axes]"),
        (f"{AXES}seed = [1, 2]", "'seed', which is taken"),
        (f"{LIST}[simulator]\nbudget = 3", "'budget' is under [simulator]"),
        (f"{LIST}workers = 3", "'workers' belongs under [simulator]"),
        (f"{LIST}budget = true", "budget must be a whole number of at least 1, not True"),
        (f"{LIST}[simulator]\ncommand = 'model -v'", "simulator.command must be a list"),
        (f"{LIST}target = 3", "'target' is for goal = \"root\""),
        (f"{LIST}budget =\xa03", r"in 'budget =\xa03'. Use plain spaces"),
        (f"{LIST}[axes]\ns = [1]", "either [axes] or alternatives"),
        ("goal = 'minimise'", "Did you mean 'minimize'?"),
        ("goal = 'root'\naxes.x = [1, 2]", "A root needs one axis"),
        ("", "'goal' is missing"),
    ],
)
def test_a_mistake_is_named(text, message, tmp_path):
    with pytest.raises(InputError, match=rf"plant\.toml: .*{re.escape(message)}"):
        read(text, tmp_path)


def test_the_manual_lists_every_key():
    page = (Path(__file__).parents[3] / "docs" / "command-line.md").read_text(encoding="utf-8")
    tables = StudyKeys, SimulatorKeys, ArrayKeys, TableKeys
    keys = {key for table in tables for key in table.model_fields}
    assert keys <= set(re.findall(r"`\[?(\w+)\]?`", page))
