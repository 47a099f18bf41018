"""The guaranteed procedures against an independent simulation, with pictures."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

import gpovs
from benchmarks.common import output_path, spread
from gpovs.models import IndependentNormal, Slippage
from gpovs.policies import BIZ, KN, MCIZ, Bechhofer, ScreenedMCIZ

AIM = {"delta": 1.0, "confidence": 0.9}
RUNS = {2: 20_000, 10: 5_000, 100: 1_000, 1000: 150}
POLICIES = {
    "bechhofer": Bechhofer,
    "mciz_d": MCIZ,
    "mciz_screen": ScreenedMCIZ,
    "kn_known": KN,
    "kn_n0_20": KN,
    "biz": BIZ,
}


def measure(row: dict[str, Any]) -> dict[str, Any]:
    k, policy = row["k"], POLICIES[row["proc"]](**AIM)
    means = np.arange(1, k + 1) if row["config"] == "monotone" else np.arange(k) == k - 1
    entry = (policy, IndependentNormal(k)) if row["proc"] == "kn_n0_20" else policy
    found = gpovs.evaluate({"": entry}, means, variance=100, runs=RUNS[k], seed=1).iloc[0]
    # From the pooled share, since a share of exactly 1 has no standard error of its own.
    theirs = 1e12 if np.isnan(row["reps"]) else row["reps"]
    share = (found.pcs * RUNS[k] + row["pcs"] * theirs) / (RUNS[k] + theirs)
    pcs_se = np.sqrt(share * (1 - share) * (1 / RUNS[k] + 1 / theirs))
    total_se = np.hypot(found.samples_se, np.nan_to_num(row["total_se"]))
    return {name: row[name] for name in ("config", "k", "proc", "pcs", "total")} | {
        "our_pcs": found.pcs,
        "our_pcs_se": found.pcs_se,
        "our_total": found.samples,
        "pcs_z": (found.pcs - row["pcs"]) / max(pcs_se, 1e-12),
        "total_z": (found.samples - row["total"]) / max(total_se, 1e-12),
    }


def picture(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 7), layout="constrained")
    for (top, bottom), (config, rows) in zip(
        figure.subplots(2, 2, sharex=True).T, table.groupby("config", sort=False), strict=True
    ):
        for name, own in rows.groupby("proc", sort=False):
            line = top.errorbar(own.k, own.our_pcs, 2 * own.our_pcs_se, marker=".", label=name)[0]
            bottom.loglog(own.k, own.our_total / own.k, marker=".")
            top.plot(own.k, own.pcs, "x", color=line.get_color())
            bottom.plot(own.k, own.total / own.k, "x", color=line.get_color())
        top.axhline(AIM["confidence"], color="black", ls="--", lw=1)
        top.set(title=config, ylabel="probability of correct selection")
        bottom.set(xlabel="k", ylabel="replications for each alternative")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.supxlabel("Lines: gpovs, with two standard errors. Crosses: the independent run.")
    return figure


def continuation_region() -> Figure:
    """Where MCIZ goes on for k = 3, in the sums Y and in the probabilities q."""
    grid = torch.linspace(-700, 700, 301, dtype=torch.float64)
    across, up = torch.meshgrid(grid, grid, indexing="xy")
    sums = torch.stack([across, up, torch.zeros_like(up)], dim=-1)
    prior = Slippage(3, delta=AIM["delta"], noise=100)
    q = prior.condition_on_observations(prior.points, sums[..., None]).probabilities()
    figure = Figure(figsize=(10, 5), layout="constrained")
    linear, simplex = figure.subplots(1, 2)
    shading = {"levels": [0, AIM["confidence"], 1], "colors": ["#9ecae1", "#eeeeee"]}
    linear.contourf(across, up, q.amax(dim=-1), **shading)
    linear.set(xlabel="Y₁ − Y₃", ylabel="Y₂ − Y₃", title="Sums", aspect="equal")
    simplex.contourf(q[..., 0], q[..., 1], q.amax(dim=-1), **shading)
    simplex.set(xlabel="q₁", ylabel="q₂", title="Posterior probabilities", aspect="equal")
    figure.suptitle("MCIZ goes on in the blue region (k = 3, σ = 10, δ = 1, P* = 0.9)")
    return figure


if __name__ == "__main__":
    reference = pd.read_csv(Path(__file__).parent / "reference" / "indifference_zone.csv")
    table = pd.DataFrame(spread(measure, reference.to_dict("records"), None))
    print(table.drop(columns="our_pcs_se").to_string(index=False, float_format="{:.3f}".format))
    scores = table[["pcs_z", "total_z"]].abs().to_numpy()
    print(f"{scores.size} z-scores: {(scores > 2).sum()} beyond 2, worst {scores.max():.1f}")
    picture(table).savefig(output_path("indifference_zone.png"), dpi=110)
    continuation_region().savefig(output_path("continuation_region.png"), dpi=110)
