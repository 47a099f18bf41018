"""`gpovs demo`: run a study on a shipped simulator."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from gpovs.errors import InputError, check_choice

# Each demo's module in gpovs.cli.demos.
DEMOS = {
    **dict.fromkeys(("inventory", "ward", "buffers"), "lattice"),
    "staffing": "staffing",
    "roster": "roster",
    "week": "week",
    "robust": "robust",
    "ambulance": "standard",
    "root": "root",
}


def demo(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(DEMOS)}.")] = "inventory",
    budget: Annotated[int | None, typer.Option(help="Replications to spend.")] = None,
    seed: Annotated[int, typer.Option(help="Fixes every random stream.")] = 0,
    picture: Annotated[
        Path | None, typer.Option(help="Where to save the picture.", show_default="NAME.png")
    ] = None,
) -> None:
    """Run a study on a shipped simulator, print its answer, and save a picture."""
    check_choice("demo", name, DEMOS)
    picture = picture or Path(f"{name}.png")
    if picture.suffix.lower() not in (".png", ".pdf", ".svg") or not picture.parent.is_dir():
        raise InputError(
            f"Cannot save {picture}. Name a .png, .pdf or .svg in a folder that exists."
        )
    module = import_module(f"gpovs.cli.demos.{DEMOS[name]}")
    module.run(name, budget, seed).savefig(picture, dpi=130)
    print(f"Saved {picture}")
