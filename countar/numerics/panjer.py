"""Panjer's recursion, k p(k) = power Σ (rb^j − ra^j + rc^j) p(k − j).

Its geometric sums are carried along and divided by p(k). Every term is positive, so the far tail
keeps its relative accuracy, and nothing overflows.
"""

from collections.abc import Callable
from math import isqrt

import numpy as np

from countar.numerics.arrays import Array, Numeric

# A longer table is cut into blocks, which take their steps side by side.
_LONGEST_UNCUT = 300
_State = tuple[Numeric, Numeric, Numeric, Numeric]  # p(k), and the three sums


def panjer_ratios(
    width: int, power: Numeric, ra: Numeric, rb: Numeric, rc: Numeric, excess: Numeric
) -> Array:
    """Return p(k)/p(k − 1) along a first axis, with 1 at k = 0; `excess` is rb − ra."""
    ra = ra * (excess > 0)  # a sum that no longer counts would overflow

    def step(state: _State, k: Numeric) -> _State:
        last, sum_a, difference, sum_c = state
        sum_a = sum_a + last
        difference, sum_c = rb * difference + excess * sum_a, rc * (sum_c + last)
        return (difference + sum_c) * (power / k), ra * sum_a, difference, sum_c

    shape = np.shape(np.atleast_1d(power + excess + rc))
    length = width - 1 if width <= _LONGEST_UNCUT else isqrt(width // 2)
    count = -(-(width - 1) // max(length, 1))
    firsts = (1.0 + length * np.arange(count)).reshape(-1, *[1] * len(shape))
    sums = _block_starts(step, firsts, length, shape) if count > 1 else (0.0, 0.0, 0.0)
    ratios = np.empty((count, length, *shape))
    for offset in range(length):
        ratio, *rest = step(
            (1.0, sums[0], sums[1], sums[2]), firsts + offset if count > 1 else offset + 1
        )
        ratios[:, offset], inverse = ratio, 1 / (ratio + 1e-200)
        sums = rest[0] * inverse, rest[1] * inverse, rest[2] * inverse
    return np.concatenate([np.ones((1, *shape)), ratios.reshape(-1, *shape)[: width - 1]])


def _block_starts(
    step: Callable[[_State, Numeric], _State], firsts: Array, length: int, shape: tuple[int, ...]
) -> tuple[Numeric, Numeric, Numeric]:
    """The sums before each block. A block is a linear map, which four unit states reveal."""
    maps = np.eye(4).reshape(4, 4, *[1] * firsts.ndim) + np.zeros((len(firsts), *shape))
    for offset in range(length):
        maps = np.array(step((maps[0], maps[1], maps[2], maps[3]), firsts + offset))
        maps /= maps[0].sum(axis=0) + 1e-200
    states = np.zeros((len(firsts), 4, *shape))
    states[0, 0] = 1
    for block in range(1, len(firsts)):
        state = (maps[:, :, block - 1] * states[block - 1]).sum(axis=1)
        states[block] = state / (state[0] + 1e-200)
    return states[:, 1], states[:, 2], states[:, 3]
