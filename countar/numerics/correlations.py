"""Autocorrelations of a series with gaps."""

from collections.abc import Sequence

import numpy as np

from countar.numerics.arrays import Array


def complete_pairs(known: Array, lags: Sequence[int]) -> Array:
    """Count the pairs of `known` steps at each of `lags`."""
    return np.array([np.count_nonzero(known[:-lag] & known[lag:]) for lag in lags], dtype=int)


def autocorrelations(values: Array, known: Array, lags: Sequence[int]) -> tuple[Array, Array]:
    """Return the autocorrelations of the `known` values, and the number of pairs behind each.

    A sum of products is divided by its pairs plus its lag, which is n if there are no gaps.
    """
    size = np.count_nonzero(known)
    centred = np.where(known, values - values[known].sum() / size, 0.0)
    sums = np.array([centred[:-lag] @ centred[lag:] for lag in lags])
    pairs = complete_pairs(known, lags)
    return sums / (pairs + lags) / (centred @ centred / size or 1.0), pairs
