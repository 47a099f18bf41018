"""A SimPy clinic: the cheapest team for which patients wait at most 15 minutes in every hour.

Run it with `python examples/clinic.py`, after `pip install simpy`. It writes clinic.html.
"""

import numpy as np
import simpy

import gpovs
from gpovs.report import write_report

ARRIVALS_AN_HOUR = [10, 16, 22, 18, 12, 14, 16, 8]
CLOSING = 60 * len(ARRIVALS_AN_HOUR)


def simulate(x, rng):
    """One day. It returns each hour's mean wait, and the minutes worked after closing."""
    # Every patient is drawn first, so that all teams meet the same ones on a shared stream.
    hours = np.repeat(np.arange(len(ARRIVALS_AN_HOUR)), rng.poisson(ARRIVALS_AN_HOUR))
    arrivals = 60 * (hours + rng.random(len(hours)))
    visits = rng.gamma(3, np.array([3, 9, 14]) / 3, (len(hours), 3))

    env = simpy.Environment()
    stations = [simpy.Resource(env, x[name]) for name in ("clerks", "nurses", "doctors")]
    waited = np.zeros(len(ARRIVALS_AN_HOUR))

    def patient(hour, arrival, minutes):
        yield env.timeout(arrival)
        for station, visit in zip(stations, minutes, strict=True):
            with station.request() as turn:
                joined = env.now
                yield turn
                waited[hour] += env.now - joined
                yield env.timeout(visit)

    for each in zip(hours, arrivals, visits, strict=True):
        env.process(patient(*each))
    env.run()
    # Over the expected patients, so that the mean over days is the mean over patients.
    return {"wait": waited / ARRIVALS_AN_HOUR, "overtime": max(env.now - CLOSING, 0)}


def main(budget=100):
    result = gpovs.minimize(
        simulate,
        gpovs.Lattice({"clerks": (1, 4), "nurses": (2, 8), "doctors": (2, 10)}),
        objective="160*clerks + 320*nurses + 800*doctors + 6*overtime",
        subject_to="wait <= 15",
        budget=budget,
        seed=0,
    )
    print(result, result.outputs.round(1), sep="\n\n")
    write_report(result, "clinic.html", title="The clinic's team")
    return result


if __name__ == "__main__":
    main()
