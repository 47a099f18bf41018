"""Call the commands in this process, which spares each one the import of torch."""

import json

from typer.testing import CliRunner

from gpovs.cli import app


def gpovs(*arguments):
    """A command's outcome. Its error, if any, is raised."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def as_json(*arguments):
    return strict_json(gpovs(*arguments, "--json").stdout)


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)
