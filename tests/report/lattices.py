"""Small studies of awkward lattices."""

from gpovs import Lattice, Study

SPACES = {
    "one axis": Lattice({"a": (0, 20)}),
    "one level": Lattice({"a": (0, 20), "b": [3]}),
    "labels": Lattice({"a": (0, 9), "rule $": ["$x^$", "y"]}),
    "a fixed total": Lattice({"a": (0, 5), "b": (0, 5), "c": (0, 8)}, constraints="a + b == 5"),
}


def bowl(x, rng):
    return (x["a"] - 3) ** 2 + rng.normal()


def studied(space):
    return Study(space, direction="minimize", seed=0).run(bowl, budget=12)
