"""The labels of a series' steps, past and future."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from countar.data.calendars import (
    comparable,
    date_calendar,
    date_range,
    is_regular,
    label_text,
    looks_like_years,
    parse_labels,
)
from countar.exceptions import LimitError, SeriesError
from countar.numerics.arrays import Array
from countar.numerics.checks import MAX_HORIZON

_SEASONS = {"M": 12, "BM": 12, "Q": 4, "BQ": 4, "W": 52, "D": 7, "B": 5, "h": 24}


@dataclass(frozen=True, eq=False)
class Timeline:
    """A label for each step. Unless `is_regular`, later steps are labelled by position.

    `skipped` steps precede the first label, if the start of the series has been discarded.
    """

    index: pd.Index
    is_regular: bool = True
    skipped: int = 0

    def __len__(self) -> int:
        return len(self.index)

    @property
    def is_dated(self) -> bool:
        return self.is_regular and isinstance(self.index, pd.DatetimeIndex | pd.PeriodIndex)

    @property
    def seasons(self) -> int | None:
        """The usual number of steps in a season's cycle."""
        if not self.is_dated:
            return None
        freq = self.index.freq
        if months := freq.kwds.get("months"):
            return 12 // months if 12 % months == 0 else None
        stem = freq.rule_code.split("-")[0]
        count = _SEASONS.get(stem, _SEASONS.get(stem[:-1]) if stem[-1] in "SE" else None)
        return count // freq.n if count and count % freq.n == 0 else None

    def labels(self, start: int, stop: int) -> pd.Index:
        """Return the labels of steps start, ..., stop − 1, which may run past the sample."""
        index, length = self.index, len(self)
        if stop <= length:
            return index[start:stop]
        if not self.is_regular:
            return pd.RangeIndex(self.skipped + start, self.skipped + stop)
        first = min(start, length - 1)
        count, origin = stop - first, index[first]
        if isinstance(index, pd.RangeIndex):
            longer = pd.RangeIndex(origin, origin + count * index.step, index.step, name=index.name)
        elif isinstance(index, pd.PeriodIndex):
            longer = pd.period_range(origin, periods=count, freq=index.freq, name=index.name)
        else:
            longer = date_range(origin, index.freq, periods=count, name=index.name)
        return longer[start - first :]

    def describe(self, step: int) -> str:
        """Name a step in a message."""
        label = self.labels(step, step + 1)[0]
        return (
            f"position {step}"
            if isinstance(label, Integral) and label == step
            else label_text(label)
        )

    def tail(self, length: int) -> "Timeline":
        """Keep the last steps only."""
        dropped = len(self) - length
        return Timeline(self.index[dropped:], self.is_regular, self.skipped + dropped)

    def steps_to(self, other: "Timeline") -> int | None:
        """Return the step of this calendar, perhaps negative, at which `other` starts."""
        mine, theirs = comparable(self.index[:2], other.index[:2])
        if not (self.is_regular and other.is_regular) or type(mine) is not type(theirs):
            return None
        if isinstance(mine, pd.RangeIndex):
            steps, remainder = divmod(theirs[0] - mine[0], mine.step)
            return (
                None if remainder or looks_like_years(mine) != looks_like_years(theirs) else steps
            )
        if str(getattr(mine, "tz", None)) != str(getattr(theirs, "tz", None)):
            return None
        if isinstance(mine, pd.PeriodIndex) and mine.freq != theirs.freq:
            return None
        if any(len(_between(two[0], two[-1], mine.freq)) != len(two) for two in (mine, theirs)):
            return None
        low, high = sorted([mine[0], theirs[0]])
        between = _between(low, high, mine.freq)
        if not len(between) or between[0] != low or between[-1] != high:
            return None
        return (len(between) - 1) * (1 if low == mine[0] else -1)

    def locate(self, name: str, key: Any, last: bool = False) -> int:
        """Return the step that a position or label means; `last` picks a partial date's end."""
        step = self._locate(key, last)
        if step is None or step < 0:
            raise SeriesError(
                f"{name} must be a position, or a label on the series' calendar from "
                f"{self.describe(0)} on; got {key!r}."
            )
        if step >= len(self) + MAX_HORIZON:
            raise LimitError(
                f"{name} is past the limit of {MAX_HORIZON:,} steps ahead; got {key!r}."
            )
        return step

    def _locate(self, key: Any, last: bool) -> int | None:
        index = self.index
        if isinstance(key, Real | np.bool_):
            # pandas would read any other number as nanoseconds since 1970.
            if isinstance(key, bool | np.bool_) or not float(key).is_integer():
                return None
            key = int(float(key))
        if isinstance(index, pd.RangeIndex) and _is_label_of(index, key):
            steps, remainder = divmod(int(key) - index[0], index.step)
            return None if remainder else steps
        if isinstance(key, int):
            return key + len(self) * (key < 0)
        if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            return int(index.get_loc(key)) if key in index else None
        try:
            inside = self._matching(index, key)
            if self.is_regular and (not len(inside) or (last and inside[-1] == len(self) - 1)):
                inside = self._matching_ahead(key)
        except (TypeError, ValueError):
            return None
        return int(inside[-1 if last else 0]) if len(inside) else None

    def _matching_ahead(self, key: Any) -> Array:
        ahead = 32
        while True:
            longer = self.labels(0, len(self) + ahead)
            inside = self._matching(longer, key)
            if ahead > MAX_HORIZON or _span(key, longer)[1] < _starts(longer)[-1]:
                return inside
            ahead *= 4

    @staticmethod
    def _matching(index: pd.Index, key: Any) -> Array:
        begin, end = _span(key, index)
        starts = _starts(index)
        ends = index.end_time if isinstance(index, pd.PeriodIndex) else starts
        return np.flatnonzero((ends >= begin) & (starts <= end))


