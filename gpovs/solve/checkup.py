"""The findings of a simulator check, each in words and with a remedy."""

from __future__ import annotations

import contextlib
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import shapiro, skew

from gpovs.errors import SimulatorError
from gpovs.goals.outputs import check_not_a_matrix, is_list, items_of, labels_of, read_outputs
from gpovs.study.learning.repeats import REMEDY
from gpovs.study.running.calls import alike
from gpovs.wording import first_of, rounded

Outputs = Mapping[str, Any]

# The least gain from shared streams to report. With so few streams, a smaller one may be chance.
_CLEAR_GAIN = 2.0
_SLOW = 0.1
# The most items of one kind that a finding names.
_NAMED = 4
_NOT_A_NUMBER = "not a number"
_KINDS = {
    "roughly normal": "",
    "0 or 1": "Guarantees allow for that. For a Lattice, return the share of 1s in many trials.",
    "counts": "If they are bounded, outcome_range= makes a guarantee exact.",
    "skewed": "Averaging several runs in a call helps. If it is bounded, give outcome_range=.",
    "not normal": "Averaging several runs in a call helps.",
    "constant": "If it can vary, its events are too rare for one run: average many in a call.",
    "sometimes missing": "NaN, infinity or no value counts as a failure. Return a number.",
    _NOT_A_NUMBER: "It cannot be optimized. Return a float.",
}


class Sample(NamedTuple):
    """The outputs of the check's calls, one dict for each stream, and empty where a call failed.

    Attributes:
        ours: The outputs at the first decision.
        theirs: The outputs at its neighbour, if it has one.
        again: The outputs from repeating the first few calls of `ours`.
        stream: The first stream on which `ours` did not fail.
        away: A worker's outputs from that stream on, or the reason that it could not run.
        seconds: The time of each call.
        failures: The reason for each failed call.
        drew: Whether any call drew from its stream.
    """

    ours: Sequence[Outputs]
    theirs: Sequence[Outputs]
    again: Sequence[Outputs]
    stream: int
    away: Sequence[Outputs] | str
    seconds: Sequence[float]
    failures: Sequence[str]
    drew: bool


class Finding(NamedTuple):
    topic: str
    text: str
    remedy: str = ""


@dataclass(frozen=True, kw_only=True, repr=False)
class Checkup:
    """How a simulator behaved.

    Attributes:
        repeatable: Whether the same stream gave the same outputs.
        streams_differ: Whether different streams gave different ones.
        sharing_gain: By output, how many times fewer replications a comparison of two nearby
            decisions needs on shared streams. It is a rough figure.
        outputs: By output, its kind, such as "roughly normal", "0 or 1" or "skewed".
        portable: Whether a worker process could run it.
        seconds: The median time of a call.
        findings: All that in words: a `topic`, a `text` and any `remedy`.
    """

    repeatable: bool
    streams_differ: bool
    sharing_gain: dict[str, float]
    outputs: dict[str, str]
    portable: bool
    seconds: float
    findings: tuple[Finding, ...]

    def __repr__(self) -> str:
        width = max(len(each.topic) for each in self.findings) + 2
        return "\n".join(
            textwrap.fill(
                f"{topic + ':':<{width}}{text} {remedy}", 100, subsequent_indent=" " * width
            )
            for topic, text, remedy in self.findings
        )


def checkup_of(sample: Sample, places: Sequence[str]) -> Checkup:
    names = list(dict.fromkeys(name for outputs in sample.ours for name in outputs))
    pairs = {n: (_column(sample.ours, n), _column(sample.theirs, n)) for n in names}
    kinds = {name: _kind(sample, name, *pair) for name, pair in pairs.items()}
    unsteady = [n for n in names if _differ(sample.ours, sample.again, n)]
    differ = any(
        np.nanmax(y) > np.nanmin(y) for two in pairs.values() for y in two if np.isfinite(y).any()
    )
    gains = {name: gain for name, pair in pairs.items() if (gain := _gain(*pair))}
    seconds = float(np.median(sample.seconds))
    findings = (
        _on_calls(sample, places),
        _on_repeating(unsteady, len(names), differ, sample.drew),
        _on_streams(differ, sample.drew),
        *_on_sharing(gains, len(names)),
        *(_on_output(sample, name, kind) for name, kind in kinds.items()),
        _on_workers(sample, steady=not unsteady),
        _on_time(seconds),
    )
    return Checkup(
        repeatable=not unsteady and (sample.drew or not differ),
        streams_differ=differ,
        sharing_gain=gains,
        outputs=kinds,
        portable=not isinstance(sample.away, str),
        seconds=seconds,
        findings=findings,
    )


