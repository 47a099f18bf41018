"""Staffing when the service-time distribution is known only from a small sample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from gpovs.problems.call_centre import CallCentre

FAMILIES = {
    "gamma": stats.gamma,
    "Weibull": stats.weibull_min,
    "lognormal": stats.lognorm,
    "log-logistic": stats.fisk,
}


@dataclass(frozen=True)
class FittedStaffing:
    """The call centre under each of some service-time distributions, by name."""

    distributions: Mapping[str, Any]

    @classmethod
    def from_sample(cls, minutes: NDArray[np.float64]) -> FittedStaffing:
        """Fit every family by maximum likelihood, with no shift."""
        return cls({name: kind(*kind.fit(minutes, floc=0)) for name, kind in FAMILIES.items()})

    def simulate(
        self, x: Mapping[str, int], scenario: str, rng: np.random.Generator
    ) -> dict[str, float]:
        """One day with service times from the distribution named `scenario`."""
        distribution = self.distributions[scenario]
        centre = CallCentre(service_times=lambda rng, size: distribution.ppf(rng.random(size)))
        return centre.simulate(x, rng)
