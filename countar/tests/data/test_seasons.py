"""Seasons, waves and deterministic terms, against columns made by hand from the dates."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.deterministic import CalendarFourier, DeterministicProcess, Fourier

import countar as ca

DAYS = pd.date_range("2023-01-04", periods=420)
HOURS = pd.date_range("2023-03-10 05:00", periods=700, freq="h", tz="Europe/Berlin")
WEEKS = pd.date_range("2014-03-03", periods=370, freq="W-MON")
HOLIDAYS = pd.offsets.CDay(holidays=["2023-01-16", "2023-05-29", "2024-01-01"])
# A calendar, and the place in it of each date.
CALENDARS = {
    "hours over a change of the clock": (HOURS, lambda dates: dates.hour),
    "opening hours": (HOURS[(HOURS.hour > 7) & (HOURS.hour < 18)], lambda dates: dates.hour),
    "long years": (WEEKS, lambda dates: np.minimum(dates.isocalendar().week, 52)),
    "weekly periods": (
        WEEKS.to_period("W"),
        lambda dates: np.minimum(dates.start_time.isocalendar().week, 52),
    ),
    "shut on Mondays": (DAYS[DAYS.day_of_week != 0], lambda dates: dates.day_of_week),
    "holidays": (pd.date_range("2023-01-04", periods=270, freq=HOLIDAYS), lambda d: d.day_of_week),
    "fiscal quarters": (pd.period_range("1990Q3", periods=90, freq="Q-MAR"), lambda d: d.quarter),
}


def counts_on(index):
    return pd.Series(np.random.default_rng(0).poisson(4, len(index)), index)


def assert_same_model(model, series, columns, ahead):
    """`model` of the earlier values must be that with `columns` as exog, through any handling."""
    columns, length = np.asarray(columns, dtype=float), len(series) - ahead
    params = [1.0, *np.random.default_rng(1).normal(0, 0.3, columns.shape[1]), 0.3]
    by_hand = ca.INAR(series.to_numpy()[:length], columns[:length]).filter(params)
    expected = by_hand.forecast(ahead, exog=columns[length:])
    results, discarded = model.filter(params), model.filter(params)
    discarded.remove_data()
    assert results.llf == pytest.approx(by_hand.llf)
    later = results.apply(series[31:length])
    for each in (results, later, *pickle.loads(pickle.dumps([results, later, discarded]))):
        assert_allclose(each.forecast(ahead), expected)
        assert list(each.forecast(ahead).index) == list(series.index[length:])
    whole = ca.INAR(series.to_numpy(), columns).loglike(params)
    assert results.append(series[length:]).llf == pytest.approx(whole)


@pytest.mark.parametrize("name", CALENDARS)
def test_a_season_is_a_place_in_the_calendar(name):
    index, place_of = CALENDARS[name]
    series, places = counts_on(index), np.asarray(place_of(index), dtype=int)
    order = sorted(set(places), key=lambda place: (place < places[0], place))
    model = ca.INAR(series.iloc[:-30].set_axis(index[:-30]), seasonal=True)
    assert model.param_names[1] == f"s(2,{len(order)})"
    assert_same_model(model, series, places[:, None] == np.array(order[1:]), 30)


def test_the_summary_names_the_seasons_and_the_opening_days():
    series = counts_on(CALENDARS["shut on Mondays"][0])
    notes = " ".join(str(ca.INAR(series, lags=0, seasonal=True).fit().summary()).split())
    assert "baseline is Wed. Seasons: s(2,6) Thu, s(3,6) Fri, s(4,6) Sat, s(5,6) Sun" in notes
    assert "steps on Tue Wed Thu Fri Sat Sun only" in notes


def test_a_period_that_is_not_the_calendars_counts_steps():
    series = counts_on(DAYS)
    columns = np.eye(10)[np.arange(len(DAYS)) % 10, 1:]
    assert_same_model(ca.INAR(series[:-30], seasonal=True, period=10), series, columns, 30)


def test_a_season_without_counts_has_no_term_and_no_forecast():
    series = counts_on(DAYS[:402]).where(lambda y: y.index.day_of_week != 0)
    results = ca.INAR(series, lags=0, seasonal=True).fit()
    assert "s(6,7)" not in results.param_names
    assert_allclose(results.forecast(1), series[series.index.day_of_week == 5].mean(), rtol=1e-6)
    with pytest.raises(ValueError, match="season of 2024-02-12 has no estimate"):
        results.forecast(3)


def test_weekdays_with_a_yearly_wave():
    series = counts_on(DAYS)
    model = ca.INAR(series[:-30], seasonal=True, fourier={"year": 2, 30.4: 1})
    assert model.param_names[7:9] == ["sin(1,year)", "cos(1,year)"]
    parts = [CalendarFourier("YE", 2).in_sample(DAYS), Fourier(30.4, 1).in_sample(DAYS)]
    columns = np.hstack([np.eye(7)[np.arange(len(DAYS)) % 7, 1:], *parts])
    assert_same_model(model, series, columns, 30)


def test_daily_and_weekly_waves_keep_to_the_local_clock():
    series, hours = counts_on(HOURS), 24 * HOURS.day_of_week + HOURS.hour
    columns = [f(2 * np.pi * hours / period) for period in (24, 168) for f in (np.sin, np.cos)]
    model = ca.INAR(series[:-30], fourier={"day": 1, "week": 1})
    assert_same_model(model, series, np.transpose(columns), 30)


def test_a_deterministic_process_extends_itself():
    def process(index):
        return DeterministicProcess(index, constant=True, period=7, fourier=2)

    series = counts_on(DAYS)
    model = ca.INAR(series[:-30], deterministic=process(DAYS[:-30]))
    assert model.param_names[:2] == ["const", "sin(1,7)"]
    assert_same_model(model, series, process(DAYS).in_sample().iloc[:, 1:], 30)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"fourier": {"week": 4}}, "at most 3, since that period has 7 steps; got 4"),
        ({"fourier": {"yaer": 1}}, "Did you mean 'year'"),
        ({"fourier": {1: 1}}, "at least 2 steps; got 1"),
        ({"fourier": 2}, "must map periods"),
        ({"deterministic": DeterministicProcess(DAYS[1:], order=1)}, "420 steps from 2023-01-04"),
    ],
)
def test_bad_terms_of_time(keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ca.INAR(counts_on(DAYS), **keywords)


def test_a_named_wave_needs_dates_and_a_period_needs_a_season():
    with pytest.raises(ValueError, match="needs dates"):
        ca.INAR(counts_on(DAYS).to_numpy(), fourier={"year": 1})
    with pytest.warns(ca.DataWarning, match="period=7 has no effect"):
        ca.INAR(counts_on(DAYS), period=7)
