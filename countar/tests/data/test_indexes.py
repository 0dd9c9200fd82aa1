"""Dates, years and row numbers."""

import pickle
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import countar as ca
from countar.tests.samples import counts, with_gaps

VALUES = counts().to_numpy()
PARAMS = [0.3, 3.5]


def dates(freq, start="2020-03-02", **keywords):
    return pd.date_range(start, periods=110, freq=freq, **keywords)


def bare(index):
    return pd.DatetimeIndex(list(index))


def as_text(index):
    return index.astype(str)


def as_is(index):
    return index


# A calendar two steps longer than the series, and how the user holds it.
INDEXES = {
    **{freq: (dates(freq), bare) for freq in ("D", "B", "W", "2W", "MS", "ME", "SMS", "QE", "h")},
    "with freq": (dates("MS"), as_is),
    "mid-month": (dates(pd.DateOffset(months=1), "2020-01-15"), bare),
    "holidays": (dates(pd.offsets.CustomBusinessDay(holidays=["2020-04-10"])), as_is),
    "days in a zone": (dates("D", tz="Europe/Berlin"), bare),
    "hours in a zone": (dates("h", "2020-10-24", tz="Europe/Berlin"), bare),
    "converted days": (dates("D", tz="UTC").tz_convert("Europe/Berlin"), as_is),
    "periods": (pd.period_range("2020-01", periods=110, freq="M"), as_is),
    "ISO days": (dates("D"), as_text),
    "ISO months": (dates("MS"), lambda index: index.strftime("%Y-%m")),
    "ISO weeks": (dates("W-MON"), lambda index: index.strftime("%G-W%V")),
    "quarters": (pd.period_range("1990Q1", periods=110, freq="Q"), as_text),
    "text with offsets": (dates("D"), lambda index: as_text(index.tz_localize("Europe/Berlin"))),
    "date objects": (dates("D"), lambda index: index.date),
    "yyyymm": (dates("MS"), lambda index: index.year * 100 + index.month),
    "yyyyww": (dates("W-MON"), lambda index: index.strftime("%G%V").astype(int)),
    "epidemiological weeks": (
        dates("W-SUN", "2014-01-05"),
        lambda index: (index + pd.Timedelta(days=3)).map(
            lambda day: day.year * 100 + (day.day_of_year + 6) // 7
        ),
    ),
    **{
        form: (dates("MS", "1965"), lambda index, form=form: index.strftime(form))
        for form in ("%d/%m/%Y", "%m/%d/%y", "%b-%y", "%y-%b", "%B %Y", "%YM%m", "%m.%Y")
    },
    **{
        f"days as {form}": (dates("D"), lambda index, form=form: index.strftime(form))
        for form in ("%d.%m.%Y", "%m/%d/%Y", "%d-%b-%y", "%b %d, %Y", "%d/%m/%Y %H:%M")
    },
    "Excel's months": (dates("MS"), lambda index: (index - pd.Timestamp("1899-12-30")).days),
    "Excel's days": (
        dates("D"),
        lambda index: (index - pd.Timestamp("1899-12-30")).days.rename("Date"),
    ),
    "shut on Mondays": (dates(pd.offsets.CDay(weekmask="Tue Wed Thu Fri Sat Sun")), bare),
    "years": (pd.RangeIndex(1855, 1965), list),
    "float years": (pd.RangeIndex(1855, 1965), lambda index: index.astype(float)),
    "offset range": (pd.RangeIndex(500, 720, 2), as_is),
}
INDEXES["shut at night"] = (
    (hours := pd.date_range("2020-03-24", periods=264, freq="h", tz="Europe/Berlin"))[
        hours.indexer_between_time("08:00", "17:00")
    ],
    bare,
)
# Some releases of pandas cannot read the zones of later releases of dateutil.
with suppress(AttributeError):
    INDEXES["dateutil zone"] = (dates("D", tz="dateutil/Europe/Berlin"), as_is)


@pytest.mark.parametrize("name", INDEXES)
def test_the_numbers_are_the_same_and_the_calendar_continues(name):
    calendar, held = INDEXES[name]
    results = ca.INAR(pd.Series(VALUES, held(calendar[:108]))).filter(PARAMS)
    plain = ca.INAR(VALUES).filter(PARAMS)
    for each in (results, pickle.loads(pickle.dumps(results))):
        assert each.llf == plain.llf
        assert_array_equal(each.forecast(2), plain.forecast(2))
        assert list(each.forecast(2).index) == list(calendar[108:])
        assert list(each.resid.index) == list(calendar[1:108])


