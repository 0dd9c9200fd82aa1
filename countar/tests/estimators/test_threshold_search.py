"""The choice of a threshold, against a fit at each candidate."""

import numpy as np
from numpy.testing import assert_allclose

import countar as ca


def test_the_smallest_threshold_is_a_candidate():
    y = ca.INSB.process([0.6, 1], indicator="threshold", c=1).simulate(200, rng=0)
    likelihoods = [ca.INSB(y, indicator="threshold", c=c).fit().llf for c in (1, 2, 3)]
    results = ca.INSB(y, indicator="threshold").fit()
    assert results.c == 1 + np.argmax(likelihoods) == 1
    assert_allclose(results.llf, max(likelihoods))


def test_the_bootstrap_chooses_the_threshold_again():
    y = ca.INSB.process([0.4, 1], indicator="threshold", c=2).simulate(40, rng=0)
    chosen = ca.INSB(y, indicator="threshold").fit("yw")
    given = ca.INSB(y, indicator="threshold", c=chosen.c).fit("yw")
    first, second = (fit.bootstrap(8, rng=0).params for fit in (chosen, given))
    # Both refit the same series, which are too short for all of them to point to one threshold.
    agree = np.isclose(first, second, rtol=1e-4).all(axis=1)
    assert agree.any() and not agree.all()
