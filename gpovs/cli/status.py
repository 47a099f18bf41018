"""`gpovs status` and `gpovs export`: read a study, even while it runs."""

from __future__ import annotations

from typing import Annotated

import typer

from gpovs.cli.terminal import (
    DEFAULT_STUDY,
    AsJson,
    CsvPath,
    TomlOrDbPath,
    check_csv_path,
    emit_table,
)


def status(study: TomlOrDbPath = DEFAULT_STUDY, as_json: AsJson = False) -> None:
    """Show the answer so far."""
    from gpovs.cli.studies import load_study
    from gpovs.cli.summary import print_summary

    loaded = load_study(study)
    print_summary(loaded, loaded.result() if len(loaded.history) else None, as_json)


def export(
    study: TomlOrDbPath = DEFAULT_STUDY,
    out: CsvPath = None,
    failures: Annotated[
        bool, typer.Option("--failures", help="List the failed calls instead, with reasons.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write every replication as a row of CSV."""
    check_csv_path(out)
    from gpovs.cli.studies import load_study

    loaded = load_study(study)
    table = loaded.failures if failures else loaded.history
    emit_table([table.index.name, *table.columns], list(table.itertuples(name=None)), out, as_json)
