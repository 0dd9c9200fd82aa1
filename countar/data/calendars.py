"""Recognising dates in an index, and the regular calendar that they lie on."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import time
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from countar.exceptions import SeriesError
from countar.numerics.arrays import Array

_ISO_DATE = re.compile(r"\d{4}[-/]\d{1,2}([-/]\d{1,2}([T ].*)?)?")
_ISO_WEEK = re.compile(r"\d{4}-?W\d{2}")
_QUARTER = re.compile(r"\d{4}[- ]?Q[1-4]")
_WHOLE = re.compile(r"-?\d+")
# Labels lie on an "otherwise regular" calendar if this share of them follow their predecessor.
_LEAST_NEIGHBOURS = 0.1
_MOST_STEPS_PER_LABEL = 50


def label_text(label: Any) -> str:
    """Format a date without a time of day that says nothing."""
    if isinstance(label, pd.Timestamp) and label.time() == time.min:
        return label.date().isoformat()
    return str(label)


def parse_labels(index: pd.Index) -> pd.Index:
    """Return `index` as dates, periods or integers if it plainly holds them, else unchanged."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.RangeIndex | pd.MultiIndex):
        return index
    if index.hasnans:
        return index
    labels = pd.Index(index.tolist(), name=index.name) if index.dtype.kind not in "iu" else index
    kind = labels.inferred_type
    with suppress(ValueError, OverflowError):
        if kind in ("date", "datetime", "datetime64"):
            return _to_dates(labels)
        if kind == "string":
            return _parse_text(labels.str.strip())
        if kind == "integer" or (kind == "floating" and (labels == np.rint(labels)).all()):
            return _parse_integers(labels.astype("int64"))
    return labels


