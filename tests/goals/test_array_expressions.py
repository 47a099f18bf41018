"""One language serves constraints and goals, and means what numpy means."""

import contextlib
import random
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpovs import Array, GpovsError, Lattice
from gpovs.goals.goal import Goal

AXES = {"staff": Array(["early", "mid", "night"], (0, 2)), "n": (1, 2), "r": Array(2, ["a", "b"])}
CONSTANTS = {
    "cover": np.array([[1, 0, 0], [1, 1, 0], [0, 1, 2], [0, 0, 1]]),
    "wage": np.array([3, 2, 5]),
    "need": np.array([1, 2, 3, 1]),
    "cap": 4,
}
SPACE = Lattice(AXES, constants=CONSTANTS)
X = {"staff": np.array([2, 0, 1]), "n": 2, "r": ["a", "b"]}
OUTPUTS = {"wait": 1.5, "late": np.array([0.5, 0.25, 2, 1]), "idle": np.array([1.0, 4, 2])}
fuzzed = settings(max_examples=100, derandomize=True, deadline=None, database=None)


def by_numpy(text, x=X):
    return eval(text, {"mean": np.mean, **CONSTANTS, **OUTPUTS, **x})


def limited(text, outputs=OUTPUTS, **options):
    """For each limited number, how far one replication at X lies above its bound."""
    reader = Goal(SPACE, objective="n", subject_to=text, **options).reader(outputs)
    values = reader.measure(np.array([SPACE.encode(X)]), [outputs])[:, 0]
    return values - [term.bound for term in reader.limits]


@st.composite
def expressions(draw, length, depth=3, outputs=False):
    """Text with a list of 3 or 4 items for its value, or a number. It is linear in any outputs."""
    names = {
        None: ["wait"] if outputs else ["n", "cap", "0.5", "staff[-1]"],
        3: ["idle"] if outputs else ["staff", "wage", "cover[2]"],
        4: ["late"] if outputs else ["need"],
    }
    if not depth:
        return draw(st.sampled_from(names[length]))

    def part(length, outputs=outputs):
        return f"({draw(expressions(length, draw(st.integers(0, depth - 1)), outputs))})"

    any_list = draw(st.sampled_from([3, 4]))
    forms = [
        lambda: f"{part(length)} + {part(length, False)}",
        lambda: f"{part(None)} - {part(length)} / 4",
        lambda: f"{part(length, False)} * {part(length)}",
    ]
    forms += {
        None: [
            lambda: f"sum({part(any_list)}[::2])",
            lambda: f"mean({part(any_list)}[1:])",
            lambda: f"{part(any_list)} @ {part(any_list, False)}",
            lambda: f"{part(any_list)}[{draw(st.integers(-3, 2))}]",
        ],
        3: [lambda: f"{part(4)} @ cover", lambda: f"{part(4)}[:-1]"],
        4: [lambda: f"cover @ {part(3)}", lambda: f"(2 * cover) @ {part(4)}[1:4]"],
    }[length]
    if not outputs:
        forms += [
            lambda: f"abs({part(length)})",
            lambda: f"1 * ({part(length)} > 1.01)",
            lambda: f"{part(length)} - max({part(any_list)})",
        ]
    return draw(st.sampled_from(forms))()


LENGTHS = st.sampled_from([None, 3, 4])


@fuzzed
@given(LENGTHS.flatmap(lambda length: expressions(length, outputs=True)))
def test_a_limit_has_numpys_value(text):
    assert limited(f"{text} <= 0") == pytest.approx(np.atleast_1d(by_numpy(text)), abs=1e-9)


@fuzzed
@given(LENGTHS.flatmap(expressions))
def test_a_constraint_keeps_the_points_that_numpy_would(text):
    # A bound that X just meets, and that rounding cannot reach.
    text = f"{text} <= {np.max(by_numpy(text)) + 0.001}"
    axes = {name: AXES[name] for name in ("staff", "n")}
    expected = [[*x["staff"], x["n"]] for x in Lattice(axes) if np.all(by_numpy(text, x))]
    assert Lattice(axes, constraints=text, constants=CONSTANTS).coordinates().tolist() == expected


