"""`gpovs report`: write a study's HTML page."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer


def report(
    study: Annotated[Path, typer.Argument(help="The study's file. It may still be running.")],
    out: Annotated[
        Path | None, typer.Option(help="Where to save the page.", show_default="STUDY.html")
    ] = None,
) -> None:
    """Write one self-contained HTML page on a study: its answer, progress, fit and failures."""
    from gpovs.report import write_report
    from gpovs.study.study import Study

    result = Study.load(study).result()
    out = out or study.with_suffix(".html")
    write_report(result, out, title=study.name)
    print(f"Saved {out}")
