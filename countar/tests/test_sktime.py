"""The sktime adapter gives countar's own forecasts. sktime's checks of it run in ``.ci/run``."""

import pytest
from numpy.testing import assert_allclose

import countar as ca
from countar.tests.samples import strikes

CountForecaster = pytest.importorskip("countar.sktime", exc_type=ImportError).CountForecaster
FRAME = strikes().to_period("M")
Y, X = FRAME["count"], FRAME[["output"]]


def test_means_quantiles_and_variances_in_the_sample_and_beyond():
    forecaster, steps = CountForecaster(ca.INAR, {"lags": 2}).fit(Y[:100], X[:100]), [-1, 0, 1, 3]
    own = ca.INAR(Y[:100], X[:100], lags=2).fit().get_prediction(98, 102, exog=X)
    rows = [0, 1, 2, 4]
    assert_allclose(forecaster.predict(steps, X), own.predicted_mean.iloc[rows])
    assert_allclose(forecaster.predict_var(steps, X).iloc[:, 0], own.var_pred_mean.iloc[rows])
    assert_allclose(forecaster.predict_interval(steps, X, 0.8), own.conf_int(0.2).iloc[rows])


@pytest.mark.parametrize("refit", [False, True])
def test_an_update_may_overlap(refit):
    forecaster = CountForecaster().fit(Y[:90]).update(Y[80:], update_params=refit)
    assert_allclose(
        forecaster.predict([1, 2]), ca.auto_fit(Y[:90]).append(Y[90:], refit=refit).forecast(2)
    )


def test_fractions_are_refused_unless_rounding_is_asked_for():
    with pytest.raises(ValueError, match=r"got 5.2 at 1968-01.*rounding=True"):
        CountForecaster(ca.INAR).fit(Y + 0.2)
    found = CountForecaster(ca.INAR, rounding=True).fit(Y + 0.2).results_
    assert_allclose(found.params, ca.INAR(Y).fit().params)
