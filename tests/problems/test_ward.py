import numpy as np
import pytest

from gpovs.problems.hospital_ward import Ward
from gpovs.problems.markov import explore, stationary


def test_the_product_form_solves_the_balance_equations():
    ward, x = Ward(beds=12), {"doctors": 2, "nurses": 3}

    def moves(state):
        at_nurses, at_doctors = state
        nursed = min(at_nurses, x["nurses"]) / ward.mean_nurse_visit
        rates = {
            (at_nurses + 1, at_doctors): (ward.beds - sum(state)) / ward.mean_rest,
            (at_nurses - 1, at_doctors): nursed * (1 - ward.referral_chance),
            (at_nurses - 1, at_doctors + 1): nursed * ward.referral_chance,
            (at_nurses, at_doctors - 1): min(at_doctors, x["doctors"]) / ward.mean_doctor_visit,
        }
        return [(target, rate) for target, rate in rates.items() if rate > 0]

    states, generator = explore((0, 0), moves)
    chance = ward.steady_state(x)
    np.testing.assert_allclose([chance[s] for s in states], stationary(generator), atol=1e-12)


@pytest.mark.parametrize(("doctors", "nurses"), [(1, 1), (3, 30), (20, 8), (6, 12)])
def test_even_a_short_shift_has_the_steady_state_mean(doctors, nurses, rng, assert_mean):
    ward, x = Ward(shift_hours=1), {"doctors": doctors, "nurses": nurses}
    assert_mean([ward.simulate(x, rng)["cost"] for _ in range(300)], ward.mean_cost(x))


def test_the_mean_wait_of_a_long_shift_obeys_littles_law(rng, assert_mean):
    # With one busy nurse, 4 calls an hour are served, so 100 patients take 25 hours a round.
    ward = Ward(shift_hours=1000)
    shifts = [ward.simulate({"doctors": 20, "nurses": 1}, rng) for _ in range(20)]
    assert_mean([shift["mean_wait"] for shift in shifts], 25 * 60 - (90 + 15 + 0.4 * 20))


def test_nobody_waits_when_every_patient_has_a_nurse_and_a_doctor(rng):
    shift = Ward(beds=5).simulate({"doctors": 5, "nurses": 5}, rng)
    assert shift == {"cost": 12 * 5 * (100 + 40), "mean_wait": 0}
