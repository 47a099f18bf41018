"""Every Python block in the README and the docs runs. A page's blocks share their names."""

import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    "package", ["", ".acquisition", ".models", ".policies", ".problems", ".report"]
)
def test_the_reference_names_everything_that_is_exported(package):
    module, reference = (
        import_module(f"gpovs{package}"),
        (ROOT / "docs" / "api.md").read_text("utf-8"),
    )
    assert [name for name in module.__all__ if f"`{name}`" not in reference] == []
    assert all(getattr(module, name).__doc__ for name in module.__all__)
