"""`gpovs fit`: fit a GP to a table of past runs."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from gpovs.cli.terminal import AsJson, DecimalMark, Delimiter, Encoding, HeaderRow, SheetName, note
from gpovs.errors import InputError, check_choice
from gpovs.io.tables.database import is_database
from gpovs.io.tables.export import to_json


def fit(
    file: Annotated[
        Path, typer.Argument(help="A CSV, TSV or xlsx table of runs, or a study's .db or .toml.")
    ],
    output: Annotated[str | None, typer.Option(help="The column of results.")] = None,
    inputs: Annotated[
        list[str] | None, typer.Option(help="The decision's columns: s,S.", show_default="the rest")
    ] = None,
    direction: Annotated[
        str | None,
        typer.Option(help="minimize or maximize.", show_default="minimize, or the study's"),
    ] = None,
    constraint: Annotated[
        list[str] | None, typer.Option(help="A rule for the points to propose, such as 's < S'.")
    ] = None,
    labels: Annotated[
        list[str] | None,
        typer.Option(help="A column that holds labels, though they look like numbers."),
    ] = None,
    count: Annotated[str | None, typer.Option(help="For means, the column of counts.")] = None,
    spread: Annotated[
        str | None, typer.Option(help="For means, the column of standard deviations.")
    ] = None,
    standard_error: Annotated[
        str | None, typer.Option(help="Or the column of the means' standard errors.")
    ] = None,
    power: Annotated[float | None, typer.Option(help="Fix the exponent p, from 1 to 2.")] = None,
    compare: Annotated[bool, typer.Option(help="Fit the other choices of p too.")] = True,
    intervals: Annotated[
        bool | None,
        typer.Option(help="Give each hyperparameter an interval.", show_default="up to 30 inputs"),
    ] = None,
    next_points: Annotated[int, typer.Option("--next", min=0, help="Points to propose.")] = 5,
    save: Annotated[Path | None, typer.Option(help="Save the model as this JSON file.")] = None,
    report: Annotated[
        Path | None, typer.Option(help="Save a page with the fit's checks as this HTML file.")
    ] = None,
    as_json: AsJson = False,
    decimal: DecimalMark = None,
    delimiter: Delimiter = None,
    encoding: Encoding = None,
    header: HeaderRow = None,
    sheet: SheetName = None,
) -> None:
    """Fit a model to past runs: how well it fits, the best point, and what to simulate next."""
    from gpovs.io.tables.columns import columns_like, find_column
    from gpovs.io.tables.reading import read_table
    from gpovs.io.tables.runs import read_runs

    check_choice("direction", direction or "minimize", ("minimize", "maximize"))
    if save is not None and (not save.parent.is_dir() or _same_file(save, file)):
        raise InputError(f"Cannot save {save}. Name a file of its own, in a folder that exists.")
    if report is not None:
        from gpovs.report.page import check_target

        if save is not None and report.resolve() == save.resolve():
            raise InputError(f"--save and --report both name {save}. Give each a file of its own.")
        check_target(report)
    # The models bring in torch, which a mistake in a table need not wait for.
    if _is_a_study(file):
        from gpovs.cli.studies import load_study
        from gpovs.solve.lattice.fitting import study_runs

        study = load_study(file)
        names = [name.strip() for text in inputs or () for name in text.split(",")]
        runs, space = study_runs(study, names, output)
        if runs.roles.output == study.view.output_name:
            direction = direction or study.view.setup.direction
        if save is not None and save.suffix.lower() == ".db":
            raise InputError(f"Cannot save {save}, as .db is for a study. Name a .json file.")
    else:
        table = read_table(
            file,
            decimal=decimal,
            delimiter=delimiter,
            encoding=encoding,
            header=header,
            sheet=sheet,
            labels=labels or (),
        )
        for name in labels or ():
            find_column(table, name)
        # A comma parts names, unless it belongs to one.
        parts = [[text] if columns_like(table, text) else text.split(",") for text in inputs or ()]
        names = [name.strip() for part in parts for name in part]
        summaries = {"count": count, "spread": spread, "standard_error": standard_error}
        space = None
        runs = read_runs(table, space, inputs=names or None, output=output, **summaries)

    from gpovs.solve.lattice import fit_summary, fitting, model_files

    model = fitting.fit_runs(runs, None if constraint else space, constraint, power)
    if save is not None:
        model_files.save_model(model, save)
    summary = fit_summary.summarize_fit(
        model,
        direction=direction or "minimize",
        output=runs.roles.output,
        next_points=next_points,
        compare=compare,
        intervals=intervals,
    )
    text = to_json(summary.to_dict()) if as_json else str(summary)
    # A legacy code page, as in a Windows pipe, has no α.
    print(text.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding))
    if report is not None:
        from gpovs.report import write_fit_report

        write_fit_report(summary, report, title=f"Fit to {file.name}")
        note(f"Saved {report}")


def _same_file(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.samefile(second)


def _is_a_study(file: Path) -> bool:
    return is_database(file) or (file.is_file() and file.suffix.lower() == ".toml")
