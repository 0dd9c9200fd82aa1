"""Derivatives by central differences, from one batched call of the function."""

from collections.abc import Callable
from functools import cache

import numpy as np

from countar.numerics.arrays import Array
from countar.parameters.chart import Box

# Balances rounding against truncation in second differences; both are near 1e-7.
RELATIVE_STEP = 2e-4
_COLUMNS_AT_ONCE = 40
# The largest ratio of a second difference to a first that counts as smooth.
_SHARPEST = 1e-3


@cache
def _pattern(size: int, crossed: bool) -> tuple[Array, Array, Array]:
    """The centre, a step up and down each axis, and if `crossed` up and down each pair of axes."""
    first, second = np.triu_indices(size, 1) if crossed else np.zeros((2, 0), dtype=int)
    axes = np.eye(size)
    pairs = axes[:, first] + axes[:, second]
    return np.hstack([np.zeros((size, 1)), axes, -axes, pairs, -pairs]), first, second


def _evaluate(function: Callable[[Array], Array], points: Array) -> Array:
    if points.shape[1] <= _COLUMNS_AT_ONCE:
        return function(points)
    # Every batch starts with the centre, which decides where sums are cut off.
    starts = range(1, points.shape[1], _COLUMNS_AT_ONCE)
    batches = [
        function(np.hstack([points[:, :1], points[:, i : i + _COLUMNS_AT_ONCE]])) for i in starts
    ]
    return np.hstack([batches[0][:, :1], *(batch[:, 1:] for batch in batches)])


class Stencil:
    """A vector function's ``value`` and ``jacobian`` at `z`, and its weighted second derivatives.

    `function` maps points, as columns, to columns. Near an edge the stencil is moved inside the
    box and its slopes are carried back to `z`, so that no point lies outside. A function that
    needs little memory can take all points `at_once`.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        z: Array,
        box: Box,
        crossed: bool = True,
        at_once: bool = False,
    ) -> None:
        size = len(z)
        self.sizes = box.sizes(z)
        self._steps = steps = RELATIVE_STEP * self.sizes
        pattern, self._first, self._second = _pattern(size, crossed)
        centre = np.minimum(np.maximum(z, box.low + steps), box.high - steps)
        points = centre[:, None] + steps[:, None] * pattern
        shift = z - centre
        if moved := shift.any():
            points = np.column_stack([points, z])
            points = np.minimum(np.maximum(points, box.low[:, None]), box.high[:, None])
        values = function(points) if at_once else _evaluate(function, points)
        self.value = values[:, -1 if moved else 0]
        self._changes = changes = values[:, 1 : pattern.shape[1]] - values[:, :1]
        self.jacobian = (changes[:, :size] - changes[:, size : 2 * size]) / (2 * steps)
        if moved:
            self.jacobian += changes @ self._second_derivatives_along(shift)

    @property
    def is_smooth(self) -> bool:
        """Whether no component bends sharply along an axis, as a square root does next to 0."""
        size = len(self._steps)
        up, down = self._changes[:, :size], self._changes[:, size : 2 * size]
        allowed = _SHARPEST * abs(up - down) + 1e-7 * (abs(self.value[:, None]) + 1e-6)
        return bool((abs(up + down) <= allowed).all())

    def curvature(self, weights: Array) -> Array:
        """Return the Hessian of ``weights @ function``; only its diagonal unless crossed."""
        changes = weights @ self._changes
        size, first, second = len(self._steps), self._first, self._second
        along = changes[:size] + changes[size : 2 * size]
        result = np.diag(along)
        across = changes[2 * size : 2 * size + len(first)] + changes[2 * size + len(first) :]
        result[first, second] = result[second, first] = (across - along[first] - along[second]) / 2
        return result / (self._steps[:, None] * self._steps)

    def second_derivatives_with(self, axis: int) -> Array:
        """Return row `axis` of every component's own Hessian."""
        return self._changes @ self._second_derivatives_along(np.eye(len(self._steps))[axis])

    def _second_derivatives_along(self, shift: Array) -> Array:
        """The linear map from the changes to (Hessian @ shift)."""
        size, first, second = len(shift), self._first, self._second
        scaled = shift / self._steps
        across = np.zeros((len(first), size))
        pairs = np.arange(len(first))
        across[pairs, first], across[pairs, second] = scaled[second] / 2, scaled[first] / 2
        along = np.diag(scaled)
        np.subtract.at(along, first, across)
        np.subtract.at(along, second, across)
        return np.vstack([along, along, across, across]) / self._steps
