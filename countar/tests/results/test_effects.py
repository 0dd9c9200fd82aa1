"""Effects, counterfactuals and outliers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import countar as ca
from countar.tests.samples import counts, with_gaps

ROAD = ca.datasets.load("road_casualties")
VANS, X = ROAD["van_killed"], ROAD[["law", "petrol_price"]]


@pytest.fixture(scope="module")
def fit():
    return ca.INAR(VANS, X, fourier={"year": 1}).fit()


def test_a_factor_on_the_arrivals_is_that_factor_on_the_level(fit):
    table = fit.effects(0.1)
    assert list(table.index) == list(X)
    assert_allclose(table[["lower", "upper"]], 100 * np.expm1(fit.conf_int(0.1).loc[list(X)]))
    off, on = (fit.forecast(60, exog={"law": law, "petrol_price": 0.1}).iloc[-1] for law in (0, 1))
    assert table.loc["law", "percent"] == pytest.approx(100 * (on / off - 1))


@pytest.mark.parametrize(
    ("build", "params"),
    [
        (lambda *data: ca.INGARCH(*data, link="log"), [-0.5, 0.6, 0.4, 0.3]),
        (lambda *data: ca.INSB(*data, indicator="threshold", c=3), [0.3, 0.6, 0.6]),
    ],
)
def test_an_effect_that_is_no_plain_factor_is_that_of_long_paths(build, params):
    x = np.tile([0.0, 1.0], 150)
    fit = build(build(np.arange(300) % 5, x).filter(params).simulate(300, rng=0), x).fit()
    off, on = (
        fit.simulate(300, anchor="end", repetitions=2000, rng=0, exog=np.full(300, each))[
            50:
        ].mean()
        for each in (0.5, 1.5)
    )
    percent, lower, upper = fit.effects().loc["x1"]
    assert 1 + percent / 100 == pytest.approx(on / off, rel=0.02)
    assert abs(np.exp(fit.params[1]) / (on / off) - 1) > 0.1 and lower < percent < upper


def test_a_counterfactual_is_the_forecast_under_other_covariates(fit):
    table, other = fit.counterfactual("1983-02", {"law": 0}), X.assign(law=0)
    before = fit.apply(VANS[:"1983-01"], X[:"1983-01"])
    assert_allclose(table["expected"], before.forecast(23, exog=other))
    assert_allclose(table["cumulative"], (VANS["1983-02":] - table["expected"]).cumsum())
    wide, narrow = (
        before.get_forecast(23, exog=other, cumulative=True, estimation_error=flag).conf_int()
        for flag in (True, False)
    )
    ends = table["observed"].sum() - table[["cumulative_upper", "cumulative_lower"]].iloc[-1]
    assert_allclose(ends, wide.iloc[-1], atol=1)
    assert np.ptp(ends) > np.ptp(narrow.iloc[-1])
    for same in (other, other[-23:], other.to_numpy(), other["law"], other.reset_index()[::-1]):
        assert fit.counterfactual("1983-02", same).equals(table)


def test_a_formula_takes_the_variables_that_change():
    fit = ca.INAR.from_formula("van_killed ~ law + np.log(kms)", ROAD).fit()
    assert fit.counterfactual(180, {"law": 0}).equals(fit.counterfactual(180, ROAD.assign(law=0)))
    mixed = ca.INAR.from_formula("van_killed ~ law:kms", ROAD).fit()
    with pytest.raises(ValueError, match=r"must have \['kms'\] too"):
        mixed.counterfactual(180, {"law": 0})


def test_a_gap_adds_nothing_to_the_running_difference():
    table = ca.INAR(with_gaps(counts(), [104])).fit().counterfactual(102)
    running = table.filter(like="cumulative").to_numpy()
    assert (running[1] == running[2]).all() and np.isnan(table["difference"].iloc[2])


@pytest.mark.parametrize(
    ("start", "exog", "cause"),
    [
        ("1990", None, "start must lie"),
        (180, {"lwa": 0}, "Did you mean 'law'"),
        (180, X[:5], "lacks"),
    ],
)
def test_bad_arguments(fit, start, exog, cause):
    with pytest.raises(ValueError, match=cause):
        fit.counterfactual(start, exog)


def test_outliers_have_the_p_values_of_holm():
    series = np.full(50, 20)
    series[[10, 30, 40]] = 50, 2, 30
    table = ca.INAR(series, lags=0).filter([20.0]).outliers()
    assert table["observed"].to_dict() == {10: 50, 30: 2}
    expected = 2 * np.array([50 * stats.poisson.sf(49, 20), 49 * stats.poisson.cdf(2, 20)])
    assert_allclose(table["pvalue"], expected, rtol=1e-5)
