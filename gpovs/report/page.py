"""The report: one HTML file with no script, which loads nothing."""

from __future__ import annotations

import base64
import io
import os
import warnings
from importlib.resources import files
from pathlib import Path

import jinja2
import matplotlib

from gpovs.errors import InputError
from gpovs.io.writing import write_whole
from gpovs.report.fit import fit_section
from gpovs.report.panels import Panel, Section, figure_of
from gpovs.report.presenter import Presenter, present
from gpovs.report.tables import failure_section
from gpovs.study.result import Result
from gpovs.wording import count_of

# Near the top of every report, so that only a report is ever replaced.
_SIGNATURE = '<meta name="generator" content="gpovs">'
_HEAD_BYTES = 512


def write_report(
    result: Result, path: str | os.PathLike[str], *, title: str = "Study report"
) -> None:
    """Save one self-contained HTML page on a result.

    Args:
        result: From any kind of study, finished or not.
        path: Where to save it. An earlier report is replaced, but only by a complete new one.
            Any other file is refused.
        title: The page's heading.
    """
    presenter = present(result)
    check_target(path)
    save_page(
        path,
        title=title,
        introduction=_introduction(presenter),
        overview=presenter.overview(),
        summary=result._repr_html_(),
        sections=_sections(presenter),
    )


def save_page(path: str | os.PathLike[str], **parts: object) -> None:
    """Fill page.html with these parts, and save it where `check_target` allows."""
    target = check_target(path)
    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    page = template.render(signature=_SIGNATURE, image=_image, **parts)
    write_whole(target, page.encode("utf-8", "backslashreplace"))


def _introduction(presenter: Presenter) -> str:
    """The study's task."""
    waiting = len(presenter.result.view.open)
    status = f" Still without a result: {count_of(waiting, 'job')}." * bool(waiting)
    return f"{presenter.task()} {presenter.studied.space.in_words()}.{status}"


def _details(result: Result) -> Section:
    setup = result.view.setup
    policy, model = type(setup.policy).__name__, type(result.belief).__name__
    run = f"Policy {policy}, model {model}, seed {setup.seed}."
    return Section("Details", " ".join([run, *result.details]))


def _sections(presenter: Presenter) -> list[Section]:
    """Those that apply, in the page's order."""
    result = presenter.result
    sliced = len(result.space.decisions.names) > 2
    pictured = [
        Section("Surface", presenter.slices_remark * sliced, presenter.surface()),
        Section("Progress", panels=presenter.progress()),
        Section("Where the effort went", panels=presenter.effort()),
    ]
    shown = [section for section in pictured if section.panels]
    checks = [each(presenter.studied) for each in (fit_section, failure_section, _details)]
    return [*presenter.findings(), *shown, *checks]


def check_target(given: str | os.PathLike[str]) -> Path:
    """The path of a new file or of an earlier report. Any other is refused."""
    path = Path(given).expanduser()
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise InputError(f"Cannot save {path}. Name a file in a folder that exists.")
    if path.exists():
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if head and _SIGNATURE.encode() not in head:
            raise InputError(f"{path} is not a report, so it was left as it is. Name another file.")
    return path


def _image(panel: Panel) -> dict[str, str]:
    """A panel as the attributes of an `<img>`."""
    figure, svg = figure_of([panel]), io.BytesIO()
    # Text stays text, so the browser finds a font for scripts that matplotlib's own lacks.
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return {
        "src": f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}",
        "alt": figure.axes[0].get_title().replace(r"\$", "$").replace("\n", " "),
    }
