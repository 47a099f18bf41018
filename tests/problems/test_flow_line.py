import pytest

from gpovs.problems.flow_line import FlowLine
from gpovs.problems.flow_line_chain import chain, throughput
from gpovs.problems.markov import advance


def design(rates, buffers):
    return dict(zip(("r1", "r2", "r3", "b1", "b2"), (*rates, *buffers), strict=True))


@pytest.mark.parametrize("x", [design((6, 7, 7), (12, 8)), design((7, 7, 6), (8, 12))])
def test_the_best_designs_have_the_reference_throughput(x):
    assert throughput(x) == pytest.approx(5.7761, abs=5e-5)


def test_a_balanced_line_with_no_waiting_room_has_its_known_throughput():
    assert throughput(design((1, 1, 1), (1, 1))) == pytest.approx(22 / 39)


def test_reversing_a_line_keeps_its_throughput():
    forward, backward = design((3, 8, 5), (2, 6)), design((5, 8, 3), (6, 2))
    assert throughput(forward) == pytest.approx(throughput(backward))


@pytest.mark.parametrize(
    "x", [design((1, 1, 1), (1, 19)), design((7, 6, 7), (19, 1)), design((9, 5, 4), (1, 2))]
)
def test_the_simulator_agrees_with_the_chain(x, rng, assert_mean):
    assert_mean([FlowLine().simulate(x, rng) for _ in range(100)], throughput(x))


@pytest.mark.parametrize("x", [design((6, 7, 7), (12, 8)), design((1, 5, 1), (19, 1))])
def test_the_warm_up_leaves_a_negligible_bias(x):
    line, (generator, output_rates) = FlowLine(), chain(x)
    after_warm_up = advance(generator, output_rates, line.warm_up)[0][0]
    finished = after_warm_up @ advance(generator, output_rates, line.run_length)[1]
    assert finished / line.run_length == pytest.approx(throughput(x), abs=2e-5)
