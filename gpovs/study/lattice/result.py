"""The answer of an optimization with limits on simulated outputs."""

from __future__ import annotations

from gpovs.study.result import Result


class ConstrainedResult(Result):
    """`best` is the best decision that is likely enough to meet the limits, if any is."""

    @property
    def probability_feasible(self) -> float:
        """The model's probability that the answer's true means meet every limit."""
        return float(self.conclusion.columns["probability_feasible"][0])

    @property
    def feasible(self) -> bool:
        """False if no decision is likely enough, and `best` is merely the likeliest."""
        return bool(self.conclusion.columns["feasible"][0])

    def rows(self) -> dict[str, str]:
        rows = super().rows()
        if self.interval[0] == self.interval[1]:
            rows = {"Best": rows["Best"], "Objective": f"{self.mean:,.10g}"}
        if not self.feasible:
            rows = {
                "Nearest to feasible" if name == "Best" else name: v for name, v in rows.items()
            }
        return rows | {"Probability feasible": f"{min(self.probability_feasible, 0.999):.3f}"}
