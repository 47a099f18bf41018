"""A hospital ward whose patients wait for nurses and doctors. Times are in hours."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from gpovs.problems.ward_shift import Station, work_shift


@dataclass(frozen=True, kw_only=True)
class Ward:
    """A full ward: a patient rests, calls a nurse, is perhaps referred to a doctor, rests again.

    All times are exponential. The ward never closes, so a shift inherits its queues from the
    steady state; that leaves no start-up bias.
    """

    beds: int = 100
    mean_rest: float = 1.5
    mean_nurse_visit: float = 15 / 60
    mean_doctor_visit: float = 20 / 60
    referral_chance: float = 0.4
    shift_hours: float = 12.0
    nurse_wage: float = 40.0
    doctor_wage: float = 100.0
    cost_per_hour_waited: float = 60.0

    def simulate(self, x: Mapping[str, int], rng: np.random.Generator) -> dict[str, float]:
        """One shift with the given numbers of `doctors` and `nurses`.

        Returns:
            `cost`, the wages plus the cost of waiting; and `mean_wait`, the minutes waited in
            both queues for each call that patients made.
        """
        chance = self.steady_state(x)
        at_nurses, at_doctors = divmod(int(rng.choice(chance.size, p=chance.ravel())), len(chance))
        waited, calls = work_shift(
            beds=Station(self.beds, self.mean_rest, self.beds - at_nurses - at_doctors),
            nurses=Station(x["nurses"], self.mean_nurse_visit, at_nurses),
            doctors=Station(x["doctors"], self.mean_doctor_visit, at_doctors),
            referral_chance=self.referral_chance,
            hours=self.shift_hours,
            rng=rng,
        )
        return {"cost": self._cost(x, waited), "mean_wait": 60 * waited / max(calls, 1)}

    def mean_cost(self, x: Mapping[str, int]) -> float:
        """The exact mean of the cost that `simulate` gives at `x`."""
        chance = self.steady_state(x)
        at_nurses, at_doctors = np.indices(chance.shape)
        waiting = np.maximum(at_nurses - x["nurses"], 0) + np.maximum(at_doctors - x["doctors"], 0)
        return self._cost(x, self.shift_hours * float(np.sum(chance * waiting)))

    def steady_state(self, x: Mapping[str, int]) -> NDArray[np.float64]:
        """The chance [i, j] that i patients need a nurse and j need a doctor.

        The ward is a closed queueing network, so the chance is proportional to a product over
        its three stations. One with c servers, n patients and w hours of work for each call
        contributes wⁿ / ∏ₖ₌₁ⁿ min(k, c).
        """
        doctor_work = self.referral_chance * self.mean_doctor_visit
        at_nurses, at_doctors = np.indices((self.beds + 1, self.beds + 1))
        resting = self.beds - at_nurses - at_doctors
        log_weight = (
            self._log_factors(self.beds, self.mean_rest)[resting]
            + self._log_factors(x["nurses"], self.mean_nurse_visit)[at_nurses]
            + self._log_factors(x["doctors"], doctor_work)[at_doctors]
        )
        return np.asarray(softmax(np.where(resting >= 0, log_weight, -np.inf)))

    def _log_factors(self, servers: int, work: float) -> NDArray[np.float64]:
        busy = np.minimum(np.arange(1, self.beds + 1), servers)
        return np.append(0.0, np.cumsum(np.log(work / busy)))

    def _cost(self, x: Mapping[str, int], hours_waited: float) -> float:
        hourly_wages = self.doctor_wage * x["doctors"] + self.nurse_wage * x["nurses"]
        return self.shift_hours * hourly_wages + self.cost_per_hour_waited * hours_waited
