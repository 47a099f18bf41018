"""What a fitted GP says: its hyperparameters, how well it fits, and where to look."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from gpovs.errors import InputError, check_choice, check_count
from gpovs.models.lattice.diagnostics import aic, leave_one_out
from gpovs.models.lattice.gp import LatticeGP
from gpovs.numerics.modes import ordinary_tensors
from gpovs.policies.conclusion import Conclusion
from gpovs.policies.gap import LEVEL
from gpovs.policies.working_set import working_set
from gpovs.solve.lattice.fit_hyperparameters import hyperparameter_intervals, hyperparameters
from gpovs.solve.lattice.fit_text import summary_text
from gpovs.solve.lattice.fitting import TABLE_NOTES
from gpovs.spaces import Lattice
from gpovs.study.study import DIRECTIONS, Study

_POWERS = (1.0, 1.5, 2.0)
# Each axis adds two intervals, and each takes several fits. The additive kernel's are slow.
_MOST_AXES = {"power": 30, "additive": 10}

_WARPED = (
    "The axes are warped, so each lengthscale is an average along its axis. With a warp of w, it "
    "is e^w times as long at the axis's low end as at its high end."
)
_VARYING = "The noise varies from point to point, so the noise sd is a typical value."
_ADDITIVE = (
    "The kernel also has a plane and a curve along each axis. The signal sd and the lengthscales "
    "describe only what those leave unexplained."
)
_LINKED = "The GP models a log or logit of the output, so the mean and both sds are on that scale."
_TOO_SLOW = (
    "The hyperparameters' intervals are left out, as they are slow on this many axes. To get them, "
    "pass --intervals or intervals=True."
)
_SINGULAR = (
    "The hyperparameters have no intervals. The data are so smooth and free of noise that rounding "
    "errors hide the likelihood's shape, and very different values may fit equally well."
)


@dataclass(frozen=True, kw_only=True, repr=False)
class FitSummary:
    """A fit's results, in the user's units and sign. It prints as a report.

    Attributes:
        output: What the report calls the output.
        direction: "minimize" or "maximize".
        replications: How many the model has seen.
        points: At how many distinct points.
        axes: For each axis, its number of `levels`, and its `range` if it is numeric.
        hyperparameters: `mean`, `signal_sd`, `noise_sd`, `power` and each axis's `lengthscale`,
            and the α form: `alpha0` and each axis's `alpha`. With warped axes, their `warp` too.
        intervals: Under the same keys, approximate 95% profile-likelihood intervals as
            `[low, high]`, or None for what was fixed. Where the data set no limit, an end is that
            of the parameter's range, such as 0 or infinity. None if they were not computed.
        kernels: For each choice of p: `power`, whether it was `fitted`, `log_likelihood`, `aic`
            and the leave-one-out `rmse`.
        leave_one_out: `rmse`, the share of variance `explained`, the intervals' `coverage`, the
            root mean square `z_rms` of the standardized errors, and the `worst` point.
        best: The lattice point `x` with the best posterior `mean`, and its `interval`.
        best_simulated: The same among the points that have data.
        next_points: The points to simulate next, by the knowledge gradient.
        notes: Sentences on how far to trust it.
        model: A copy of the model that it describes.
    """

    output: str
    direction: str
    replications: int
    points: int
    axes: dict[str, Any]
    hyperparameters: dict[str, Any]
    intervals: dict[str, Any] | None
    kernels: list[dict[str, Any]]
    leave_one_out: dict[str, Any]
    best: dict[str, Any]
    best_simulated: dict[str, Any]
    next_points: list[dict[str, Any]]
    notes: list[str]
    model: LatticeGP = field(compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the `model`."""
        return copy.deepcopy({name: each for name, each in vars(self).items() if name != "model"})

    def __repr__(self) -> str:
        return summary_text(self.to_dict())


@ordinary_tensors()
def summarize_fit(
    model: LatticeGP,
    *,
    direction: str,
    output: str = "value",
    next_points: int = 5,
    compare: bool = True,
    intervals: bool | None = None,
) -> FitSummary:
    """The report that `gpovs fit` prints. `gpovs.report.write_fit_report` saves it as a page.

    Args:
        model: A fitted `LatticeGP` on a `Lattice`.
        direction: "minimize" or "maximize".
        output: What to call the output.
        next_points: How many replications to propose.
        compare: Whether to fit the other choices of p too.
        intervals: Whether to find an interval for each hyperparameter. By default they are found
            on up to 30 axes, or up to 10 with the additive kernel.
    """
    check_choice("direction", direction, DIRECTIONS)
    wanted = check_count("next_points", next_points, least=0)
    model = cast(LatticeGP, getattr(model, "of_total", model))
    space = model.space if isinstance(model, LatticeGP) and model.fitted_at else None
    if not isinstance(space, Lattice):
        raise InputError("A summary needs a fitted LatticeGP on a Lattice. Use gpovs.fit(table).")
    if model.kernel.name not in ("power", "additive"):
        raise InputError("A summary compares powers p. Use gpovs.fit(result.history) to get one.")
    seen, checks = model.observations, _checks(model, space)
    ends, lacking = _intervals(model, space, intervals)
    notes = [model.caveat, *_model_notes(model), *lacking]
    if checks["z_rms"] > 1.5:
        notes.append("The leave-one-out errors are larger than the model expects: trust it less.")
    jobs = Study(space, direction=direction, seed=0, model=model).ask(wanted) if wanted else []
    return FitSummary(
        output=output,
        direction=direction,
        replications=round(seen.counts.sum().item()),
        points=len(seen),
        axes={
            axis.name: {
                "levels": len(axis),
                "range": [axis.levels[0], axis.levels[-1]] if axis.ordered else None,
            }
            for axis in space.axes
        },
        hyperparameters=hyperparameters(model, space),
        intervals=ends,
        kernels=[_score(each) for each in (_rivals(model) if compare else [model])],
        leave_one_out=checks,
        best=_best(model, space, _searched(model, space, direction), direction),
        best_simulated=_best(model, space, seen.X, direction),
        next_points=[job.x for job in jobs],
        notes=[*notes, *TABLE_NOTES.get(model, ())],
        model=model.clone(),
    )


