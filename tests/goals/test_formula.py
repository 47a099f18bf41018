import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpovs import GpovsError, Lattice
from gpovs.goals.goal import Goal

SPACE = Lattice({"a": (1, 5), "b": (0, 3), "rule": ["fifo", "lifo"]})
X = {"a": 4, "b": 2, "rule": "lifo"}
OUTPUTS = {"wait": 1.5, "calls": 10.0, "late": [0.1, 0.4, 0.25], "lost": [0.0, 2.0, 1.0]}
fuzzed = settings(max_examples=300, derandomize=True, deadline=None, database=None)


def value(objective, outputs=OUTPUTS):
    reader = Goal(SPACE, objective=objective, subject_to="wait <= 9").reader(outputs)
    return reader.read(SPACE.encode(X), outputs)[0]


def limits(text, outputs=OUTPUTS):
    """Each limited number's text, and its value in one replication."""
    reader = Goal(SPACE, objective="b", subject_to=text).reader(outputs)
    values = reader.measure(np.array([SPACE.encode(X)]), [outputs])[:, 0]
    return dict(zip(map(str, reader.limits), values.tolist(), strict=True))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("80*(a + b) + 30*wait + 5*sum(lost)", 480 + 45 + 15),
        ("mean(late) - late[-1] + sum(lost[1:])", 0.25 - 0.25 + 3),
        ("a*wait / 2 + max(a, b)**2 + 7*(rule == 'lifo')", 3 + 16 + 7),
        ("sum([1, 10, 100]*lost) + sum(late + b)", 120 + 6.75),
        ("-wait\n+ 1", -0.5),
    ],
)
def test_an_objective_has_the_value_that_it_spells(text, expected):
    assert value(text) == pytest.approx(expected)


def test_a_name_that_python_would_not_take_goes_in_backticks():
    outputs = {"wait": 1.0, "wait (min)": 3.0, "yield": 0.5, "µ": 7.0}
    assert value("2*`wait (min)` + `yield` + µ", outputs) == 13.5


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("late <= 0.2", {"late[0] <= 0.2": 0.1, "late[1] <= 0.2": 0.4, "late[2] <= 0.2": 0.25}),
        ("late[1] < .2", {"late[1] <= 0.2": 0.4}),
        ("0.1 <= mean(late) <= 1/2", {"mean(late) >= 0.1": 0.25, "mean(late) <= 0.5": 0.25}),
        (
            "wait <= 0.1*calls and a >= wait",
            {"wait - 0.1 * calls <= 0": 0.5, "wait - a <= 0": -2.5},
        ),
        ("lost[:2] <= [1, 3]", {"(lost[:2])[0] <= 1": 0.0, "(lost[:2])[1] <= 3": 2.0}),
    ],
)
def test_a_limit_is_a_term_for_each_number(text, expected):
    assert limits(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", ["service level", "wait-time", "p95(wait)", "a + b", "a", "late[7]", "class", "50%"]
)
def test_the_simple_form_means_the_output_whatever_that_is_called(name):
    outputs = {name: 3.0, "wait": 1.0, "time": 5.0}
    assert limits(f"{name} >= 2", outputs) == {f"{name} >= 2": 3.0}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wiat + a", "no axis or output. Did you mean 'wait'"),
        ("wait*calls", "product of outputs.*output of its own"),
        ("wait/(wait/calls)", "no ratio may hold another"),
        ("wait*(wait/calls)", "product of outputs"),
        ("max(late)", "holds for every item"),
        ("wait**2", "not linear"),
        ("abs(wait)", "not linear"),
        ("late", "list of 3. Take its sum"),
        ("late[3]", "Count from 0 to 2"),
        ("wait[0]", "one number"),
        ("sum(late + [1, 2])", "different lengths"),
        ("wait + rule", "label"),
        ("wait + __import__('os').getpid()", "not allowed|no axis or output|not linear"),
        ("a / b", "not finite at a=., b=0"),
        ("wait +", "cannot be read"),
        ("+".join(["wait"] * 3000), "longer than"),
    ],
)
def test_a_bad_objective_names_its_cause(text, message):
    with pytest.raises(GpovsError, match=message):
        goal = Goal(SPACE, objective=text, subject_to="wait <= 9")
        goal.reader(OUTPUTS).objectives(SPACE.coordinates(), [OUTPUTS] * len(SPACE))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + b <= 4", "constraints="),
        ("late <= [1, 2]", "2 bounds for 3"),
        ("wait <= 1 or calls <= 1", "lower or upper bound"),
        ("wait <= 1/0", "not a finite number"),
        ("wait/calls + late[0] <= 0.1", "one ratio"),
        ("wait/calls <= a", "Compare it with a number"),
        ("quantile(wait, 90) <= 1", "between 0 and 1"),
        ("2*quantile(wait, 0.9) <= 1", "by itself on one side"),
        ("pool(late) <= 1", "by itself on one side"),
        ("chance(wait) <= 0.1", "needs a condition"),
    ],
)
def test_a_bad_limit_names_its_cause(text, message):
    with pytest.raises(GpovsError, match=message):
        limits(text)


def test_a_name_cannot_be_both_an_axis_and_an_output():
    with pytest.raises(GpovsError, match="both an axis and an output"):
        value("a + wait", OUTPUTS | {"a": 1.0})


def test_a_goal_reads_up_to_a_thousand_numbers():
    assert len(limits("y <= 1", {"y": [0.0] * 1000})) == 1000
    with pytest.raises(GpovsError, match="1,000"):
        limits("y <= 1", {"y": [0.0] * 1001})


KNOWN = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5", "(rule == 'lifo')"]),
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
    max_leaves=4,
)
LINEAR = st.recursive(
    st.sampled_from(["wait", "calls", "late[1]", "sum(lost)", "mean(late)", "sum(lost[:2])"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-"), inner | KNOWN)
        | st.builds("{} * {}".format, KNOWN, inner)
        | st.builds("-{} / 4".format, inner)
    ),
    max_leaves=6,
)


@fuzzed
@given(LINEAR)
def test_a_linear_expression_has_pythons_value(text):
    expected = eval(text, X | OUTPUTS | {"mean": np.mean})
    assert value(text) == pytest.approx(expected, abs=1e-9)


WORDS = (
    "a b rule wait late lost nope sum mean max abs 1 0 2.5 1e999 'fifo' None `wait` not and or if"
)
TOKENS = st.sampled_from(
    [*WORDS.split(), *"+-*/%()[],:.`\0é", "**", "<=", ">=", "==", "sum(", "[0]"]
)


@fuzzed
@given(st.lists(TOKENS, max_size=9).map(" ".join) | st.text(max_size=12), st.booleans())
def test_any_text_gives_an_error_of_ours_or_a_function_that_is_linear(text, as_limit):
    def read(scale):
        outputs = {name: (scale * np.array(each)).tolist() for name, each in OUTPUTS.items()}
        if as_limit:
            return sum(
                limits(text if re.search("[<>]", text) else f"{text} <= 1", outputs).values()
            )
        return value(text, outputs)

    try:
        low, middle, high = map(read, (1, 2, 3))
    except GpovsError:
        return
    if as_limit or not Goal(SPACE, objective=text, subject_to="wait <= 9").ratios:
        assert not math.isfinite(low + high) or low + high == pytest.approx(2 * middle)
