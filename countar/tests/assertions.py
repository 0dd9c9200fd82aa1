"""Comparisons that several test modules share."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import stats


def assert_drawn_from(draws, pmf, lowest=0):
    """Pearson's test, on cells pooled to ten expected draws; it fails by chance once in 10⁵."""
    pmf = np.maximum(np.ravel(pmf), 0)
    counts = np.bincount(np.ravel(draws) - lowest, minlength=len(pmf))
    assert not counts[len(pmf) :].any() and not counts[: len(pmf)][pmf == 0].any()
    counts, expected = counts[: len(pmf)], np.size(draws) * pmf / pmf.sum()
    order = np.argsort(expected)
    rare = max(np.searchsorted(expected[order], 10), 1)
    rare = max(rare, np.searchsorted(np.cumsum(expected[order]), 10) + 1)
    starts = [0, *range(rare, len(pmf))]
    cells = (np.add.reduceat(values[order], starts) for values in (counts, expected))
    assert stats.chisquare(*cells).pvalue > 1e-5


def total_variation(pmf, draws):
    """The distance between a Series of probabilities by value and the shares of `draws`."""
    shares = pd.Series(np.ravel(draws)).value_counts(normalize=True)
    return pmf.sub(shares, fill_value=0.0).abs().sum() / 2


def assert_same_laws(frame, laws, support, atol=1e-10):
    """Compare a prediction's ``pmf`` with rows of probabilities on `support`."""
    assert (frame.to_numpy() >= 0).all()
    assert_allclose(frame.sum(axis=1), 1, atol=1e-10)
    assert_allclose(frame.reindex(columns=support, fill_value=0.0), laws, rtol=0, atol=atol)
