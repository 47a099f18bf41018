"""The notes that tell a user whether the results supported `depends_on=`."""

from __future__ import annotations

from collections.abc import Iterable

from gpovs.goals.outputs import item_names
from gpovs.models.lattice.gp import LatticeGP


def corrections(models: Iterable[LatticeGP]) -> list[str]:
    """A note for each output whose results contradict its `depends_on`."""
    notes = []
    for model in models:
        if (given := model.contradicted) and given.stated:
            notes.append(
                f"The results contradict depends_on for {given.name}, so it was ignored for that "
                f"output. A corrected depends_on would find a better plan sooner."
            )
        if (inputs := model.inputs) and inputs.stated.stated and inputs.extras:
            names = item_names(inputs.stated.name, inputs.stated.length)
            pairs = zip(inputs.stated.items, inputs.extras, strict=True)
            (item, extras), *others = (pair for pair in pairs if pair[1])
            notes.append(
                f"The results contradict depends_on in part: {names[item]} also depends on "
                f"{inputs.name_of(extras[0])}"
                + f", and {len(others)} more items have inputs that it omits" * bool(others)
                + ". The model allows for that."
            )
    return list(dict.fromkeys(notes))


def findings(models: Iterable[LatticeGP]) -> list[str]:
    """A sentence for each output with its own inputs, which says what it is modelled from."""
    found = []
    for inputs in (model.inputs for model in models if model.inputs):
        given = inputs.stated
        before = f"the {inputs.lags} items" if inputs.lags > 1 else "the item"
        found.append(
            f"{'Each item of ' * bool(given.length)}{given.name} is modelled from "
            f"{'its own item of ' * bool(given.length)}"
            f"{' and '.join(each.label for each in given.formulas)}"
            f"{f', and from {before} before it' * bool(inputs.lags)}."
        )
    return list(dict.fromkeys(found))
