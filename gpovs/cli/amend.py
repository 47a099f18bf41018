"""`gpovs withdraw` and `gpovs add`: change which results a study holds."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from gpovs.cli.terminal import (
    AsJson,
    DecimalMark,
    Delimiter,
    Encoding,
    HeaderRow,
    SheetName,
    TomlPath,
)
from gpovs.errors import GpovsError, InputError
from gpovs.io.tables.export import to_json


def withdraw(
    study: TomlPath,
    jobs: Annotated[list[int], typer.Argument(help="Their numbers, as `gpovs export` shows.")],
    as_json: AsJson = False,
) -> None:
    """Stop counting the results of some jobs. The study's file still keeps a record of them."""
    from gpovs.cli.studies import check_started, open_study
    from gpovs.io.study_files.reading import read_study_file

    check_started(file := read_study_file(study))
    with contextlib.closing(open_study(file)[0]) as opened:
        for job in sorted({*jobs} - opened.view.results.keys()):
            raise InputError(
                f"Job {job} has no result, so nothing was withdrawn. See `gpovs export`."
            )
        for job in dict.fromkeys(jobs):
            opened.withdraw(job)
    print(to_json({"withdrawn": len({*jobs})}) if as_json else f"Results withdrawn: {len({*jobs})}")


def add(
    study: TomlPath,
    runs: Annotated[Path, typer.Argument(help="A table with a row for each replication.")],
    decimal: DecimalMark = None,
    delimiter: Delimiter = None,
    encoding: Encoding = None,
    header: HeaderRow = None,
    sheet: SheetName = None,
    as_json: AsJson = False,
) -> None:
    """Record replications that you made yourself, at any decisions. Add each table only once."""
    from gpovs.cli.exchange import replications_in
    from gpovs.cli.studies import open_study
    from gpovs.io.study_files.reading import read_study_file
    from gpovs.io.tables.reading import read_table, text_labels

    file = read_study_file(study)
    labels = text_labels(file.space)
    table = read_table(
        runs,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        header=header,
        sheet=sheet,
        labels=labels,
    )
    with contextlib.closing(open_study(file)[0]) as opened:
        try:
            rows = replications_in(opened, table)
        except GpovsError as error:
            raise InputError(f"{error} Nothing was recorded.") from None
        jobs = [opened.add(*row) for row in rows]
    print(to_json({"jobs": jobs}) if as_json else f"Results added: {len(jobs):,}")
