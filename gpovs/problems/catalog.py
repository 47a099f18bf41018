"""The shipped problems. `benchmarks/optima.py` recomputes each optimum stored here."""

from functools import partial

from gpovs.problems import call_centre_chain, flow_line_chain, inventory_chain
from gpovs.problems.call_centre import ROUND_THE_CLOCK, CallCentre
from gpovs.problems.flow_line import FlowLine
from gpovs.problems.hospital_ward import Ward
from gpovs.problems.inventory_policy import Inventory
from gpovs.problems.problem import Problem
from gpovs.spaces import Lattice


def inventory() -> Problem:
    """Koenig and Law's (s, S) inventory, on 10,000 policies."""
    model = Inventory()
    return Problem(
        name="inventory",
        summary="Choose the reorder point and target level that minimize an inventory's cost.",
        space=Lattice({"s": (1, 100), "S": (2, 200)}, constraints=["s < S", "S - s <= 100"]),
        direction="minimize",
        simulate=model.simulate,
        budget=100,
        true_mean=partial(inventory_chain.mean_cost, model),
        optimum={"s": 18, "S": 53},
    )


def staffing() -> Problem:
    """A day of a call centre with three overlapping shifts, on 8,000 staffing plans."""
    centre = CallCentre()
    return Problem(
        name="staffing",
        summary="Staff a call centre's three shifts to minimize wages plus poor service.",
        space=Lattice({shift.name: (1, 20) for shift in centre.shifts}),
        direction="minimize",
        simulate=centre.simulate,
        output="cost",
        budget=100,
        true_mean=partial(call_centre_chain.mean_cost, centre),
        optimum={"early": 10, "middle": 6, "late": 9},
    )


def roster() -> Problem:
    """A call centre's whole day in 12 overlapping shifts, with the losses of each of its hours."""
    centre, space = ROUND_THE_CLOCK, ROUND_THE_CLOCK.rosters(most=20)
    return Problem(
        name="roster",
        summary="Staff a call centre's 12 shifts to minimize wages plus poor service.",
        space=space,
        direction="minimize",
        simulate=centre.simulate_by_hour,
        output="cost",
        budget=300,
        true_mean=partial(call_centre_chain.mean_cost, centre),
        optimum=dict(zip(space.names, (7, 3, 4, 6, 14, 5, 2, 3, 5, 1, 2, 11), strict=True)),
    )


def ward() -> Problem:
    """A shift on a hospital ward, on 600 mixes of doctors and nurses."""
    model = Ward()
    return Problem(
        name="ward",
        summary="Choose a ward's doctors and nurses to minimize wages plus patients' waiting.",
        space=Lattice({"doctors": (1, 20), "nurses": (1, 30)}),
        direction="minimize",
        simulate=model.simulate,
        output="cost",
        budget=100,
        true_mean=model.mean_cost,
        optimum={"doctors": 8, "nurses": 15},
    )


def buffers() -> Problem:
    """Buffer allocation in a three-station flow line, on 21,660 designs."""
    return Problem(
        name="buffers",
        summary="Share speed and buffer space among three stations to maximize throughput.",
        space=Lattice(
            {"r1": (1, 18), "r2": (1, 18), "r3": (1, 18), "b1": (1, 19), "b2": (1, 19)},
            constraints=["r1 + r2 + r3 <= 20", "b1 + b2 == 20"],
        ),
        direction="maximize",
        simulate=FlowLine().simulate,
        budget=100,
        true_mean=flow_line_chain.throughput,
        optimum={"r1": 6, "r2": 7, "r3": 7, "b1": 12, "b2": 8},
    )
