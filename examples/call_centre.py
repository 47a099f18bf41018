"""A Ciw call centre: a cheaper roster than today's that still answers 80% of calls in a minute.

Run it with `python examples/call_centre.py`, after `pip install ciw`. It writes call_centre.html.
"""

import ciw
import numpy as np

import gpovs
from gpovs.report import write_report

SHIFTS = ["morning", "afternoon", "evening"]
ENDS = [180, 360, 540]
CALLS_A_MINUTE = [0.9, 1.4, 0.6]
TODAY = {"morning": 8, "afternoon": 8, "evening": 8}


def simulate(x, rng):
    """One day. It returns the calls, those that waited over a minute, and those lost, by shift."""
    ciw.seed(gpovs.seed_from(rng))
    # The last crew stays on until the queue is empty.
    roster = ciw.Schedule([x[shift] for shift in SHIFTS], [*ENDS[:-1], 10_000])
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.PoissonIntervals(CALLS_A_MINUTE, ENDS, ENDS[-1])],
        service_distributions=[ciw.dists.Lognormal(1.2, 0.6)],
        reneging_time_distributions=[ciw.dists.Exponential(1 / 5)],
        number_of_servers=[roster],
    )
    day = ciw.Simulation(network)
    day.simulate_until_max_time(ENDS[-1] + 120)
    calls, slow, lost = np.zeros((3, len(SHIFTS)))
    for record in day.get_all_records():
        if record.arrival_date < ENDS[-1]:
            shift, left = np.searchsorted(ENDS, record.arrival_date), record.record_type == "renege"
            calls[shift] += 1
            slow[shift] += left or record.waiting_time > 1
            lost[shift] += left
    return {"calls": calls, "slow": slow, "lost": lost}


def main(budget=100):
    result = gpovs.minimize(
        simulate,
        gpovs.Lattice(dict.fromkeys(SHIFTS, (2, 12))),
        objective="75*(morning + afternoon + evening) + 4*sum(lost)",
        subject_to="slow <= 0.2*calls",
        baseline=TODAY,
        budget=budget,
        seed=0,
    )
    print(result, result.estimate(TODAY).round(1), sep="\n\nToday's roster:\n")
    write_report(result, "call_centre.html", title="The call centre's roster")
    return result


if __name__ == "__main__":
    main()
