"""INAR with a free law for its innovations."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import countar as ca
from countar.tests.samples import counts, with_gaps


def free(series, **keywords):
    return ca.INAR(series, innovation="nonparametric", **keywords)


@pytest.fixture(scope="module")
def fit():
    return free(counts()).fit()


def profile_by_em(alpha, series):
    values = np.asarray(series)
    added = np.arange(values.max() + 1)
    chances = stats.binom.pmf(values[1:, None] - added, values[:-1, None], alpha)
    law = np.full(len(added), 1 / len(added))
    for _ in range(3000):
        law = law * (chances.T @ (1 / (chances @ law))) / len(chances)
    return np.log(chances @ law).sum()


def test_the_maximum_is_that_of_em_over_all_rates(fit):
    alpha, error = fit.params["alpha.L1"], fit.bse["alpha.L1"]
    assert fit.llf == pytest.approx(profile_by_em(alpha, counts()), abs=1e-3)
    assert fit.llf > max(profile_by_em(each, counts()) for each in np.arange(0.05, 1, 0.1))
    for end in fit.conf_int().loc["alpha.L1"]:
        assert 2 * (fit.llf - profile_by_em(end, counts())) == pytest.approx(3.84, abs=0.05)
    fall = 2 * fit.llf - sum(profile_by_em(alpha + side * error, counts()) for side in (-1, 1))
    assert fall == pytest.approx(1, abs=0.2)


def test_without_lags_it_is_the_empirical_law():
    results, shares = free(counts(), lags=0).fit(), np.bincount(counts())[:-1] / 108
    assert_allclose(results.params, shares, atol=1e-9)
    assert_allclose(results.bse[shares > 0], np.sqrt(shares * (1 - shares) / 108)[shares > 0])


def test_a_process_takes_as_many_probabilities_as_it_is_given():
    process = ca.INAR.process([0.5, 0.2, 0.0, 0.3], innovation="nonparametric")
    assert process.mean == pytest.approx((2 * 0.3 + 3 * 0.5) / 0.5)


def test_the_bootstrap_draws_from_the_fitted_law(fit):
    found = fit.bootstrap(20, rng=0)
    assert list(found.params) == fit.param_names and not found.failed
    assert found.bse["alpha.L1"] == pytest.approx(fit.bse["alpha.L1"], rel=0.5)


def test_an_unseen_value_has_no_chance_until_a_refit(fit):
    loaded = pickle.loads(pickle.dumps(fit))
    assert "have probability zero" in " ".join(str(loaded.summary()).split())
    with pytest.raises(ValueError, match="30 at 1977-01-01 has probability zero"):
        loaded.append([30])
    assert loaded.append([30], refit=True).llf == pytest.approx(free([*counts(), 30]).fit().llf)


def test_a_term_after_a_gap_is_left_out():
    assert free(with_gaps(counts(), [50])).fit().nobs == 105


@pytest.mark.parametrize(
    "attempt",
    [
        lambda y: free(y).fit("yw"),
        lambda y: free(y, seasonal=True),
        lambda y: free(y, feedback=True),
        lambda y: ca.INSB(y, innovation="nonparametric"),
    ],
)
def test_refusals(attempt):
    with pytest.raises(ValueError, match="innovation='nonparametric'"):
        attempt(counts())
