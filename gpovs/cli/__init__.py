"""The command line. Commands import what they need when they run, so that --help is instant."""

from __future__ import annotations

import sys
from typing import NoReturn

import typer

from gpovs.cli import amend, by_hand, check, demo, fit, init, run, status
from gpovs.errors import GpovsError

_FAILED, _MISUSED = 1, 2

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, invoke_without_command=True)
for command in (
    init.init,
    check.check,
    run.run,
    by_hand.ask,
    by_hand.tell,
    amend.withdraw,
    amend.add,
    status.status,
    status.export,
    status.report,
    fit.fit,
    demo.demo,
):
    app.command()(command)


@app.callback()
def _about(context: typer.Context) -> None:
    """Find the best decision for a noisy simulator, from few replications."""
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def main() -> None:
    """Run a command. An error that the user can mend is one line, not a traceback."""
    try:
        sys.exit(app(prog_name="gpovs", standalone_mode=False))
    except (GpovsError, OSError) as error:
        _fail(str(error), _FAILED)
    except Exception as error:
        # A usage error, whose class has a different home in different versions of typer.
        if not hasattr(error, "format_message"):
            raise
        _fail(f"{error.format_message().removesuffix('.')}. See --help.", _MISUSED)


def _fail(message: str, exit_status: int) -> NoReturn:
    print("Error:", *message.splitlines(), file=sys.stderr)
    sys.exit(exit_status)
