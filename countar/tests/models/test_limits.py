"""Large counts, and the limits past which a model refuses at once."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import countar as ca
from countar.tests.samples import MODELS, counts

OUTBREAK = [0, 1, 0, 2, 5, 31, 240, 1900, 7000, 4100, 800, 95, 12, 3, 0, 0, 1, 0, 2, 1]


def test_likelihood_of_counts_past_ten_thousand():
    series = [10_000, 10_150, 0, 12_000]
    expected = [
        special.logsumexp(
            stats.binom.logpmf(np.arange(past + 1), past, 0.5)
            + stats.poisson.logpmf(now - np.arange(past + 1), 5000)
        )
        for past, now in pairwise(series)
    ]
    assert_allclose(ca.INAR(series).loglikeobs([0.5, 5000]), expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::countar.DoubtfulFitWarning")
@pytest.mark.parametrize("options", [{}, {"innovation": "negbin"}])
def test_an_outbreak_is_fitted_scored_and_forecast(options):
    results = ca.INAR(OUTBREAK, **options).fit()
    assert results.converged
    assert np.isfinite([results.llf, *results.scores(), *results.resid_quantile(0)]).all()
    assert_allclose(results.get_forecast(3).pmf.sum(axis=1), 1)


def test_combined_model_on_an_outbreak():
    results = ca.CNBINAR(OUTBREAK).filter([0.8, 300, 0.3])
    assert np.isfinite(results.llf)
    assert results.forecast(1)[0] == pytest.approx(0.8 * 1 + 0.2 * 90)


@pytest.mark.parametrize("name", ["INSB", "TINAR"])
def test_hidden_states_take_counts_of_200(name):
    build, params = MODELS[name]
    assert np.isfinite(build([3, 200, 90, 4]).loglike(params))


@pytest.mark.parametrize("name", MODELS)
def test_a_stray_code_is_refused_when_the_model_is_built(name):
    series = counts()
    series.iloc[5] = 999_999_999
    with pytest.raises(ca.LimitError, match=r"999999999 at 1968-06-01.*limit of [\d,]+ for"):
        MODELS[name][0](series)


def test_a_stray_code_is_refused_in_new_data():
    with pytest.raises(ca.LimitError, match="999999999 at 1977-01-01"):
        ca.INAR(counts()).fit().append([999_999_999])


@pytest.mark.parametrize(
    "call",
    [
        lambda y: ca.INAR(y, lags=10**9),
        lambda y: ca.INAR(y, lags=[1, 10**9]),
        lambda y: ca.CNBINAR(y, lags=10**9),
        lambda y: ca.INAR(y).fit().forecast(10**9),
        lambda y: ca.INAR(y).fit().predict(end=10**9),
    ],
)
def test_order_and_horizon(call):
    with pytest.raises(ca.LimitError, match=r"limit of [\d,]+"):
        call(counts())
