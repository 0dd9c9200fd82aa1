"""Labels mean what they mean to pandas."""

import pandas as pd
import pytest

import countar as ca
from countar.tests.samples import counts

HOURS = pd.date_range("2021-11-05", periods=140, freq="h", tz="America/New_York")
QUARTERS = pd.period_range("1990Q1", periods=140, freq="Q-MAR")
WEEKS = pd.date_range("2015", periods=140, freq="W")


def fit_on(index):
    return ca.INAR(counts().set_axis(index[:108])).filter([0.3, 3.5])


@pytest.mark.parametrize(
    ("index", "start", "end"),
    [
        (QUARTERS, "2010Q1", "2010Q4"),
        (QUARTERS, "2016Q3", "2019Q2"),
        (HOURS, HOURS[49], HOURS[49]),
        (HOURS, HOURS[50], HOURS[120].tz_convert("UTC")),
        (HOURS, "2021-11-07 01:00-05:00", "2021-11-10 03:00-05:00"),
        (HOURS, "2021-11-07", "2021-11-09"),
        (WEEKS, "2016-06-01", "2017-03-31"),
        (WEEKS, pd.Timestamp("2017-01-25"), pd.Timestamp("2017-02-15")),
        (WEEKS.to_period("W"), "2016-06-01", "2017-03"),
    ],
)
def test_a_window_is_the_slice_that_pandas_takes(index, start, end):
    expected = index[index.get_slice_bound(start, "left") : index.get_slice_bound(end, "right")]
    assert list(fit_on(index).predict(start, end).index) == list(expected)


def test_a_cut_off_between_two_steps():
    results = fit_on(WEEKS)
    assert results.forecast("2017-03-31").index[-1] == pd.Timestamp("2017-03-26")
    assert ca.backtest(results, "2016-06-01").forecasts.index[0] == pd.Timestamp("2016-06-05")


def test_integers_are_positions_unless_both_are_labels():
    results = fit_on(pd.RangeIndex(50, 190))
    assert list(results.predict(0, 110).index) == list(range(50, 161))
    assert list(results.predict(150, 160).index) == list(range(150, 161))
    with pytest.warns(ca.DataWarning, match="start=60 and end=62.*the label is taken"):
        assert list(results.predict(60, 62).index) == [60, 61, 62]
    with pytest.warns(ca.DataWarning, match="the position is taken"):
        assert results.predict(108, 160).index[0] == 158
    assert list(results.predict("60", "62").index) == [60, 61, 62]


def test_dates_go_on_through_a_midnight_that_the_clock_skips():
    days = pd.date_range("2018-07-17", periods=120)
    days = days.tz_localize("America/Sao_Paulo", nonexistent="shift_forward")
    for more in (3, 5):
        longer = fit_on(days).append(counts()[:more].set_axis(days[108 : 108 + more]))
        assert list(longer.forecast(4).index) == list(days[108 + more : 112 + more])
