"""`gpovs report`: write a study's HTML page."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from gpovs.cli.terminal import DEFAULT_STUDY


def report(
    study: Annotated[
        Path, typer.Argument(help="The .toml or .db. It may be running.")
    ] = DEFAULT_STUDY,
    out: Annotated[
        Path | None, typer.Option(help="Where to save the page.", show_default="STUDY.html")
    ] = None,
) -> None:
    """Write one self-contained HTML page on a study: its answer, progress, fit and failures."""
    from gpovs.cli.studies import load_study
    from gpovs.report import write_report

    result = load_study(study).result()
    out = out or study.with_suffix(".html")
    write_report(result, out, title=study.name)
    print(f"Saved {out}")
