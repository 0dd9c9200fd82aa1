"""What BinomialAR has beyond the contract: a ceiling, and room for large ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import countar as ca
from countar.tests import brute_force
from countar.tests.samples import counts


@pytest.mark.parametrize(
    ("n", "params", "thinning"),
    [
        (300, [0.7, 0.8], "binomial"),
        (700, [0.8, -0.2], "binomial"),
        (600, [0.8, 0.7, 0.01], "betabinomial"),
    ],
)
def test_many_places_with_a_gap(n, params, thinning):
    named = dict(zip(("pi", "rho", "dependence"), params, strict=False))
    matrix = brute_force.define("BinomialAR", named, n + 1, n=n, thinning=thinning).kernel
    path = ca.BinomialAR.process(params, n=n, thinning=thinning).simulate(200, rng=0)
    results = ca.BinomialAR([*path[:-3], np.nan, np.nan, path[-1]], n, thinning=thinning).filter(
        params
    )
    across = (matrix[path[-4]] @ matrix @ matrix)[path[-1]]
    assert results.llf == pytest.approx(np.log([*matrix[path[:-4], path[1:-3]], across]).sum())
    pmf = results.get_forecast(2).pmf.iloc[-1]
    assert pmf.index.max() <= n
    assert_allclose(pmf, (matrix[path[-1]] @ matrix)[pmf.index], atol=1e-12)


def test_no_forecast_passes_the_ceiling():
    results = ca.BinomialAR(counts().clip(upper=6), 6, thinning="betabinomial").fit()
    for wide in (False, True):
        forecast = results.get_forecast(3, estimation_error=wide)
        assert (forecast.sf(6) == 0).all() and (forecast.conf_int(1e-6).iloc[:, 1] == 6).all()


def test_a_count_above_the_ceiling_is_named():
    with pytest.raises(ValueError, match="must not exceed n=17; got 18 at 1974-06-01"):
        ca.BinomialAR(counts(), 17)


@pytest.mark.parametrize("series", [[0, 2, 0, 1] * 10, [9, 7, 9, 8] * 10])
def test_the_least_rho_is_an_edge(series):
    with pytest.warns(ca.DoubtfulFitWarning, match="alternates more strongly"):
        pi, rho = ca.BinomialAR(series, 9).fit().params
    assert rho == pytest.approx(-min(pi / (1 - pi), (1 - pi) / pi))
    with pytest.raises(ValueError, match="must satisfy rho >="):
        ca.BinomialAR.process([pi, rho - 0.01], n=9)


def test_a_mean_of_half_the_places_has_its_usual_errors():
    series = np.append(
        path := ca.BinomialAR.process([0.5, 0.5], n=8).simulate(300, rng=0), 8 - path
    )
    assert_allclose(
        ca.BinomialAR(series, 8).fit("yw").bse, ca.BinomialAR(series[1:], 8).fit("yw").bse, 0.05
    )
