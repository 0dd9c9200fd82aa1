"""The shipped series have the shape, calendar and totals of their sources."""

import pandas as pd
import pytest

from countar import datasets


@pytest.mark.parametrize(
    ("name", "first", "last", "freq"),
    [
        ("strikes", "1968-01-01", "1976-12-01", "MS"),
        ("road_casualties", "1969-01-01", "1984-12-01", "MS"),
        ("births", "2012-01-01", "2014-12-31", "D"),
        ("cholera", "1849-01-01", "1849-12-31", "D"),
    ],
)
def test_dated_series_carry_their_frequency(name, first, last, freq):
    index = datasets.load(name).index
    assert index.equals(pd.date_range(first, last, freq=freq))
    assert index.freqstr == freq


def test_coal_disasters_count_every_explosion_by_year():
    counts = datasets.load("coal_disasters")["count"]
    assert list(counts.index) == list(range(1851, 1963))
    assert counts.sum() == 191


def test_dortmund_is_numbered_in_order_of_date():
    frame = datasets.load("dortmund")
    assert frame.index.identical(pd.RangeIndex(1, 1425, name="match"))
    assert (frame["date"].diff().dropna() > pd.Timedelta(0)).all()
    assert (frame["goal_diff"] == frame["goals_for"] - frame["goals_against"]).all()
    assert 2 * frame["home"].sum() == len(frame)


def test_the_seat_belt_law_starts_in_february_1983():
    assert datasets.load("road_casualties")["law"].idxmax() == pd.Timestamp("1983-02-01")


@pytest.mark.parametrize("name", datasets.names())
def test_counts_are_complete_integers_and_credited(name):
    frame = datasets.load(name)
    assert frame.notna().all(axis=None)
    counts = frame.drop(columns=["date", "item", "output", "petrol_price"], errors="ignore")
    assert all(dtype.kind == "i" for dtype in counts.dtypes)
    assert f'``"{name}"``' in datasets.load.__doc__


def test_each_load_is_a_fresh_copy():
    frame = datasets.load("strikes")
    frame.iloc[0, 0] = 99
    assert datasets.load("strikes").iloc[0, 0] == 5


@pytest.mark.parametrize("name", ["strike", None, ["strikes"]])
def test_an_unknown_name_lists_the_known_ones(name):
    with pytest.raises(ValueError, match=r"name must be one of 'births', .* got"):
        datasets.load(name)
