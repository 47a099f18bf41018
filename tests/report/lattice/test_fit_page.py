import base64
import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import chi2

import gpovs
from gpovs.report import write_fit_report
from gpovs.report.lattice import fit_panels
from tests.cli import driving

HOSTILE = "<b>$a$"
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({HOSTILE: np.arange(12).repeat(4), "mode": ["x", "x", "<i>", "<i>"] * 12})
# Both modes have the same results, so that the mode surely has no effect.
TABLE["value"] = 10 * np.sin(TABLE[HOSTILE] / 2) + np.tile(RNG.normal(size=(12, 2)), 2).ravel()


@pytest.fixture(scope="module")
def summary():
    return gpovs.summarize_fit(gpovs.fit(TABLE), direction="minimize", compare=False, next_points=0)


def drawn(panel, *arguments):
    panel(*arguments, ax := Figure().add_subplot())
    return ax


@pytest.mark.rough
def test_the_command_saves_a_page_that_says_what_it_prints_and_keeps_names_as_text(tmp_path):
    TABLE.to_csv(tmp_path / "runs.csv", index=False)
    options = "--no-compare", "--next", 1, "--report", tmp_path / "fit.html"
    printed = driving.as_json("fit", tmp_path / "runs.csv", *options)
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert not re.search("<b>|<i>|<script", page)
    low, high = printed["intervals"]["lengthscale"][HOSTILE]
    assert f"({low:.3g} to {high:.3g})" in page
    assert f"{printed['leave_one_out']['explained']:.1%}" in page
    # JSON has no infinity.
    assert printed["intervals"]["lengthscale"]["mode"][1] is None
    assert "'mode' may have no effect" in html.unescape(page)
    pictures = [base64.b64decode(each).decode() for each in re.findall('base64,([^"]+)', page)]
    assert len(pictures) == 7
    assert sum(f"Errors along {html.escape(HOSTILE)}" in each for each in pictures) == 1


def test_lengthscales_are_drawn_against_their_axes_widths_with_open_ends_marked(summary):
    ax = drawn(fit_panels.draw_lengthscales, summary)
    (closed, open_), lines = ax.collections[0].get_segments(), {x.get_label(): x for x in ax.lines}
    assert closed[:, 0] == pytest.approx(np.divide(summary.intervals["lengthscale"][HOSTILE], 11))
    assert lines["no limit"].get_xydata().tolist() == [open_[1].tolist()]


def test_the_noise_check_counts_the_sample_variances_that_are_in_their_ranges(summary):
    ratios = TABLE.groupby([HOSTILE, "mode"]).value.var() / summary.hyperparameters["noise_sd"] ** 2
    ax = drawn(fit_panels.draw_spreads, summary.model)
    assert f"{ratios.between(*chi2.interval(0.95, 1)).sum()} of 24 inside" in ax.get_title()
    (low, high), noise = (
        ax.collections[0].get_segments()[0][:, 1],
        summary.hyperparameters["noise_sd"],
    )
    assert [low / noise, high / noise] == pytest.approx([0.0313, 2.241], rel=1e-2)


@pytest.mark.rough
def test_a_tiny_fit_on_one_axis_without_intervals_has_a_page(tmp_path):
    model = gpovs.fit(pd.DataFrame({"s": [1, 2], "value": [3.0, 5.0]}))
    options = {"compare": False, "intervals": False, "next_points": 0}
    write_fit_report(
        gpovs.summarize_fit(model, direction="maximize", **options), tmp_path / "a.html"
    )
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "Highest estimated value" in page
    assert "noise cannot be checked" in page
    assert "profile likelihood" not in page


def test_a_page_replaces_no_other_file_and_needs_a_summary(summary, tmp_path):
    (table := tmp_path / "runs.csv").write_text("x,value\n1,2\n2,3\n")
    with pytest.raises(gpovs.GpovsError, match="is not a report"):
        driving.gpovs("fit", table, "--report", table)
    with pytest.raises(gpovs.GpovsError, match="both name"):
        driving.gpovs("fit", table, "--report", tmp_path / "out", "--save", tmp_path / "out")
    with pytest.raises(gpovs.GpovsError, match=r"not a LatticeGP.*summarize_fit"):
        write_fit_report(summary.model, tmp_path / "fit.html")
    assert [each.name for each in tmp_path.iterdir()] == ["runs.csv"]