@pytest.mark.parametrize("name", [name for name in INDEXES if name != "holidays"])
def test_absent_dates_are_gaps(name):
    calendar, held = INDEXES[name]
    series = pd.Series(VALUES, held(calendar[:108])).iloc[np.delete(np.arange(108), [10, 11, 50])]
    with pytest.warns(ca.DataWarning, match="3 dates are absent.*fill_value=0") as caught:
        model = ca.INAR(series)
    assert model.loglike(PARAMS) == ca.INAR(with_gaps(counts(), [10, 11, 50])).loglike(PARAMS)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("name", ["B", "MS", "periods", "quarters", "years"])
def test_the_advice_on_filling_works(name):
    calendar, held = INDEXES[name]
    whole = pd.Series(VALUES, held(calendar[:108]))
    without_zeros = whole[whole > 0]
    with pytest.warns(ca.DataWarning) as caught:
        ca.INAR(without_zeros)
    advice = str(caught[0].message).split("instead: ")[1].removesuffix(".")
    assert_array_equal(eval(advice, {"y": without_zeros, "pd": pd}), VALUES)


@pytest.mark.parametrize("name", ["D", "with freq", "periods", "ISO days", "years"])
def test_newest_first_is_sorted_with_its_covariates(name):
    calendar, held = INDEXES[name]
    frame = pd.DataFrame({"y": VALUES, "x": np.sin(np.arange(108))}, held(calendar[:108]))
    with pytest.warns(ca.DataWarning, match="sorted, oldest first"):
        model = ca.INAR(frame["y"][::-1], frame["x"][::-1])
    assert model.loglike([1, 0.5, 0.3]) == ca.INAR(frame["y"], frame["x"]).loglike([1, 0.5, 0.3])


def test_irregular_dates_are_consecutive_and_forecast_by_position():
    days = np.cumsum(np.random.default_rng(0).choice([3, 4, 7, 8, 60], 108))
    index = pd.Timestamp("2000-01-01") + pd.to_timedelta(days, "D")
    with pytest.warns(ca.DataWarning, match="irregular"):
        results = ca.INAR(pd.Series(VALUES, index)).filter(PARAMS)
    assert results.llf == ca.INAR(VALUES).loglike(PARAMS)
    assert list(results.forecast(2).index) == [108, 109]
    assert results.resid.index.equals(index[1:])


def test_dates_and_freq_as_arguments():
    series = pd.Series(VALUES)
    results = ca.INAR(series, dates=as_text(counts().index), freq="MS").filter(PARAMS)
    assert results.forecast().index[0] == pd.Timestamp("1977-01-01")
    with pytest.raises(ValueError, match="freq='ME' must fit the dates, but 1968-01-01 is"):
        ca.INAR(counts(), freq="ME")
    with pytest.raises(ValueError, match="freq needs dates"):
        ca.INAR(VALUES, freq="D")
    with pytest.raises(ValueError, match="each of the 108 values; got 3"):
        ca.INAR(VALUES, dates=counts().index[:3])
    with pytest.raises(TypeError, match="dates must hold a date for each value"):
        ca.INAR(VALUES, dates="month")


def test_duplicate_and_missing_dates():
    with pytest.raises(ValueError, match="1968-06-01 occurs more than once"):
        ca.INAR(pd.concat([counts(), counts()[5:6]]))
    with pytest.raises(ValueError, match="no missing labels; position 4"):
        ca.INAR(counts().set_axis(counts().index.where(np.arange(108) != 4)))


def test_a_forecast_steps_over_a_time_that_the_clock_skips():
    index = pd.date_range(end="2020-03-28 02:30", periods=108, tz="Europe/Berlin")
    forecast = ca.INAR(pd.Series(VALUES, index)).filter(PARAMS).forecast(2)
    assert list(forecast.index.strftime("%d %H:%M")) == ["29 03:00", "30 02:30"]


def test_dates_run_on_past_the_range_of_nanoseconds():
    series = counts().set_axis(counts().index.as_unit("ns"))
    assert ca.INAR(series).filter(PARAMS).simulate(6000, rng=0).index[-1].year == 2467


def test_years_are_labels_and_small_numbers_are_positions():
    results = ca.INAR(pd.Series(VALUES, range(1855, 1963))).filter(PARAMS)
    assert list(results.predict(1961, 1964).index) == [1961, 1962, 1963, 1964]
    assert_allclose(results.predict(106, 109), results.predict("1961", "1964"))


@pytest.mark.parametrize("key", [0.75, True, "1960", "soon"])
def test_what_is_no_step_is_refused(key):
    with pytest.raises(ValueError, match="start must be a position, or a label"):
        ca.INAR(counts()).filter(PARAMS).predict(key)
