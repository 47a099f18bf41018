"""A program written against any release keeps working."""

import inspect

import pytest

import gpovs
from tests.release import programs
from tests.release.programs import attribute, keys, parameters, recorded, resolve

pytestmark = pytest.mark.rough

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
BY_NAME = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")


def each(section):
    """An entry that several releases have alike is tried once."""
    cases = {
        repr((name, entry)): pytest.param(name, entry, id=f"{release}-{name}")
        for release, surface in recorded("surface.json").items()
        for name, entry in surface[section].items()
    }
    assert cases
    return pytest.mark.parametrize(("name", "released"), list(cases.values()))


@each("signatures")
def test_every_released_call_binds_with_the_same_defaults(name, released):
    function = resolve(name)
    if name.endswith("Error"):
        assert issubclass(function, gpovs.GpovsError)
        return
    present = parameters(function)
    now = {parameter: rest for parameter, *rest in present}
    order = [parameter for parameter, kind, *_ in released if kind in POSITIONAL]
    assert [parameter for parameter, kind, *_ in present if kind in POSITIONAL][
        : len(order)
    ] == order
    passed_on = {
        keyword
        for surface in recorded("surface.json").values()
        for keyword in surface["keywords"].get(name.removeprefix("gpovs:"), {}).get("used", ())
    }
    for parameter, kind, *default in released:
        if kind.startswith("VAR"):
            # A one-call function may name its keywords instead: the next test tries each.
            assert passed_on or kind in [rest[0] for rest in now.values()]
            continue
        assert parameter in now
        assert kind not in BY_NAME or now[parameter][0] in BY_NAME, parameter
        assert not default or now[parameter][1:] == default, parameter
    required = {key for key, (kind, *default) in now.items() if not default and "VAR" not in kind}
    needed = {parameter for parameter, _, *default in released if not default}
    # A robust selection has always needed its direction, which it took through **options.
    assert required <= needed | ({"direction"} if name == "gpovs:select_robust" else set())


@each("keywords")
def test_a_one_call_function_takes_the_keywords_that_it_passed_on(name, released, tmp_path):
    for keyword in released["used"]:
        inspect.signature(getattr(gpovs, name)).bind_partial(**{keyword: None})
        assert programs.use_keyword(name, keyword, tmp_path).replications, keyword
    assert (tmp_path / f"{name}.db").exists() == ("storage" in released["used"])
    assert programs.one_call(name, **released["default only"]).replications


@each("attributes")
def test_described_attributes_are_there_with_their_columns_and_keys(name, released):
    for path, inner in released.items():
        assert set(inner) <= keys(attribute(name, path)), path


@each("names")
def test_choices_given_as_text_are_understood(name, released):
    for text in released:
        programs.use_name(name, text)


@each("flags")
def test_a_command_has_its_flags(name, released):
    assert set(released) <= programs.flags(name)


def test_every_demo_is_offered():
    offered = programs.command("demo", "--help")
    for surface in recorded("surface.json").values():
        assert [name for name in surface["demos"] if name not in offered] == []


@each("scripts")
def test_study_files_and_commands_run_and_print_the_same_json_keys(
    name, released, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    printed = programs.run_script(released)
    for line, paths in released["json"].items():
        assert set(paths) <= set(printed[line]), line