def _model_notes(model: LatticeGP) -> list[str]:
    """How the model differs from the plain formula whose hyperparameters are shown."""
    remarks = [
        (model.covar_module.warp is not None, _WARPED),
        (model.likelihood.profile is not None, _VARYING),
        (model.shares_streams, "Rows with the same seed are taken to share their random numbers."),
        (model.kernel.name == "additive", _ADDITIVE),
        (model.likelihood.link is not None, _LINKED),
    ]
    return [text for applies, text in remarks if applies]


def _intervals(
    model: LatticeGP, space: Lattice, wanted: bool | None
) -> tuple[dict[str, Any] | None, list[str]]:
    """The hyperparameters' intervals, or a note on why there are none."""
    if wanted is None and len(space.axes) > _MOST_AXES[model.kernel.name]:
        return None, [_TOO_SLOW]
    if wanted is not None and not wanted:
        return None, []
    found = hyperparameter_intervals(model, space)
    return found, [_SINGULAR] * (found is None)


def _rivals(model: LatticeGP) -> list[LatticeGP]:
    """The model with each fixed p and with p fitted, each fitted from the model's own values."""
    start = {name: value for name, value in model.hyperparameters().items() if name != "power"}

    def with_power(power: float | None) -> LatticeGP:
        if power == model.covar_module.fixed_power:
            return model
        rival = model.with_power(power)
        rival.set_hyperparameters(start)
        return rival.fit(restarts=0, tolerance=1e-7 if rival.covar_module.warp is None else 1e-4)

    powers = dict.fromkeys([*_POWERS, model.covar_module.fixed_power, None])
    return [with_power(power) for power in powers]


@torch.no_grad()
def _score(model: LatticeGP) -> dict[str, Any]:
    log_likelihood, left_out = model.log_likelihood().item(), leave_one_out(model)
    return {
        "power": model.covar_module.power.item(),
        "fitted": model.covar_module.fixed_power is None,
        "log_likelihood": log_likelihood,
        "aic": aic(model),
        "rmse": _root_mean_square(left_out.observed - left_out.predicted),
    }


def _checks(model: LatticeGP, space: Lattice) -> dict[str, Any]:
    left_out = leave_one_out(model)
    z, worst = left_out.standardized, int(left_out.standardized.abs().argmax())
    error = _root_mean_square(left_out.observed - left_out.predicted)
    scatter = _root_mean_square(left_out.observed - left_out.observed.mean())
    return {
        "rmse": error,
        "explained": 1 - (error / scatter) ** 2 if scatter else 0.0,
        "coverage": (z.abs() <= ndtri(0.5 + LEVEL / 2)).double().mean().item(),
        "z_rms": _root_mean_square(z),
        "worst": {
            "x": _decision(space, model.observations.X[worst]),
            "observed": left_out.observed[worst].item(),
            "predicted": left_out.predicted[worst].item(),
            "z": z[worst].item(),
        },
    }


@torch.no_grad()
def _searched(model: LatticeGP, space: Lattice, direction: str) -> Tensor:
    if model.can_list(space):
        return space.points()
    maximized = model.negated() if direction == "minimize" else model
    return working_set(space, maximized, np.random.default_rng(0))


@torch.no_grad()
def _best(model: LatticeGP, space: Lattice, X: Tensor, direction: str) -> dict[str, Any]:
    """With a study's interval, which allows for the point's having been chosen."""
    sign, means = -1 if direction == "minimize" else 1, model.marginals(X)[0]
    row, maximized = int((sign * means).argmax()), model if sign > 0 else model.negated()
    found = Conclusion.chosen(maximized, X[[row]])
    ends = sorted(sign * end.item() for end in (found.low, found.high))
    interval = ends if all(map(math.isfinite, ends)) else None
    return {"x": _decision(space, X[row]), "mean": means[row].item(), "interval": interval}


def _decision(space: Lattice, row: Tensor) -> dict[str, Any]:
    """As `space.decode`, but numbers may lie off the grid."""
    return {
        axis.name: (int(x) if x.is_integer() else x) if axis.ordered else axis.level_at(x)
        for axis, x in zip(space.axes, row.tolist(), strict=True)
    }


def _root_mean_square(values: Tensor) -> float:
    return values.square().mean().sqrt().item()
