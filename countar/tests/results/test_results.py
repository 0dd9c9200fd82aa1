"""Fitting options, and the statsmodels set of results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tools import eval_measures
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

import countar as ca
from countar.tests.samples import counts, filtered


@pytest.fixture(scope="module")
def fit():
    return ca.INAR(counts(), lags=2).fit()


OUTPUTS = {
    **{name: lambda fit, name=name: getattr(fit, name) for name in ("params", "bse", "pvalues")},
    "fittedvalues": lambda fit: fit.fittedvalues,
    "resid_pearson": lambda fit: fit.resid_pearson,
    "resid_quantile": lambda fit: fit.resid_quantile(rng=0),
    "conf_int": lambda fit: fit.conf_int(),
    "cov_params": lambda fit: fit.cov_params(),
    "pit": lambda fit: fit.pit(),
    "predict": lambda fit: fit.predict(),
    "forecast": lambda fit: fit.forecast(2),
    "interval": lambda fit: fit.get_forecast(2).conf_int(),
    "simulate": lambda fit: fit.simulate(3, repetitions=2, rng=0),
    "bootstrap": lambda fit: fit.bootstrap(3, rng=0).params,
    "bootstrap bse": lambda fit: fit.bootstrap(3, rng=0).bse,
}


@pytest.mark.parametrize("name", OUTPUTS)
def test_pandas_in_gives_pandas_and_arrays_give_arrays(fit, name):
    labelled = OUTPUTS[name](fit)
    plain = OUTPUTS[name](ca.INAR(counts().to_numpy(), lags=2).fit())
    assert isinstance(labelled, pd.Series | pd.DataFrame)
    assert isinstance(plain, np.ndarray)
    assert_array_equal(labelled, plain)


@pytest.mark.parametrize("method", ["mle", "yw", "cls", "pgf"])
def test_criteria_use_the_exact_likelihood_and_its_terms(method):
    model = ca.CNBINAR(counts(), hold_back=4)
    results = model.fit(method)
    assert (results.method, results.nobs, results.df_model) == (method, 104, 3)
    assert results.llf == pytest.approx(model.loglike(results.params))
    for name in ("aic", "aicc", "bic", "hqic"):
        expected = getattr(eval_measures, name)(results.llf, 104, 3)
        assert getattr(results, name) == pytest.approx(expected)
    assert results.rmse == pytest.approx(np.sqrt(np.mean(results.resid**2)))
    assert results.mle_retvals["converged"]


def test_wald_inference(fit):
    z = (fit.params["alpha.L1"] - 0.2) / fit.bse["alpha.L1"]
    assert fit.t_test("alpha.L1 = 0.2").pvalue == pytest.approx(2 * stats.norm.sf(abs(z)))
    assert fit.wald_test("alpha.L1 = 0.2", scalar=True).statistic == pytest.approx(z**2)
    assert_allclose(
        fit.conf_int(0.1, method="wald")[1], fit.params + stats.norm.isf(0.05) * fit.bse
    )
    assert_allclose(fit.cov_params(), np.linalg.inv(-fit.model.hessian(fit.params)), rtol=1e-4)
    assert_allclose(fit.cov_params(column=["theta"]), fit.bse["theta"] ** 2)
    assert_allclose(fit.cov_params(r_matrix=np.eye(3)[:1]), fit.bse["alpha.L1"] ** 2)
    with pytest.raises(ValueError, match="alpha must be a number strictly between"):
        fit.conf_int(95)


def test_fixed_parameters_have_no_error_and_do_not_count():
    model = ca.INAR(counts(), lags=2)
    with model.fix_params({"alpha.L2": 0}):
        results = model.fit()
    smaller = ca.INAR(counts(), hold_back=2).fit()
    assert results.aic == pytest.approx(smaller.aic)
    assert np.isnan(results.bse["alpha.L2"])
    assert results.t_test("theta = 3").pvalue == pytest.approx(
        smaller.t_test("theta = 3").pvalue, rel=1e-3
    )
    assert results.apply(counts()[:80], refit=True).params["alpha.L2"] == 0
    assert model.fit().params["alpha.L2"] > 0.1


def test_filter_at_the_estimates_is_the_fit(fit):
    given = fit.model.filter(fit.params.to_dict())
    assert given.llf == pytest.approx(fit.llf)
    assert_allclose(given.bse, fit.bse, rtol=1e-4)


def test_doubtful_fits_warn_in_statsmodels_categories():
    with pytest.warns(EstimationWarning, match=r"alpha.L1 = 0.*no positive autocorrelation"):
        results = ca.INAR([0, 5, 1, 6] * 10).fit()
    assert np.isnan([results.bse[0], results.pvalues[0], *results.conf_int(method="wald")[0]]).all()
    assert results.bse[1] > 0
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert not ca.INAR(counts()).fit(start_params=[0.1, 1], maxiter=0).converged


def test_append_and_apply():
    early = ca.INAR(counts()[:96]).fit("cls")
    whole = ca.INAR(counts())
    for new in (counts()[96:], counts()[96:].to_period("M"), counts()[96:].tolist()):
        pd.testing.assert_series_equal(
            early.append(new).forecast(2), whole.filter(early.params).forecast(2)
        )
    assert_array_equal(early.apply(counts()).bse, early.bse)
    assert_allclose(early.append(counts()[96:], refit=True).params, whole.fit("cls").params)
    with pytest.warns(ca.DataWarning, match="2 dates are absent.*1976-01-01"):
        assert early.append(counts()[98:]).nobs == 105
    with pytest.raises(ValueError, match=r"continue.*after 1975-12-01.*got 1975-12-01"):
        early.append(counts()[95:])


@pytest.mark.parametrize(("method", "model_df"), [("mle", 0), ("cls", 2)])
def test_ljung_box_is_that_of_statsmodels(method, model_df):
    fit = ca.INAR(counts(), lags=2).fit(method)
    expected = acorr_ljungbox(fit.resid_pearson, 6, model_df=model_df)
    assert_allclose(fit.test_serial_correlation(6)[["Ljung-Box", "LB P-value"]], expected)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("NIINAR", ["innovation", "indicator"]),
        ("INSB", ["x", "innovation", "indicator"]),
        ("TINAR", ["x", "y"]),
    ],
)
def test_hidden_series_are_labelled(name, columns):
    latent = filtered(name).latent()
    assert list(latent.columns) == columns
    assert latent.index.equals(counts().index)


def test_a_model_without_hidden_state_says_so(fit):
    with pytest.raises(ValueError, match="no hidden state"):
        fit.latent()
    assert not hasattr(fit, "c")
