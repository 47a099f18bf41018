from itertools import product

import numpy as np
import pytest

from gpovs.numerics.selection.compositions import count_up_to, layers, rank, successors


@pytest.mark.parametrize("cells", [1, 2, 5])
def test_layers_list_every_composition_in_order_of_rank(cells):
    found = layers(4, cells)
    assert sum(map(len, found)) == count_up_to(4, cells)
    for n, layer in enumerate(found):
        expected = [each for each in product(range(n + 1), repeat=cells) if sum(each) == n]
        assert sorted(map(tuple, layer.tolist())) == expected
        assert rank(layer).tolist() == list(range(len(layer)))


def test_a_successor_has_one_more_item_in_its_cell():
    *_, layer, following = layers(5, 4)
    assert (following[successors(layer)] == layer[:, None] + np.eye(4)).all()
