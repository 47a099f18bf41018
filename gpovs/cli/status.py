"""`gpovs status`, `gpovs export` and `gpovs report`: read a study, even while it runs."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from gpovs.cli.terminal import DEFAULT_STUDY, AsJson, CsvPath, TomlOrDbPath, emit_table


def status(study: TomlOrDbPath = DEFAULT_STUDY, as_json: AsJson = False) -> None:
    """Show the answer so far."""
    from gpovs.cli.studies import load_study
    from gpovs.cli.summary import print_summary

    loaded = load_study(study)
    print_summary(loaded.view, loaded.result() if loaded.view.told else None, as_json)


def export(
    study: TomlOrDbPath = DEFAULT_STUDY,
    out: CsvPath = None,
    failures: Annotated[
        bool, typer.Option("--failures", help="List the failed calls instead, with reasons.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write every replication as a row of CSV. Rows with one seed shared their random numbers."""
    from gpovs.cli.studies import load_study
    from gpovs.study.setup.past import with_seeds

    loaded = load_study(study)
    table = loaded.failures if failures else with_seeds(loaded.history, loaded.view.job)
    emit_table([table.index.name, *table.columns], list(table.itertuples(name=None)), out, as_json)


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
