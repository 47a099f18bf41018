"""`gpovs demo`: optimize a shipped simulator whose true answer is known."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from gpovs.errors import InputError, check_choice

PROBLEMS = ("inventory", "staffing", "ward", "buffers")


def demo(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(PROBLEMS)}.")] = "inventory",
    budget: Annotated[int | None, typer.Option(help="Replications to spend.")] = None,
    seed: Annotated[int, typer.Option(help="Fixes every random stream.")] = 0,
    picture: Annotated[
        Path | None, typer.Option(help="Where to save the picture.", show_default="NAME.png")
    ] = None,
) -> None:
    """Optimize a shipped simulator, compare with its true answer, and save a picture."""
    check_choice("demo", name, PROBLEMS)
    picture = picture or Path(f"{name}.png")
    _check_picture(picture)

    from gpovs import Study, problems
    from gpovs.report.plots import overview

    problem = getattr(problems, name)()
    print(f"{problem.summary} ({len(problem.space):,} points)", flush=True)
    study = Study(problem.space, direction=problem.direction, seed=seed, output=problem.output)
    result = study.run(problem.simulate, budget=problem.budget if budget is None else budget)
    best_value = problem.true_mean(problem.optimum)
    gap = problem.gap(result.best)
    print(f"\n{result}\n")
    print(f"True mean there: {problem.true_mean(result.best):,.4f}")
    print(f"True optimum:    {best_value:,.4f} at {problem.space.describe(problem.optimum)}")
    print(f"True gap:        {gap:,.4f} ({gap / abs(best_value):.2%})", flush=True)
    overview(study, truth=problem).savefig(picture, dpi=130)
    print(f"Picture:         {picture}")


def _check_picture(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg") or not path.parent.is_dir():
        raise InputError(f"Cannot save {path}. Name a .png, .pdf or .svg in a folder that exists.")
