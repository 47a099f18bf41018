"""The answer of a trade-off."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from gpovs.policies.lattice.frontier import FrontierConclusion
from gpovs.study.result import Result
from gpovs.study.results.wording import estimate_text
from gpovs.wording import count_of

_MOST_LINES = 9


class FrontierResult(Result):
    """The efficient decisions of a trade-off.

    `best` is the most balanced of them, and `mean` is the estimate of the first expression there.
    """

    conclusion: FrontierConclusion

    @cached_property
    def order(self) -> list[int]:
        """The conclusion's row numbers, in increasing order of the first expression."""
        return self.conclusion.aims[0, 0].argsort(stable=True).tolist()

    @property
    def frontier(self) -> pd.DataFrame:
        """A row for each efficient decision, in increasing order of the first expression.

        The columns are the decision, each expression's estimate, the ends of its 95% interval as
        `<expression>_low` and `<expression>_high`, and the decision's `sample_count`.
        """
        space, found = self.space, self.conclusion
        table = pd.DataFrame([space.fields(space.decode(row)) for row in found.X.tolist()])
        for place, aim in enumerate(self.view.setup.goal.aims):
            for end, values in zip(("", "_low", "_high"), found.aims[:, place], strict=True):
                if aim.name + end not in space.columns:
                    table[aim.name + end] = values.numpy()
        more = {name: each.numpy() for name, each in found.columns.items()}
        table = table.assign(**more, sample_count=self.ranking.iloc[:, -1].to_numpy())
        return table.iloc[self.order].reset_index(drop=True)

    def shown(self, most: int) -> list[int]:
        """Up to `most` row numbers of the conclusion, spread along the frontier, with `best`."""
        places = np.linspace(0, len(self.order) - 1, most - 1).round().astype(int)
        return [self.order[i] for i in sorted({*places.tolist(), self.order.index(0)})]

    def figures(self, row: int) -> dict[str, str]:
        """Each expression's estimate at one of the conclusion's rows, in words."""
        aims, values = self.view.setup.goal.aims, self.conclusion.aims[:, :, row].T.tolist()
        return {aim.name: estimate_text(*each) for aim, each in zip(aims, values, strict=True)}

    def rows(self) -> dict[str, str]:
        space, shown, lines = self.space, self.shown(_MOST_LINES), []
        for row in shown:
            figures = (f"{k} {v}" for k, v in self.figures(row).items() if k not in space.columns)
            name = space.describe(space.decode(self.conclusion.X[row].tolist()))
            lines.append(f"{name}: {', '.join(figures)}")
        count = count_of(len(self.order), "decision")
        if len(shown) < len(self.order):
            count += f", of which {len(shown)} are shown; result.frontier has them all"
        return {"Efficient": "\n".join([count, *lines]), "Most balanced": self.label}
