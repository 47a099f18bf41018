"""The command line. Commands import what they need when they run, so that --help is instant."""

from __future__ import annotations

import sys

import typer

from gpovs.cli.demo import demo
from gpovs.errors import GpovsError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(demo)


@app.callback()
def _about() -> None:
    """Find the best decision for a noisy simulator, from few replications."""


def main() -> None:
    """Run a command. An error that the user can mend is one line, not a traceback."""
    try:
        app(prog_name="gpovs")
    except (GpovsError, OSError) as error:
        sys.exit(f"Error: {error}")
