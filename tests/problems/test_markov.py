import numpy as np
import pytest

from gpovs.problems.markov import advance, explore, stationary

FAILURE, REPAIR = 2.0, 3.0
MACHINE = np.array([[-FAILURE, FAILURE], [REPAIR, -REPAIR]])


def test_exploring_finds_each_state_and_adds_parallel_jumps():
    moves = {"up": [("down", FAILURE / 2)] * 2, "down": [("up", REPAIR)], "unreached": []}
    states, generator = explore("up", moves.get)
    assert states == ["up", "down"]
    np.testing.assert_array_equal(generator, MACHINE)


def test_a_two_state_machine_has_its_textbook_availability():
    assert stationary(MACHINE) == pytest.approx([0.6, 0.4])


def test_advancing_gives_the_chance_of_being_down_and_the_mean_downtime():
    transition, downtime = advance(MACHINE, np.array([0.0, 1.0]), duration=0.3)
    settled = 1 - np.exp(-(FAILURE + REPAIR) * 0.3)
    assert transition[0, 1] == pytest.approx(0.4 * settled)
    assert downtime[0] == pytest.approx(0.4 * (0.3 - settled / (FAILURE + REPAIR)))
