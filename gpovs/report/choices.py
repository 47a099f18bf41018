"""What a manager can choose: what each limit costs, and which decisions matter."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import torch

from gpovs.policies.gap import LEVEL
from gpovs.report.panels import Section, Table
from gpovs.study.limited_result import LimitedResult
from gpovs.study.result import Result
from gpovs.study.results.prices import CHANGE, Change, PricedLimit, priced_limits
from gpovs.study.results.steps import Step
from gpovs.study.results.wording import chance_text, item_name, signed_text
from gpovs.wording import count_of, first_of, rounded

# Of many steps, so many that do the most harm are shown, and so many that promise the most.
_HARMFUL, _PROMISING = 8, 4


def price_sections(result: LimitedResult) -> list[Section]:
    rows = [row for limit in priced_limits(result) for row in _price_rows(result, limit)]
    if not rows:
        return []
    text = (
        f"These are the model's estimates of how {result.objective_name} would change under "
        f"another limit. Tightening tends to look dearer than it is, as the model is less sure of "
        f"plans that it has not tried. Run the study with the new limit before you act."
    )
    return [Section("What each limit costs", text, table=Table.of_rows(rows), table_first=True)]


def _price_rows(result: LimitedResult, limit: PricedLimit) -> list[dict[str, str]]:
    saves, costs = ("Saves", "Costs") if result.view.setup.sign < 0 else ("Gains", "Loses")

    names = {row: item_name(change.term) for row, change in limit.changes.items()}
    changes, binding = [*limit.changes.values()], [names[row] for row in limit.price.binding]
    whole = {
        "Target": limit.name,
        "Eased to": _bound_text(changes, 1),
        saves: _amount(limit.price.gain),
        "Tightened to": _bound_text(changes, -1),
        costs: _amount(limit.price.loss),
        "Binds at": first_of(binding) if len(names) > 1 else "",
    }
    return [whole] + [
        dict.fromkeys(whole, "")
        | {
            "Target": f"    only {names[row]}",
            "Eased to": _bound_text([limit.changes[row]], 1),
            saves: f"{rounded(gain, 2)} or more",
        }
        for row, gain in limit.gains.items()
    ]


def _amount(amount: float) -> str:
    if math.isinf(amount):
        return "no plan found"
    return f"about {rounded(amount, 2)}" if amount else "nothing"


def _bound_text(changes: list[Change], side: int) -> str:
    term, bounds = changes[0].term, {(x.term.bound, x.bound + side * x.step) for x in changes}
    if len(bounds) > 1:
        return f"each by {CHANGE:.0%}"
    ((stated, bound),) = bounds
    if term.target and term.target.percentile:
        return f"{100 * bound:.10g}% {'under' if term.sign > 0 else 'over'} {stated:,.10g}"
    return f"at {'least' if term.sign > 0 else 'most'} {bound:,.10g}"


@torch.no_grad()
def step_sections(result: Result) -> list[Section]:
    """One level more or less of each decision. Of many, those that do the most harm or good."""
    steps, model = result.steps, result.view.setup.signed(result.belief)
    if not steps or model.pilot_size:
        return []
    X = torch.stack([result.conclusion.X[0], *(step.point for step in steps)])
    values = model.marginals(X)[0].numpy()
    gains, chances, risks = values[1:] - values[0], np.ones(len(steps)), np.zeros(len(steps))
    if isinstance(result, LimitedResult):
        logs = result.belief.log_chances(X).numpy()
        # A step is taken to harm the service only if it halves the chance of meeting the targets.
        chances, risks = np.exp(logs[1:]), logs[0] - logs[1:]
        risks[risks < math.log(2)] = 0
    order, text = np.lexsort([gains, -risks]).tolist(), "What one step from the plan would do."
    groups = {"": order}
    if len(steps) > _HARMFUL + _PROMISING:
        harmful = [i for i in order if risks[i] or (gains[i] < 0 and not risks.any())][:_HARMFUL]
        hopeful = [i for i in order if gains[i] > 0 and not risks[i]]
        hopeful = sorted(hopeful, key=lambda i: -gains[i] * chances[i])[:_PROMISING]
        groups, text = {"Harmful": harmful, "Worth a try": hopeful}, _summary(steps, risks)
    if not (shown := [steps[i] for rows in groups.values() for i in rows]):
        return []
    table = _steps_table(result, shown)
    if "" not in groups:
        verdicts = [name for name, rows in groups.items() for _ in rows]
        table = Table({**table.columns, "Verdict": verdicts}, table.caption)
    return [Section("Which decisions matter", text, table=table, table_first=True)]


def _summary(steps: Sequence[Step], risks: np.ndarray) -> str:
    critical = len({step.axis.name for step, risk in zip(steps, risks, strict=True) if risk})
    every = count_of(len({step.axis.name for step in steps}), "decision")
    text = (
        f"For {critical:,} of the {every}, one step would halve the chance of meeting the targets. "
    )
    return text * bool(critical) + "These are the steps that matter most."


def _steps_table(result: Result, steps: list[Step]) -> Table:
    columns = {
        "Change": [f"{x.axis.name} from {x.start!r} to {x.level!r}" for x in steps],
    }
    heading, answer = f"Change in {result.objective_name}", result.conclusion.X[0]
    if isinstance(result, LimitedResult):
        moves = result.moves_for(steps)
        costs, services = map(list, zip(*map(result.effect, moves), strict=True))
        chances = [chance_text(move.probability_feasible) for move in moves]
        columns |= {heading: costs, "What it does most": services, "Probability met": chances}
    else:
        pairs = (torch.stack([step.point, answer]) for step in steps)
        columns[heading] = [signed_text(*result.belief.claims.difference(X, LEVEL)) for X in pairs]
    return Table(columns, "These are the model's estimates: not every step has been simulated.")
