"""Likelihoods and predictions when covariates move the innovation's mean."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from countar.tests import brute_force
from countar.tests.assertions import assert_same_laws
from countar.tests.cases import CASES, each

COVARIATE = np.array([0.3, -1.0, 0.8, 0.1, 1.0, -0.6, -0.2, 0.9, 0.0, -0.8, 0.5, 0.7])
NOBS = 9


def setting(case, gaps):
    """A series, its model and parameters, and the definition with the same innovation means."""
    law = case.options.get("innovation", "poisson")
    level = brute_force.innovation_pmf(law, case.params, 200) @ np.arange(200)
    means = level * np.exp(0.2 * COVARIATE)
    definition = brute_force.define(case.name, case.params, case.size, means=means, **case.options)
    series = case.series[:NOBS].copy()
    series[gaps] = np.nan
    model = case.model(series, exog=COVARIATE[:NOBS, None])
    params = [np.log(level), 0.2, *(case.params[name] for name in model.param_names[2:])]
    return series, model, params, definition


@each(case for case in CASES if case.name in ("INAR", "NIINAR", "INSB") and "theta" in case.params)
@pytest.mark.parametrize("gaps", [[], [3, 4, 8]], ids=["complete", "gaps"])
def test_likelihood_and_predictions(case, gaps):
    if case.order > 1:
        gaps = gaps[2:]
    series, model, params, definition = setting(case, gaps)
    expected = np.nansum(definition.loglikeobs(series)[case.order :])
    assert_allclose(model.loglike(params), expected, rtol=0, atol=1e-8)

    results, k = model.filter(params), definition.support
    laws = definition.laws([*series, np.nan, np.nan, np.nan])
    prediction = results.get_prediction(start=case.order)
    assert_same_laws(prediction.pmf, laws[case.order : NOBS], k, atol=1e-9)
    assert_allclose(prediction.predicted_mean, laws[case.order : NOBS] @ k, rtol=1e-7)
    forecast = results.get_forecast(3, exog=COVARIATE[NOBS:, None])
    assert_same_laws(forecast.pmf, laws[NOBS:], k, atol=1e-9)


@each(case for case in CASES if case.name in ("NIINAR", "INSB"))
def test_smoothed_latent_values(case):
    series, model, params, definition = setting(case, [3])
    for name, values in model.filter(params).latent().items():
        assert_allclose(values, definition.latent(name, series, "smoothed"), rtol=0, atol=1e-8)
