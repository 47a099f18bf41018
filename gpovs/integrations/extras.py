"""Raise an error with the install command when an optional package is missing."""

from __future__ import annotations

from importlib.util import find_spec

from gpovs.errors import GpovsError


class MissingExtraError(GpovsError, ImportError):
    """An optional package is not installed."""


def require(module: str, package: str) -> None:
    if find_spec(module) is None:
        raise MissingExtraError(
            f"gpovs.integrations.{module} needs {package}. Install it with: pip install {package}"
        )
