"""One model on many series."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import countar as ca
from countar.tests.samples import counts, with_gaps


@pytest.fixture
def frame():
    return pd.DataFrame({"whole": counts(), "ended": with_gaps(counts(), [106, 107])})


def test_each_row_is_the_single_fit(frame):
    found = ca.fit_many(frame, ca.INAR, method="yw", steps=2, lags=2)
    for name, series in frame.items():
        fit = ca.INAR(series, lags=2).fit("yw")
        pd.testing.assert_series_equal(found.params.loc[name], fit.params, check_names=False)
        pd.testing.assert_series_equal(found.forecasts[name], fit.forecast(2), check_names=False)
        assert_allclose(found.bse.loc[name], fit.bse)
        assert found.table.loc[name, "aic"] == fit.aic
    assert found.errors == found.warnings == {}


def test_bad_columns_stop_nothing_and_warnings_are_gathered(frame):
    frame = frame.assign(zeros=0, text="none", seesaw=[0, 5] * 54)
    with pytest.warns(ca.DoubtfulFitWarning, match="Of 5 series, 2 failed.*2 have") as caught:
        found = ca.fit_many(frame, ca.INAR, steps=1)
    assert len(caught) == 1
    assert list(found.params.index) == ["whole", "ended", "seesaw"]
    assert found.forecasts["zeros"].tolist() == [0] and "text" not in found.forecasts
    assert "constant" in found.errors["zeros"]
    assert "'none' at 1968-01-01" in found.errors["text"]
    assert "no positive autocorrelation" in found.warnings["seesaw"][0]


def test_forecasts_keep_their_dates_if_a_callable_drops_the_tail(frame):
    found = ca.fit_many(frame, lambda series: ca.INAR(series.dropna()), steps=2)
    assert_allclose(found.forecasts["ended"], ca.INAR(frame["ended"]).fit().forecast(2))


def test_the_index_is_remarked_on_once(frame):
    with pytest.warns(ca.DataWarning, match="oldest first") as caught:
        found = ca.fit_many(frame[::-1], ca.INAR, steps=1)
    assert len(caught) == 1
    assert_allclose(found.forecasts, ca.fit_many(frame, ca.INAR, steps=1).forecasts)


def test_a_wrong_option_is_raised_and_not_blamed_on_the_columns(frame):
    with pytest.raises(TypeError, match="Did you mean 'lags'"):
        ca.fit_many(frame, ca.INAR, lag=2)
    with pytest.raises(ValueError, match="Did you mean 'poisson'"):
        ca.fit_many(frame, ca.INAR, innovation="poison")


def test_the_table_gives_a_chosen_threshold():
    process = ca.NIINAR.process([0.5, 3], indicator="threshold", c=3)
    series = pd.DataFrame({"a": process.simulate(200, rng=0)})
    assert ca.fit_many(series, ca.NIINAR, indicator="threshold").table.loc["a", "c"] == 3
