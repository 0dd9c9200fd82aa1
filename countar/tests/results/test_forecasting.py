"""Predictions, their distributions, and simulation from a fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import countar as ca
from countar.tests.samples import MODELS, counts, filtered

ALPHA, THETA = 0.6, 2.0


@pytest.fixture(scope="module")
def results():
    return ca.INAR(counts()).filter([ALPHA, THETA])


def test_every_figure_is_that_of_the_exact_law(results):
    k, kept = np.arange(60), ALPHA**3
    survivors = stats.binom.pmf(k, counts().iloc[-1], kept)
    pmf = np.convolve(survivors, stats.poisson.pmf(k, THETA * (1 - kept) / (1 - ALPHA)))[:60]
    law = stats.rv_discrete(values=(k, pmf))
    forecast = results.get_forecast(3)
    frame = forecast.summary_frame(alpha=0.2)
    expected = {
        "mean": law.mean(),
        "mean_se": law.std(),
        "mean_ci_lower": law.ppf(0.1),
        "mean_ci_upper": law.ppf(0.9),
        "median": law.median(),
        "mode": pmf.argmax(),
    }
    assert list(frame.columns) == list(expected)
    assert frame.loc["1977-03-01"].to_dict() == pytest.approx(expected)
    assert_allclose(forecast.pmf.iloc[2][:15], pmf[:15], atol=1e-12)
    assert_allclose(forecast.sf([-1, 4, 4.5]).iloc[2], law.sf([-1, 4, 4]))
    assert_allclose(forecast.cdf([-1, 4, 4.5]).iloc[2], law.cdf([-1, 4, 4]))
    assert_array_equal(forecast.quantile([0.1, 0.9]), forecast.conf_int(0.2))
    assert all(dtype.kind == "i" for dtype in forecast.conf_int().dtypes)


@pytest.mark.parametrize("name", MODELS)
def test_predictions_join_the_sample_to_the_forecasts(name):
    results = filtered(name, gaps=[30])
    assert results.predict().index.equals(counts().index)
    assert_allclose(results.predict()[results.model.hold_back :], results.fittedvalues)
    expected = pd.concat([results.fittedvalues[-2:], results.forecast(2)])
    across = results.get_prediction("1976-11", "1977-02")
    pd.testing.assert_series_equal(across.predicted_mean, expected, check_names=False)
    assert_allclose(across.pmf @ across.pmf.columns, expected, atol=1e-8)


@pytest.mark.parametrize("name", ["INAR", "CNBINAR", "INSB"])
def test_dynamic_prediction_is_a_forecast_from_the_shorter_sample(name):
    results = filtered(name)
    expected = results.apply(counts()[:96]).forecast(12)
    assert_allclose(results.predict("1976", dynamic=True), expected)
    assert_allclose(results.predict(90, dynamic=6)[6:], expected)
    assert_allclose(results.predict(dynamic="1976-01")[96:], expected)


def test_steps_may_be_a_date(results):
    assert len(results.forecast("1977")) == 12
    assert len(results.forecast(pd.Timestamp("1977-03-01"))) == 3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda results: results.forecast(0), "steps must be at least 1"),
        (lambda results: results.forecast("1970"), "a date after 1976-12-01; got '1970'"),
        (lambda results: results.predict(9, 5), "end must not precede start"),
        (lambda results: results.get_forecast().quantile(95), "q must be.*got 95"),
        (lambda results: results.get_forecast().sf(np.nan), "k must be a number"),
        (lambda results: results.simulate(3, anchor="middle"), "anchor must be"),
    ],
)
def test_bad_requests(results, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(results)


def test_predictions_can_be_pickled(results):
    prediction = results.get_prediction(100, 110)
    restored = pickle.loads(pickle.dumps(prediction))
    pd.testing.assert_frame_equal(restored.summary_frame(), prediction.summary_frame())


@pytest.mark.parametrize("name", ["INAR", "CNBINAR", "INSB", "TINAR"])
def test_paths_from_the_end_follow_the_forecasts(name):
    results = filtered(name)
    paths, forecast = (
        results.simulate(3, anchor="end", repetitions=4000, rng=0),
        results.get_forecast(3),
    )
    assert paths.index.equals(forecast.row_labels)
    errors = (paths.mean(axis=1) - forecast.predicted_mean) / (forecast.se_mean / np.sqrt(4000))
    assert errors.abs().max() < 4


def test_simulation_is_seeded_and_starts_with_the_sample(results):
    path = results.simulate(20, rng=1)
    assert path.index.equals(counts().index[:20])
    assert path.equals(results.simulate(20, rng=np.random.default_rng(1)))
    assert not path.equals(results.simulate(20, rng=2))
