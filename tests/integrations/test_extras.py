import importlib
import sys

import pytest

from gpovs import GpovsError

PACKAGES = {"ax": "ax-platform", "optuna": "optuna", "simopt": "simoptlib"}


@pytest.mark.parametrize(("extra", "package"), PACKAGES.items())
def test_a_missing_package_gives_its_install_command_in_one_line(extra, package, monkeypatch):
    for name in [name for name in sys.modules if name.partition(".")[0] == extra]:
        monkeypatch.delitem(sys.modules, name)
    for name in [name for name in sys.modules if name.startswith(f"gpovs.integrations.{extra}")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, extra, None)
    with pytest.raises(ImportError, match=f"^[^\n]*pip install {package}$") as caught:
        importlib.import_module(f"gpovs.integrations.{extra}")
    assert isinstance(caught.value, GpovsError)