# Lists come up most often, so that many texts get past the first check of their shapes.
NAMES = 4 * ["staff", "cover", "wage", "need", "late"] + ["idle", "wait", "n", "r", "cap"]
NAMES += ["0", "-1", "0.5", "1e999", "'a'", "None", "True"]
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in ("@", "@", "+", "*", "/", "**", "==", "<=", "or", "in")),
    *("{}[{}]", "{}[0]", "{}[3]", "{}[-4]", "{}['mid']", "{}[0, 0]", "{}[1:]", "{}[2:2]"),
    *("{}[:{}]", "{}[::0]", "[{}, {}]", "[{}]", "[]", "{}.T", "-{}", "(not {})", "{} {}", "`{}"),
    *("sum({})", "mean({})", "max({})", "min({}, {})", "abs({})", "sum({}, {})"),
]


def any_text(rng, depth):
    if not depth:
        return rng.choice(NAMES)
    return rng.choice(FORMS).format(*(any_text(rng, rng.randrange(depth)) for _ in range(2)))


def test_any_text_gives_a_value_or_an_error_of_ours_at_once():
    rng, read = random.Random(0), 0
    uses = [
        lambda text: Lattice(AXES, constraints=text, constants=CONSTANTS).steps(SPACE.corner()[0]),
        lambda text: Goal(SPACE, objective=text).reader(OUTPUTS).read(SPACE.encode(X), OUTPUTS),
        lambda text: limited("late <= 1", depends_on={"late": text}),
        limited,
    ]
    for _ in range(1500):
        text = any_text(rng, rng.randint(1, 3)) + rng.choice(["", " <= 1", " >= need"])
        start = time.process_time()
        for use in uses:
            with contextlib.suppress(GpovsError):
                use(text)
                read += 1
        assert time.process_time() - start < 2, text
    assert read > 100


def test_a_bound_may_be_a_constant_or_depend_on_the_decision():
    assert limited("late <= need") == pytest.approx(by_numpy("late - need"))
    assert limited("idle <= wage*staff") == pytest.approx(by_numpy("idle - wage*staff"))


def test_a_pasted_no_break_space_is_a_space():
    assert limited("sum(wage\xa0*\xa0idle) <= 0") == [3 + 8 + 10]


@pytest.mark.parametrize(
    ("output", "texts", "expected"),
    [
        ("late", "cover @ staff", [[2], [2], [2], [1]]),
        ("idle", ["staff", "n"], [[2, 2], [0, 2], [1, 2]]),
        ("idle", ["(cover @ staff)[1:]", "staff['night']"], [[2, 1], [2, 1], [1, 1]]),
        ("wait", ["staff[:2]", "r"], [[2, 0, 0, 1]]),
    ],
)
def test_each_item_follows_its_own_item_of_what_it_depends_on(output, texts, expected):
    goal = Goal(SPACE, objective="wait", depends_on={output: texts})
    inputs = goal.dependence.of_outputs([output], {"wait": None, "late": 4, "idle": 3})
    assert inputs.values(np.array([SPACE.encode(X)]))[..., 0].tolist() == expected


@pytest.mark.parametrize(
    ("text", "depends_on", "message"),
    [
        ("late <= wage", None, r"\(3,\).*\(4,\)"),
        ("late <= staff", None, r"\(4,\) and \(3,\)"),
        ("cover @ late <= 1", None, r"\(4, 3\) and \(4,\)"),
        ("late @ late <= 1", None, "product of outputs"),
        ("late <= 1", {"late": "staff"}, r"shape \(3,\), but the output 'late' has \(4,\)"),
        ("wait <= 1", {"wait": ["staff"] * 5}, r"\(15,\).*one number"),
        ("late <= 1", {"late": ["n"] * 13}, "at most 12"),
        ("late <= 1", {"lat": "n"}, "no output. Did you mean 'late'"),
        ("late <= 1", {"late": "cover @ staf"}, "Did you mean 'staff'"),
        ("late <= 1", {"late": "need"}, "names no decision"),
        ("late <= 1", "staff", "Give a dict"),
    ],
)
def test_a_bad_goal_names_its_cause(text, depends_on, message):
    with pytest.raises(GpovsError, match=message):
        limited(text, depends_on=depends_on)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (["y <= 1"] * 1001, "1,001 limits"),
        (["y <= 1"] * 1000, "limits 1,200 numbers"),
        ("0 <= y <= 1", "limits 1,200 numbers"),
        ("tall @ y[:2] <= 1", "limits 100,000 numbers"),
        ("sum(y + a + b + c + d + e) <= 1", "reads 3,600 numbers"),
    ],
)
def test_a_goal_past_a_limit_is_refused(text, message):
    space = Lattice({"n": (1, 2)}, constants={"tall": np.ones((100_000, 2))})
    with pytest.raises(GpovsError, match=message):
        Goal(space, objective="n", subject_to=text).reader(dict.fromkeys("yabcde", [0.0] * 600))
