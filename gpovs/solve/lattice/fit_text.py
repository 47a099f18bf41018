"""A fit's summary as plain text."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from gpovs.policies.gap import LEVEL
from gpovs.study.results.wording import estimate_text

Values = dict[str, Any]


def summary_text(summary: Values) -> str:
    """The report, from the values of a `FitSummary`."""
    title = (
        f"{_printable(summary['output'])}: {summary['replications']:,} replications "
        f"at {summary['points']:,} points"
    )
    sections = [
        [title],
        _hyperparameters(summary["hyperparameters"], summary["axes"]),
        _kernels(summary["kernels"]),
        _checks(summary["leave_one_out"]),
        _answer(summary),
        summary["notes"],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections)


def _hyperparameters(values: Values, axes: Values) -> list[str]:
    rows = [("input", "levels", "lengthscale", "αᵢ")]
    for name, axis in axes.items():
        span = " from {:g} to {:g}".format(*axis["range"]) if axis["range"] else " labels"
        length, alpha = values["lengthscale"][name], values["alpha"][name]
        rows.append((_printable(name), f"{axis['levels']}{span}", f"{length:.4g}", f"{alpha:.4g}"))
    return [
        "Hyperparameters of α₀·exp(−Σᵢ αᵢ|xᵢ − zᵢ|^p), where αᵢ = lengthscale^−p",
        *_aligned(
            ("mean", f"{values['mean']:.6g}"),
            ("signal sd", f"{values['signal_sd']:.4g} (α₀ = {values['alpha0']:.4g})"),
            ("noise sd", f"{values['noise_sd']:.4g} for one replication"),
            ("p", f"{values['power']:.3f}"),
        ),
        "",
        *_aligned(*rows),
    ]


def _kernels(kernels: list[Values]) -> list[str]:
    least = min(each["aic"] for each in kernels)
    rows = [
        (
            f"{each['power']:.3f} (fitted)" if each["fitted"] else f"{each['power']:g}",
            f"{each['log_likelihood']:.2f}",
            f"{each['aic'] - least:.2f}",
            f"{each['rmse']:.4g}",
        )
        for each in kernels
    ]
    header = ("p", "log likelihood", "ΔAIC", "leave-one-out error")
    return ["Kernels (ΔAIC is 0 for the best; under 2 is a tie)", *_aligned(header, *rows)]


def _checks(checks: Values) -> list[str]:
    worst = checks["worst"]
    miss = f"observed {worst['observed']:.6g}, predicted {worst['predicted']:.6g}"
    rows = [
        ("root mean square error", f"{checks['rmse']:.4g}"),
        ("variance explained", f"{checks['explained']:.1%}"),
        (f"inside {LEVEL:.0%} intervals", f"{checks['coverage']:.0%}"),
        ("standardized error", f"{checks['z_rms']:.2f} (near 1 if the model is right)"),
        ("worst", f"{_point(worst['x'])}: {miss} (z = {worst['z']:.1f})"),
    ]
    return ["Leaving out one point at a time", *_aligned(*rows)]


def _answer(summary: Values) -> list[str]:
    extreme = "Lowest" if summary["direction"] == "minimize" else "Highest"
    lines = [
        f"{extreme} estimated {_printable(summary['output'])}",
        *_aligned(
            ("on the lattice", _estimate(summary["best"])),
            ("among those simulated", _estimate(summary["best_simulated"])),
        ),
    ]
    upcoming = [f"  {_point(x)}" for x in summary["next_points"]]
    return [*lines, "", "Simulate next", *upcoming] if upcoming else lines


def _estimate(best: Values) -> str:
    low, high = best["interval"] or (-math.inf, math.inf)
    text = estimate_text(best["mean"], low, high, "too few replications for an interval")
    return f"{_point(best['x'])}: {text}"


def _point(x: Values) -> str:
    return ", ".join(f"{_printable(name)}={value!r}" for name, value in x.items())


def _printable(name: str) -> str:
    """A user's name, with any terminal escape spelt out."""
    return name if name.isprintable() else repr(name)


def _aligned(*rows: Sequence[str]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