def _to_dates(labels: pd.Index, **options: str) -> pd.DatetimeIndex:
    some = [pd.Timestamp(label) for label in labels[:: len(labels) // 400 + 1]]
    if len({moment.utcoffset() for moment in some}) == 1:
        return pd.to_datetime(labels, **options)
    # Summer and winter time are mixed. Days are evenly spaced on the local clock, hours in UTC.
    if len({moment.time() for moment in some}) == 1:
        clock = [pd.Timestamp(label).tz_localize(None) for label in labels]
        return pd.DatetimeIndex(clock, name=labels.name)
    return pd.to_datetime(labels, utc=True, **options)


def comparable(first: pd.Index, second: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Turn dates into periods if the other index holds periods, so that labels can be matched."""
    if isinstance(first, pd.DatetimeIndex) and isinstance(second, pd.PeriodIndex):
        return first.tz_localize(None).to_period(second.freq), second
    if isinstance(first, pd.PeriodIndex) and isinstance(second, pd.DatetimeIndex):
        return first, second.tz_localize(None).to_period(first.freq)
    return first, second


def date_range(first: pd.Timestamp, freq: Any, **extent: Any) -> pd.DatetimeIndex:
    """Return ``pd.date_range``; its ``freq`` is None if a change of the clock has moved a date."""
    if first.tz is not None and (
        isinstance(freq, offsets.Day) or not isinstance(freq, offsets.Tick)
    ):
        local = extent | {"end": extent["end"].tz_localize(None)} if "end" in extent else extent
        clock = date_range(first.tz_localize(None), freq, **local)
        if clock.tz_localize(first.tz, ambiguous="NaT", nonexistent="NaT").hasnans:
            summer = np.ones(len(clock), dtype=bool)
            return clock.tz_localize(first.tz, ambiguous=summer, nonexistent="shift_forward")
    try:
        return pd.date_range(first, freq=freq, unit=first.unit, **extent)
    except (pd.errors.OutOfBoundsDatetime, OverflowError):
        # Nanoseconds run out in 2262.
        return pd.date_range(first.as_unit("us"), freq=freq, unit="us", **extent)


def _parse_text(labels: pd.Index) -> pd.Index:
    def all_match(pattern: re.Pattern[str]) -> bool:
        return all(map(pattern.fullmatch, labels))

    if all_match(_WHOLE):
        return _parse_integers(labels.astype("int64"))
    if all_match(_ISO_DATE):
        return _to_dates(labels.str.replace("/", "-"), format="ISO8601")
    if all_match(_ISO_WEEK):
        return pd.to_datetime(labels.str.replace("-", "") + "1", format="%GW%V%u")
    if all_match(_QUARTER):
        return pd.PeriodIndex(labels.str.replace(r"[- ]", "", regex=True), freq="Q")
    return labels


def _parse_integers(labels: pd.Index) -> pd.Index:
    """Read 199012, 199101, ... as months and 19901231, 19910101, ... as days."""
    for scale, form in ((100, "%Y%m"), (10_000, "%Y%m%d")):
        if 1600 * scale < labels.min() and labels.max() < 2200 * scale:
            with suppress(ValueError):
                return pd.to_datetime(labels.astype(str), format=form)
    return labels


def looks_like_years(labels: pd.Index) -> bool:
    """Tell whether integer labels are plausibly years, and not row numbers."""
    return bool(labels.min() >= 1000 and labels.max() < 2500)


def is_regular(positions: Array) -> bool:
    """Tell whether increasing positions on a calendar fill enough of it."""
    if len(positions) < 2:
        return True
    neighbours = np.mean(np.diff(positions) == 1)
    return bool(
        neighbours >= _LEAST_NEIGHBOURS and positions[-1] < _MOST_STEPS_PER_LABEL * len(positions)
    )


def date_calendar(dates: pd.DatetimeIndex, freq: Any) -> pd.DatetimeIndex | None:
    """Return every date of the regular calendar through increasing `dates`, or None."""
    if freq is not None:
        calendar = _through(dates, _read_frequency(freq), 50_000_000)
        if len(strays := dates if calendar is None else dates.difference(calendar)):
            raise SeriesError(
                f"freq={freq!r} must fit the dates, but {label_text(strays[0])} is not on it."
            )
        return calendar
    # Before pandas 3, days keep their freq through tz_convert, though they leave the clock's.
    if dates.freq is not None and (
        dates.tz is None or date_range(dates[0], dates.freq, periods=len(dates)).equals(dates)
    ):
        return dates
    for offset in _candidate_offsets(dates):
        calendar = _through(dates, offset, _MOST_STEPS_PER_LABEL * len(dates))
        if calendar is not None:
            positions = calendar.get_indexer(dates)
            if positions.min() >= 0 and is_regular(positions):
                return calendar
    return None


def _read_frequency(freq: Any) -> Any:
    try:
        return to_offset(freq)
    except (TypeError, ValueError) as error:
        raise SeriesError(f"freq must be a pandas frequency; got {freq!r}. {error}") from None


def _through(dates: pd.DatetimeIndex, offset: Any, most: int) -> pd.DatetimeIndex | None:
    first, last = dates[0], dates[-1]
    clock = first.tz_localize(None)
    if (last - first) / ((clock + 2 * offset) - (clock + offset)) > 2 * most:
        return None
    calendar = date_range(first, offset, end=last, name=dates.name)
    return None if calendar.freq is None else calendar


def _candidate_offsets(dates: pd.DatetimeIndex) -> Iterator[Any]:
    """Yield frequencies to try, the coarsest first."""
    if len(dates) < 2:
        return
    if (inferred := pd.DatetimeIndex(dates.copy(deep=True), freq="infer").freq) is not None:
        yield inferred
    clock = dates.tz_localize(None)
    months = np.diff(clock.year * 12 + clock.month)
    if months.min() > 0:
        step = int(np.gcd.reduce(months))
        kinds = (offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd)
        yield from (kind(step) for kind in kinds)
        yield pd.DateOffset(months=step)
    days = np.diff(clock.to_numpy().astype("datetime64[D]")).astype(int)
    if days.min() > 0:
        step = int(np.gcd.reduce(days))
        if step % 7 == 0:
            yield offsets.Week(step // 7, weekday=clock[0].weekday())
        if step == 1 and days.min() >= 13:
            yield from (offsets.SemiMonthBegin(), offsets.SemiMonthEnd())
        if step == 1 and days.sum() > 7:
            yield offsets.BDay()
        if step == 1 and days.sum() > 42:
            yield offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat")
        yield offsets.Day(step)
    spacing = pd.Timedelta(int(np.gcd.reduce(np.diff(dates.asi8))), dates.unit)
    hours, remainder = divmod(spacing, pd.Timedelta(hours=1))
    yield to_offset(spacing) if remainder else offsets.Hour(hours)
