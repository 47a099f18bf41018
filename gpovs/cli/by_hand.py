"""`gpovs ask` and `gpovs tell`: exchange CSV, for a simulator that is run by hand."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from gpovs.cli import terminal
from gpovs.cli.terminal import (
    DEFAULT_STUDY,
    AsJson,
    CsvPath,
    DecimalMark,
    Delimiter,
    Encoding,
    HeaderRow,
    SheetName,
    TomlPath,
    note,
)
from gpovs.errors import InputError
from gpovs.io.tables.export import to_json

_TOLD = {
    "recorded": "Results recorded",
    "failed": "Failures recorded",
    "corrected": "Results corrected",
    "outside": "No longer in the space, and skipped",
    "repeated": "Told before, and skipped",
    "blank": "Blank, and left open",
}


def ask(
    study: TomlPath = DEFAULT_STUDY,
    count: Annotated[int, typer.Option(min=1, help="The most jobs to hand out.")] = 10,
    out: CsvPath = None,
    as_json: AsJson = False,
) -> None:
    """Write the next jobs as CSV, with an empty column for the result or for each output."""
    from gpovs.io.study_files.reading import read_study_file

    if out is not None and out.exists():
        raise InputError(f"{out} exists, and may hold results. Name a new file.")
    file = read_study_file(study)
    from gpovs.cli.exchange import next_jobs, result_columns
    from gpovs.cli.studies import open_study

    with contextlib.closing(open_study(file)[0]) as opened:
        rows, repeated = next_jobs(opened, count, file.options.get("budget"))
        header = ["job", *file.space.names, "seed", *result_columns(opened)]
    if not rows:
        note("No jobs are left: the study has spent its budget or finished. See `gpovs status`.")
    elif repeated:
        note(f"Jobs planned earlier that have no result yet, listed first: {repeated:,}")
    terminal.emit_table(header, rows, out if rows else None, as_json)


def tell(
    study: TomlPath,
    results: Annotated[Path, typer.Argument(help="The file from `gpovs ask`, filled in.")],
    decimal: DecimalMark = None,
    delimiter: Delimiter = None,
    encoding: Encoding = None,
    header: HeaderRow = None,
    sheet: SheetName = None,
    correct: Annotated[
        bool, typer.Option("--correct", help="Let a row replace the result that its job has.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Record the results in a file of jobs. A result is a number, 'failed', or still blank."""
    from gpovs.io.study_files.reading import read_study_file
    from gpovs.io.tables.reading import read_table, text_labels

    file = read_study_file(study)
    table = read_table(
        results,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        header=header,
        sheet=sheet,
        labels=text_labels(file.space),
    )
    from gpovs.cli.exchange import record
    from gpovs.cli.studies import check_started, open_study

    check_started(file)
    # Whoever writes "failed" has given up on the job, so it is not handed out again.
    with contextlib.closing(open_study(file, retries=0)[0]) as opened:
        try:
            counts = record(opened, table, correct=correct)
        except InputError as error:
            raise InputError(f"{error} Nothing was recorded.") from None
    lines = [f"{_TOLD[name]}: {n:,}" for name, n in counts.items() if n or name == "recorded"]
    print(to_json(counts) if as_json else "\n".join(lines))
