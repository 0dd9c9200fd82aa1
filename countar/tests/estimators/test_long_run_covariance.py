"""The long-run covariance, against statsmodels' Bartlett sum of prewhitened series."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
from statsmodels.tsa.stattools import acf

import countar as ca
from countar.estimators.covariance import long_run_covariance


def prewhitened_bartlett(columns, lags):
    centred = columns - columns.mean(axis=0)
    slopes = np.array([acf(column, nlags=1)[1] for column in centred.T])
    residuals = centred[1:] - slopes * centred[:-1]
    return S_hac_simple(residuals, lags) / np.outer(1 - slopes, 1 - slopes)


def dependent_columns(length):
    """A persistent column, and one that follows its shocks two steps later."""
    shocks, noise = np.random.default_rng(0).normal(size=(2, length + 2))
    persistent = signal.lfilter([1], [1, -0.93], shocks)
    return np.column_stack([persistent[2:], 3 + shocks[:-2] + noise[2:] - 0.5 * noise[1:-1]])


@pytest.mark.parametrize("maxlags", [1, 7])
def test_a_given_window(maxlags):
    columns = dependent_columns(1000)
    found = long_run_covariance(columns, maxlags=maxlags)
    assert_allclose(found, prewhitened_bartlett(columns, maxlags), rtol=1e-9)


@pytest.mark.parametrize(("length", "lags"), [(50, 3), (100, 4), (1000, 6), (10_000, 11)])
def test_the_default_window_is_newey_and_wests(length, lags):
    columns = dependent_columns(length)
    assert_allclose(long_run_covariance(columns), prewhitened_bartlett(columns, lags), rtol=1e-9)


def test_each_further_order_widens_the_window_by_two_lags():
    model = ca.INAR(ca.INAR.process([0.3, 0.2, 0.2, 1], lags=3).simulate(1000, rng=0), lags=3)
    # Newey and West's width for 1,000 values is 6.
    expected = model.fit("yw", cov_kwds={"maxlags": 6 + 2 * 2})
    assert_allclose(model.fit("yw").cov_params(), expected.cov_params(), rtol=1e-9)


def test_a_window_for_the_likelihoods_sandwich():
    model = ca.INAR(ca.datasets.load("strikes")["count"].to_numpy())
    results = model.fit(cov_type="robust", cov_kwds={"maxlags": 3})
    point = results.params
    bread = np.linalg.inv(-approx_hess3(point, model.loglike, 2e-4 * point))
    influence = approx_fprime(point, model.loglikeobs, centered=True) @ bread
    # The first value is held back, and so has no influence.
    expected = prewhitened_bartlett(np.append(0, influence[:, 0])[:, None], 3)
    assert_allclose(results.bse[0] ** 2, expected[0, 0], rtol=1e-3)
