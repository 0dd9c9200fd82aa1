"""Unobserved counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import countar as ca
from countar.tests.samples import counts, filtered, with_gaps

GAPS = [10, 11, 50]


def transitions(alpha, theta, size=60):
    k = np.arange(size)
    return stats.binom.pmf(k, k[:, None], alpha) @ stats.poisson.pmf(k - k[:, None], theta)


@pytest.mark.parametrize(
    "endog",
    [
        [2, 4, np.nan, np.nan, 1, 3],
        [2, 4, None, pd.NA, 1, 3],
        pd.Series([2, 4, None, None, 1, 3], dtype="Int64"),
        pd.Series(["2", "4", None, None, "1", "3"]),
        np.ma.masked_equal([2, 4, -9, -9, 1, 3], -9),
        [None, None, 2, 4, None, None, 1, 3, None],
    ],
)
@pytest.mark.parametrize("missing", ["none", "drop"])
def test_a_gap_is_summed_over_and_never_joined(endog, missing):
    step = transitions(0.4, 1.5)
    expected = [step[2, 4], np.linalg.matrix_power(step, 3)[4, 1], step[1, 3]]
    assert_allclose(ca.INAR(endog, missing=missing).loglikeobs([0.4, 1.5]), np.log(expected))


@pytest.mark.parametrize(
    ("kind", "params", "support"),
    [
        (ca.NIINAR, [0.4, 1, 0.6], range(25)),
        (ca.INSB, [0.4, 1, 0.6], range(25)),
        (ca.TINAR, {"alpha": 0.3, "beta": 0.5, "mu": 0.5, "nu": 0.4}, range(-13, 14)),
    ],
)
def test_hidden_states_sum_over_every_value_of_a_gap(kind, params, support):
    total = sum(np.exp(kind([1, 2, value, 0, 3]).loglike(params)) for value in support)
    assert kind([1, 2, None, 0, 3]).loglike(params) == pytest.approx(np.log(total), abs=1e-8)


def test_higher_orders_leave_out_terms_and_say_how_many():
    whole = pd.Series(ca.INAR(counts(), lags=2).loglikeobs([0.3, 0.2, 2.5]), range(2, 108))
    results = ca.INAR(with_gaps(counts(), GAPS), lags=2).filter([0.3, 0.2, 2.5])
    kept = whole.drop([*GAPS, 12, 13, 51, 52])
    assert (results.nobs, results.llf) == (len(kept), pytest.approx(kept.sum()))
    assert "Missing values: 3." in str(results.summary())
    assert "since their lags are unobserved: 4." in str(results.summary())


def test_least_squares_uses_complete_pairs():
    series = with_gaps(counts(), GAPS)
    pairs = pd.concat([series.shift(), series], axis=1).dropna().to_numpy().T
    assert_allclose(ca.INAR(series).fit("cls").params, np.polyfit(*pairs, 1), rtol=1e-6)


@pytest.mark.parametrize("method", ["mle", "yw", "cls", "pgf"])
def test_gaps_at_the_ends_change_no_estimate(method):
    series = ca.INAR.process([0.5, 1]).simulate(200, rng=0)
    padded = ca.INAR([None, None, *series, None]).fit(method)
    plain = ca.INAR(series).fit(method)
    assert_allclose(padded.params, plain.params, rtol=1e-6)
    assert_allclose(padded.forecast(2), plain.forecast(3)[1:], rtol=1e-6)


@pytest.mark.parametrize("method", ["yw", "cls", "pgf"])
def test_moment_methods_do_not_pair_values_across_a_gap(method):
    first, second = ca.INAR.process([0.5, 1]).simulate(100, repetitions=2, rng=0).T
    one_way = ca.INAR([*first, None, *second]).fit(method)
    assert_allclose(one_way.params, ca.INAR([*second, None, *first]).fit(method).params, rtol=1e-6)


@pytest.mark.parametrize("name", ["INAR", "CNBINAR", "INSB"])
def test_residuals_are_missing_at_gaps(name):
    results = filtered(name, GAPS)
    dates = counts().index[GAPS]
    for residuals in (results.resid, results.resid_pearson, results.resid_quantile(0)):
        assert residuals[dates].isna().all()
        assert residuals.count() == results.nobs


def test_missing_raise():
    with pytest.raises(ValueError, match="missing value at 1968-11-01"):
        ca.INAR(with_gaps(counts(), GAPS), missing="raise")
    with pytest.raises(ValueError, match="missing value at 1968-11-01"):
        ca.INAR(with_gaps(counts(), GAPS).dropna(), missing="raise")