def _number(value: Any) -> float | None:
    """An output as one number, which for a list is its total, or None if it is not numeric."""
    with contextlib.suppress(SimulatorError):
        items = items_of(value) if is_list(items_of(value)) else [value]
        return sum(read_outputs({"value": each}, None)[0] for each in items)
    return None


def _column(calls: Sequence[Outputs], name: str) -> NDArray[np.float64]:
    """An output by stream, with NaN where there is no finite number."""
    values = np.array([_number(outputs.get(name)) for outputs in calls], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _differ(first: Sequence[Outputs], second: Sequence[Outputs], name: str) -> bool:
    both = [(a, b) for a, b in zip(first, second, strict=False) if a and b]
    return not all(alike(a.get(name), b.get(name)) for a, b in both)


def _kind(sample: Sample, name: str, *columns: NDArray[np.float64]) -> str:
    worked = [outputs for outputs in (*sample.ours, *sample.theirs) if outputs]
    if all(_number(outputs.get(name)) is None for outputs in worked):
        return _NOT_A_NUMBER
    parts = [y[~np.isnan(y)] for y in columns]
    values = np.concatenate(parts)
    if len(values) < len(worked):
        return "sometimes missing"
    scores = [(y - y.mean()) / y.std() for y in parts if len(y) and np.ptp(y)]
    if not scores:
        return "constant"
    if np.isin(values, (0, 1)).all():
        return "0 or 1"
    if not (values % 1).any() and values.min() >= 0 and np.ptp(values) < 15:
        return "counts"
    pooled = np.concatenate(scores)
    if len(pooled) < 3 or shapiro(pooled).pvalue > 0.02:
        return "roughly normal"
    return "skewed" if abs(skew(pooled)) > 0.7 else "not normal"


def _gain(ours: NDArray[np.float64], theirs: NDArray[np.float64]) -> float | None:
    """The variance reduction from shared streams, (Var a + Var b)/Var(a − b)."""
    both = np.isfinite(ours + theirs) if len(theirs) else np.zeros(0, dtype=bool)
    if both.sum() < 3 or not np.ptp(ours[both]) + np.ptp(theirs[both]):
        return None
    apart, paired = ours[both].var() + theirs[both].var(), (ours - theirs)[both].var()
    return float(apart / paired) if paired > 1e-20 * apart else math.inf


def _on_output(sample: Sample, name: str, kind: str) -> Finding:
    """The finding on one output. A list's items are grouped by kind."""
    values = [each[name] for each in (*sample.ours, *sample.theirs) if name in each]
    topic, lists = f"Output {name}", [items_of(each) for each in values]
    try:
        check_not_a_matrix(name, values[0])
    except SimulatorError as error:
        return Finding(topic, str(error))
    if kind == _NOT_A_NUMBER or not all(map(is_list, lists)):
        return Finding(topic, f"{kind.capitalize()}.", _KINDS[kind])
    if len(lengths := {len(each) for each in lists}) > 1:
        remedy = f"A limit can pool it, as in 'quantile(pool({name}), 0.9) <= 45'."
        return Finding(topic, f"A list of {min(lengths):,} to {max(lengths):,} numbers.", remedy)
    by_kind: dict[str, list[str]] = {}
    for place, label in enumerate(labels_of(values[0]) or map(str, range(min(lengths)))):
        ours, theirs = (
            [{name: items_of(each[name])[place]} if name in each else {} for each in calls]
            for calls in (sample.ours, sample.theirs)
        )
        columns = _column(ours, name), _column(theirs, name)
        found = _kind(sample._replace(ours=ours, theirs=theirs), name, *columns)
        by_kind.setdefault(found, []).append(f"{name}[{label}]")
    groups = (f"{kind.capitalize()}: {first_of(items, _NAMED)}" for kind, items in by_kind.items())
    remedy = _KINDS["sometimes missing"] * ("sometimes missing" in by_kind)
    return Finding(topic, f"A list of {min(lengths):,}. {'. '.join(groups)}.", remedy)


def _on_calls(sample: Sample, places: Sequence[str]) -> Finding:
    text = f"{len(sample.seconds)}, mostly at {' and at '.join(dict.fromkeys(places))}."
    if not sample.failures:
        return Finding("Calls", f"{text} None failed.")
    remedy = "A study avoids decisions that always fail, but other failures can void a guarantee."
    return Finding("Calls", f"{text} {len(sample.failures)} failed. {sample.failures[0]}", remedy)


def _on_repeating(unsteady: Sequence[str], outputs: int, differ: bool, drew: bool) -> Finding:
    if not unsteady and (drew or not differ):
        return Finding("Same stream", "Gives the same result.")
    which = f" for {', '.join(unsteady)}" * (0 < len(unsteady) < outputs)
    cause = (
        "Some randomness is not from rng, or a call leaves state behind"
        if drew
        else "Nothing is drawn from rng"
    )
    return Finding(
        "Same stream",
        f"Does not repeat its result{which}. {cause}, so a study can be neither repeated nor "
        f"helped by shared streams.",
        REMEDY,
    )


def _on_streams(differ: bool, drew: bool) -> Finding:
    if differ:
        return Finding("Other streams", "Give other results.")
    cause = "rare events only" if drew else "a fixed seed"
    return Finding(
        "Other streams",
        f"Always give the same result: the model has {cause}, or no noise at all.",
        f"If it is meant to be random, check its seeding. {REMEDY}",
    )


def _on_sharing(gains: Mapping[str, float], outputs: int) -> list[Finding]:
    if not gains:
        return []
    each = [f"for {name}, " * (outputs > 1) + _saving(gain) for name, gain in gains.items()]
    remedy = "For a gain, draw each source of randomness from its own child of rng.spawn(n)."
    if max(gains.values()) >= _CLEAR_GAIN:
        remedy = (
            "A study of a Lattice shares streams by default. In select_best with delta=, pass "
            "common_random_numbers=True."
        )
    text = "; ".join(each)
    return [Finding("Shared streams", f"{text[0].upper()}{text[1:]}.", remedy)]


def _saving(gain: float) -> str:
    if gain < _CLEAR_GAIN:
        return "no clear gain"
    return "all the noise cancels" if gain > 1e4 else f"about {rounded(gain, 2)} times fewer calls"


def _on_workers(sample: Sample, *, steady: bool) -> Finding:
    if isinstance(sample.away, str):
        return Finding(
            "Workers",
            f"It cannot be sent to one ({sample.away.rstrip('.')}).",
            "Open files, locks and connections inside the function, or leave out workers= and "
            "timeout=.",
        )
    if steady:
        if alike(sample.away[0], sample.ours[sample.stream]):
            return Finding("Workers", "It runs in one, with the same result.")
        remedy = "Pass what it needs as arguments, not by changing a module's variables."
        return Finding("Workers", "It runs in one, but gives another result there.", remedy)
    ours = [outputs for outputs in sample.ours if outputs]
    rarely_equal = not any(alike(a, b) for a, b in pairwise(ours))
    if rarely_equal and alike(sample.away[0], sample.away[1:] and sample.away[1]):
        return Finding(
            "Workers",
            "In a worker, every call starts from the same copy of the simulator's own random "
            "generator, so the calls all give one result.",
            REMEDY,
        )
    return Finding("Workers", "It runs in one.")


def _on_time(seconds: float) -> Finding:
    text = f"{_duration(seconds)} a call, so {_duration(1000 * seconds)} for 1,000 replications."
    remedy = "workers= runs several at once, and storage= keeps them if the run is stopped."
    return Finding("Time", text, remedy * (seconds > _SLOW))


def _duration(seconds: float) -> str:
    units = {"h": 3600, "min": 60, "s": 1, "ms": 1e-3, "µs": 1e-6}
    unit = next((name for name, size in units.items() if seconds >= size), "µs")
    return f"{rounded(seconds / units[unit], 2)} {unit}"
