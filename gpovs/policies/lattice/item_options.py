"""The values near a plan that each item's inputs could take, and what each would change."""

from __future__ import annotations

import numpy as np
import torch
from scipy.sparse import csr_array, eye_array, kron
from torch import Tensor

from gpovs import constants
from gpovs.models.lattice.item_inputs import ItemInputs
from gpovs.spaces.lattice.linear import Floats
from gpovs.spaces.lattice.steps import Steps


class ItemOptions:
    """O options for the inputs of each of a list's N items. The first option is no change.

    A programme gives each item a mixture of its options, whose weights are N·O variables.

    Attributes:
        points: Extended points at which to evaluate every option, `(C·O) x columns`, where C is the
            lags plus 1. In each, every Cth item moves, so that no output depends on more than one
            moving item.
        slopes: What one level of each axis adds to each item's inputs, `(N·k) x d`.
        moves: What each option adds to those inputs, `(N·k) x (N·O)`.
        totals: The matrix that sums each item's weights, `N x (N·O)`.
    """

    def __init__(self, inputs: ItemInputs, steps: Steps, rng: np.random.Generator) -> None:
        slopes = steps.slopes(inputs.stated.values)
        (count, k, _), turns = slopes.shape, inputs.lags + 1
        sizes = np.ma.median(np.ma.masked_less(abs(slopes), 1e-12), axis=-1).filled(1.0)
        ends = np.sort(slopes / sizes[..., None] * steps.room[:, None, None], axis=0).sum(axis=-1)
        offsets = _offsets(ends[1] - ends[0], rng).clip(*ends[:, :, None])
        changes, self._count = offsets * sizes[:, None], offsets.shape[1]
        self._to_levels(changes, offsets, slopes, steps)

        # Any scenario is set later, by whoever reads the points.
        here = np.pad(steps.here, (0, len(inputs.space.names) - len(steps.here)))
        centre = inputs.extended(torch.from_numpy(here)[None])
        moving = np.arange(count) % turns == np.arange(turns)[:, None]
        moved = np.einsum("cn,nok->conk", moving, changes).reshape(turns * self._count, -1)
        self.points = centre.repeat(len(moved), 1)
        self.points[:, inputs.own.ravel()] += torch.from_numpy(moved)
        # For each output and each of the C groups, the one moving item that the output depends on.
        items = np.array(inputs.stated.items)[:, None]
        self._movers, self._own = items - (items - np.arange(turns)) % turns, items[:, 0] % turns
        self._items, self.size = items[:, 0], count * self._count

        self.slopes = csr_array((slopes / sizes[..., None]).reshape(count * k, -1))
        n, o, j = np.indices(offsets.shape).reshape(3, -1)
        places = n * k + j, n * self._count + o
        self.moves = csr_array((offsets.ravel(), places), shape=(count * k, self.size))
        self.totals = kron(eye_array(count), np.ones((1, self._count)))

    @staticmethod
    def _to_levels(changes: Floats, offsets: Floats, slopes: Floats, steps: Steps) -> None:
        """Where an input is one axis with uneven levels, make its changes those of the axis."""
        items, places = ((slopes != 0).sum(axis=-1) == 1).nonzero()
        for item, place in zip(items.tolist(), places.tolist(), strict=True):
            axis = int(abs(slopes[item, place]).argmax())
            slope = slopes[item, place, axis]
            levels = np.sign(slope) * offsets[item, :, place]
            changes[item, :, place] = slope * steps.along(axis, levels)

    def own(self, values: Tensor) -> Floats:
        """From `L x points` values to each output's under its own item's options, `L x O`."""
        return self._by_turn(values)[np.arange(len(values)), self._own]

    def from_others(self, values: Tensor) -> Floats:
        """What the earlier items' options add to each output, `L x C x O`."""
        table = self._by_turn(values)
        others = (self._movers >= 0) & (self._movers != self._items[:, None])
        return (table - table[..., :1]) * others[..., None]

    def coefficients(self, own: Floats, from_others: Floats | float = 0.0) -> csr_array:
        """The results of `own` and `from_others` as coefficients of the weights, `L x (N·O)`."""
        table = np.zeros((*self._movers.shape, self._count)) + from_others
        table[np.arange(len(own)), self._own] = own
        outputs, turns, options = table.nonzero()
        columns = self._movers[outputs, turns] * self._count + options
        return csr_array((table[table != 0], (outputs, columns)), shape=(len(own), self.size))

    def changes(self, values: Tensor) -> csr_array:
        """What each option adds to each output's values, `L x (N·O)`, assuming additive effects."""
        own = self.own(values)
        return self.coefficients(own - own[:, :1], self.from_others(values))

    def _by_turn(self, values: Tensor) -> Floats:
        return values.numpy().reshape(len(values), -1, self._count)


def _offsets(widths: Floats, rng: np.random.Generator) -> Floats:
    """`N x O x k` whole steps of inputs with `N x k` widths: all small ones, and some larger."""
    (count, k), widths = widths.shape, np.maximum(widths[:, None], 2)
    if k == 1:
        ranks = np.arange(constants.OPTION_SIZES)[:, None]
        sizes = np.maximum(1 + ranks, np.rint(widths ** ((ranks - 2) / (len(ranks) - 2))))
        return np.concatenate([np.zeros((count, 1, 1)), sizes, -sizes], axis=1)
    shape = count, constants.JOINT_OPTIONS, k
    scales = (widths / 3) ** rng.uniform(0.15, 1, (*shape[:2], 1))
    near = np.broadcast_to(np.r_[np.zeros((1, k)), np.eye(k), -np.eye(k)], (count, 2 * k + 1, k))
    return np.concatenate([near, np.rint(scales * rng.standard_normal(shape))], axis=1)
