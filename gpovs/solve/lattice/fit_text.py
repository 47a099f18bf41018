"""A fit's summary in words: the rows of its tables, and the text that prints them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from gpovs.policies.gap import LEVEL
from gpovs.study.results.wording import estimate_text
from gpovs.wording import first_of

Values = dict[str, Any]
Rows = list[tuple[str, ...]]

FORMULA = "α₀·exp(−Σᵢ αᵢ|xᵢ − zᵢ|^p), where αᵢ = lengthscale^−p"
ABOUT_INTERVALS = f"In brackets are approximate {LEVEL:.0%} intervals, by profile likelihood."
ABOUT_AIC = "ΔAIC is 0 for the best; under 2 is a tie"
_FOR_EACH_AXIS = {"lengthscale": "lengthscale", "alpha": "αᵢ", "warp": "warp"}


def summary_text(summary: Values) -> str:
    """The report, from the values of a `FitSummary`."""
    upcoming = [f"  {point_text(x)}" for x in summary["next_points"]]
    sections = [
        [title(summary)],
        [f"Hyperparameters of {FORMULA}", *_aligned(overall_rows(summary))],
        _aligned(axis_rows(summary)),
        _indented(interval_remarks(summary)),
        [f"Kernels ({ABOUT_AIC})", *_aligned(kernel_rows(summary))],
        ["Leaving out one point at a time", *_aligned(check_rows(summary))],
        [answer_heading(summary), *_aligned(answer_rows(summary))],
        ["Simulate next", *upcoming] * bool(upcoming),
        summary["notes"],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def title(summary: Values) -> str:
    return (
        f"{_printable(summary['output'])}: {summary['replications']:,} replications "
        f"at {summary['points']:,} points"
    )


def overall_rows(summary: Values) -> Rows:
    """The hyperparameters that belong to no one axis, with no header."""
    values, intervals = summary["hyperparameters"], summary["intervals"]

    def shown(name: str, digits: int = 4) -> str:
        return _with_interval(values[name], intervals, name, digits)

    # Enough digits to tell the mean from its interval's ends, however far it is from 0.
    ratio = abs(values["mean"]) / max(values["signal_sd"], values["noise_sd"])
    return [
        ("mean", shown("mean", 4 + math.ceil(math.log10(max(ratio, 1))))),
        ("signal sd", shown("signal_sd")),
        ("α₀", shown("alpha0")),
        ("noise sd", f"{shown('noise_sd')} for one replication"),
        ("p", shown("power")),
    ]


def axis_rows(summary: Values) -> Rows:
    """A header, and each axis's hyperparameters."""
    values, intervals = summary["hyperparameters"], summary["intervals"]
    keys = [key for key in _FOR_EACH_AXIS if values.get(key)]
    rows = [("input", "levels", *(_FOR_EACH_AXIS[key] for key in keys))]
    for name, axis in summary["axes"].items():
        span = " from {:g} to {:g}".format(*axis["range"]) if axis["range"] else " labels"
        cells = [
            _with_interval(values[key][name], intervals and intervals[key], name, 3)
            if name in values[key]
            else ""
            for key in keys
        ]
        rows.append((_printable(name), f"{axis['levels']}{span}", *cells))
    return rows


def interval_remarks(summary: Values) -> list[str]:
    """What the intervals are, and what it means where one is open."""
    if (intervals := summary["intervals"]) is None:
        return []
    remarks = [ABOUT_INTERVALS]
    if (intervals["signal_sd"] or [1])[0] == 0:
        remarks.append(
            "The signal sd may be 0, so the data say little about the lengthscales or p."
        )
    if (intervals["noise_sd"] or [1])[0] == 0:
        remarks.append("The noise sd may be 0: the data do not tell noise from a rough surface.")
    meanings = {
        (True, True): "The data do not determine the lengthscale of {}.",
        (False, True): "With no upper limit on the lengthscale, {} may have no effect.",
        (True, False): "With no lower limit on the lengthscale, the levels of {} may be unrelated.",
    }
    lengths = {name: ends for name, ends in intervals["lengthscale"].items() if ends}
    for sides, meaning in meanings.items():
        names = [k for k, (low, high) in lengths.items() if (low == 0, high == math.inf) == sides]
        remarks += [meaning.format(first_of([*map(repr, names)], 6))] * bool(names)
    return remarks


def kernel_rows(summary: Values) -> Rows:
    """A header, and each choice of p."""
    least = min(each["aic"] for each in summary["kernels"])
    rows: Rows = [
        (
            f"{each['power']:.3f} (fitted)" if each["fitted"] else f"{each['power']:g}",
            f"{each['log_likelihood']:.2f}",
            f"{each['aic'] - least:.2f}",
            f"{each['rmse']:.4g}",
        )
        for each in summary["kernels"]
    ]
    return [("p", "log likelihood", "ΔAIC", "leave-one-out error"), *rows]


def check_rows(summary: Values) -> Rows:
    """The leave-one-out checks, with no header."""
    worst = (checks := summary["leave_one_out"])["worst"]
    miss = f"observed {worst['observed']:.6g}, predicted {worst['predicted']:.6g}"
    return [
        ("root mean square error", f"{checks['rmse']:.4g}"),
        ("variance explained", f"{checks['explained']:.1%}"),
        (f"inside {LEVEL:.0%} intervals", f"{checks['coverage']:.0%}"),
        ("standardized error", f"{checks['z_rms']:.2f} (near 1 if the model is right)"),
        ("worst", f"{point_text(worst['x'])}: {miss} (z = {worst['z']:.1f})"),
    ]


def answer_heading(summary: Values) -> str:
    extreme = "Lowest" if summary["direction"] == "minimize" else "Highest"
    return f"{extreme} estimated {_printable(summary['output'])}"


def answer_rows(summary: Values) -> Rows:
    return [
        ("on the lattice", _estimate(summary["best"])),
        ("among those simulated", _estimate(summary["best_simulated"])),
    ]


def point_text(x: Values) -> str:
    return ", ".join(f"{_printable(name)}={value!r}" for name, value in x.items())


def _with_interval(value: float, intervals: Values | None, key: str, digits: int) -> str:
    """Such as "14.5 (10.2 to ∞)", or "2 (fixed)"."""

    def number(x: float) -> str:
        if math.isinf(x):
            return "∞" if x > 0 else "-∞"
        return f"{float(f'{x:.{digits}g}'):.{max(digits, 6)}g}"

    if intervals is None:
        return number(value)
    ends = intervals[key]
    return f"{number(value)} ({' to '.join(map(number, ends)) if ends else 'fixed'})"


def _estimate(best: Values) -> str:
    low, high = best["interval"] or (-math.inf, math.inf)
    text = estimate_text(best["mean"], low, high, "too few replications for an interval")
    return f"{point_text(best['x'])}: {text}"


def _printable(name: str) -> str:
    """A user's name, with any terminal escape spelt out."""
    return name if name.isprintable() else repr(name)


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return _indented(["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows])


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]
