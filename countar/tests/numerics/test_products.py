"""Coefficients of products of simple PGFs, against convolutions of SciPy's probabilities."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from countar.distributions.laws import RatioLaw
from countar.numerics import circle, pairs
from countar.tests.processes.test_large_counts import log_convolve

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the public calls hide them


def log_factor(mean, shape, k):
    if shape == 0:
        return stats.poisson.logpmf(k, mean)
    if shape < 0:
        return stats.binom.logpmf(k, round(-1 / shape), -shape * mean)
    return stats.nbinom.logpmf(k, 1 / shape, 1 / (1 + shape * mean))


def log_coefficient(means, shapes, wanted):
    k = np.arange(wanted + 1)
    *others, last = (log_factor(*factor, k) for factor in zip(means, shapes, strict=True))
    return logsumexp(reduce(log_convolve, others) + last[::-1])


def random_cases(lags, count, largest):
    """Innovations from Poisson to very heavy, any thinning, and values far from their mean."""
    rng = np.random.default_rng(lags)
    copies = np.exp(rng.uniform(0, np.log(largest), (lags, count))).round()
    means = np.vstack([np.exp(rng.uniform(-3, 5, count)), rng.random((lags, count)) * copies])
    heavy = np.exp(rng.uniform(-8, 2.5, count)) * (rng.random(count) < 0.8)
    shapes = np.vstack([heavy, rng.integers(-1, 2, count) / copies])
    wanted = np.minimum(means.sum(axis=0) * np.exp(rng.normal(0, 1, count)), largest).astype(int)
    expected = [log_coefficient(*case) for case in zip(means.T, shapes.T, wanted, strict=True)]
    return means, shapes, wanted, copies, np.array(expected)


@pytest.mark.parametrize("lags", [2, 3, 7])
def test_a_circle_is_exact_wherever_it_says_so_and_says_so_nearly_always(lags):
    means, shapes, wanted, _, expected = random_cases(lags, 150, 250)
    sums = circle.plan(means, shapes, wanted).sums()
    is_trusted = sums.error < 1e-9 * sums.value
    assert is_trusted.mean() > 0.95
    found = np.log(sums.value) + sums.log_scale
    assert_allclose(found[is_trusted], expected[is_trusted], rtol=0, atol=1e-8)


def test_windows_of_survivors_lose_nothing():
    means, shapes, wanted, copies, expected = random_cases(1, 600, 8000)
    plan = pairs.plan(means, shapes, wanted, copies[0], False)
    assert (plan.nodes < np.minimum(wanted, copies[0]) / 2).sum() > 20
    sums = plan.sums()
    assert_allclose(np.log(sums.value) + sums.log_scale, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("power", "a", "b", "c", "odds"),
    [(0.02, 0.0, 9000.0, 0.0, 9000), (800, 0.0, 3.0, 0.0, 3), (2, 0.5, 0.5, 0.3, 0.3)],
)
def test_long_ratio_tables_that_are_negative_binomial(power, a, b, c, odds):
    k = np.arange(20_001)
    expected = stats.nbinom.logpmf(k, power, 1 / (1 + odds))
    assert_allclose(RatioLaw(power, a, b, c).logpmf(k[:, None])[:, 0], expected, rtol=1e-10)


def test_a_long_ratio_table_with_all_three_factors():
    k, (a, b, c) = np.arange(1500), (30.0, 200.0, 5.0)
    geometric = stats.nbinom.pmf(k, 1, 1 / (1 + b))
    one = np.convolve((a / b) * (k == 0) + (1 - a / b) * geometric, stats.geom.pmf(k + 1, 1 / 6))
    expected = np.convolve(one, one)[: len(k)]
    assert_allclose(np.exp(RatioLaw(2, a, b, c).logpmf(k[:, None])[:, 0]), expected, rtol=1e-10)