def _between(first: Any, last: Any, freq: Any) -> pd.Index:
    if isinstance(first, pd.Period):
        return pd.period_range(first, last, freq=freq)
    return date_range(first, freq, end=last)


def _is_label_of(index: pd.RangeIndex, key: Any) -> bool:
    """A number is a position, as in statsmodels, unless it is a label or year beyond them all."""
    if isinstance(key, str):
        return key.isdigit()
    first_label = 1000 if looks_like_years(index) else index[0]
    return isinstance(key, Integral) and int(key) >= first_label > len(index)


def _starts(index: pd.Index) -> pd.DatetimeIndex:
    return index.start_time if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)


def _span(key: Any, index: pd.Index) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last instant of a date such as "1975" or "1975-03", on the index's clock."""
    if isinstance(key, str | pd.Period):
        period = pd.Period(key)
        return period.start_time, period.end_time
    moment = pd.Timestamp(key)
    if moment.tz is not None:
        moment = moment.tz_convert(getattr(index, "tz", None) or moment.tz).tz_localize(None)
    return moment, moment


class Placement(NamedTuple):
    """Where each given row falls on a timeline, and what the user should be told about it."""

    timeline: Timeline
    steps: Array
    remarks: list[str]


def place(given: pd.Index, freq: Any = None) -> Placement:
    """Find the timeline of an index."""
    labels, remarks = parse_labels(given.copy(deep=True)), []
    rows = np.arange(len(labels))
    if not isinstance(labels, pd.MultiIndex) and labels.hasnans:
        raise SeriesError(
            f"The index must have no missing labels; position {labels.isna().argmax()} has one."
        )
    if not labels.is_unique:
        repeated = label_text(labels[labels.duplicated()][0])
        raise SeriesError(
            f"The index must have no duplicates; {repeated} occurs more than once. Add up the "
            "counts of each date, or drop the index."
        )
    is_time = isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)
    if freq is not None and not is_time:
        raise SeriesError(
            f"freq needs dates, from the index or from `dates`; got freq={freq!r} without."
        )
    is_whole = labels.dtype.kind == "i"
    # Row numbers out of order mean that the user has sorted by something else.
    if not (is_time or (is_whole and (labels.is_monotonic_increasing or looks_like_years(labels)))):
        remark = (
            "The index holds neither ISO dates nor increasing integers, so the values are taken as "
            "consecutive, in the order given, and forecast by position. Convert dates with "
            "pd.to_datetime."
        )
        return Placement(Timeline(labels, is_regular=False), rows, [remark])
    ordered = labels
    if not labels.is_monotonic_increasing:
        ordered = labels.sort_values()
        remarks.append(
            "The dates were not in increasing order, so the series has been sorted, oldest first."
        )
    calendar = _calendar(ordered, freq)
    if calendar is None:
        remarks.append(
            "The dates are irregular, so the values are taken as consecutive and forecast by "
            "position. If they lie on a calendar with gaps, pass freq."
        )
    index = ordered if calendar is None else calendar
    steps = rows if len(index) == len(rows) and ordered is labels else index.get_indexer(labels)
    return Placement(Timeline(index, calendar is not None), steps, remarks)


def _calendar(ordered: pd.Index, freq: Any) -> pd.Index | None:
    if isinstance(ordered, pd.RangeIndex) and ordered.step > 0:
        return ordered
    if isinstance(ordered, pd.DatetimeIndex):
        return date_calendar(ordered, freq)
    if isinstance(ordered, pd.PeriodIndex):
        if freq is not None and pd.Period(ordered[0], freq=freq).freq != ordered.freq:
            raise SeriesError(f"freq={freq!r} must match the index's own, {ordered.freqstr!r}.")
        if not is_regular(ordered.asi8 // ordered.freq.n - ordered.asi8[0] // ordered.freq.n):
            return None
        return pd.period_range(ordered[0], ordered[-1], freq=ordered.freq, name=ordered.name)
    numbers = ordered.to_numpy()
    step = int(np.gcd.reduce(np.diff(numbers))) or 1
    if not is_regular((numbers - numbers[0]) // step):
        return None
    return pd.RangeIndex(numbers[0], numbers[-1] + 1, step, name=ordered.name)
