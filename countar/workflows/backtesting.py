"""Out-of-sample evaluation: backtests, and the Diebold-Mariano test on forecast errors."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from countar.data.labels import label_text
from countar.data.locating import locate
from countar.data.observations import as_numbers
from countar.inference.accuracy import LOSSES, compare_losses
from countar.inference.outcome import TestResult
from countar.numerics.checks import check_integer, check_probability
from countar.results.holdout import rolling, warn_of_floor
from countar.results.results import record_of


@dataclass(frozen=True, repr=False)
class Backtest:
    """The outcome of `backtest`.

    Attributes
    ----------
    forecasts : DataFrame
        A row for each forecast date, with the last date it knew (``origin``), the ``observed``
        value, the forecast's ``mean``, ``median``, ``lower`` and ``upper``, the ``error`` of
        the mean, the four losses, and whether the interval ``covered`` the value.
    scores : Series
        The mean ``squared``, ``absolute``, ``log`` and ``rps`` loss, and the ``coverage``.
    """

    forecasts: pd.DataFrame
    scores: pd.Series

    def __repr__(self) -> str:
        return f"Backtest of {len(self.forecasts)} forecasts\n{self.scores.to_string()}"


def backtest(
    results: Any,
    start: Any,
    *,
    horizon: int = 1,
    refit: bool | int = False,
    window: int | None = None,
    alpha: float = 0.05,
    n_jobs: int = 1,
) -> Backtest:
    """Forecast from a rolling origin, and score the forecasts.

    No forecast uses a later count, not even through the estimates: the model is first estimated
    again on the data before `start`. Covariates are taken as known. Results from ``filter`` keep
    their given parameters.

    Parameters
    ----------
    results : results
        The model and method to test.
    start : int, str or date
        The first step that is held out.
    horizon : int, default 1
        How many steps ahead each forecast is.
    refit : bool or int, default False
        Whether to estimate again at every origin, or every so many.
    window : int, optional
        The number of latest steps to estimate on; by default all.
    alpha : float, default 0.05
        One less the level of the intervals.
    n_jobs : int, default 1
        The number of parallel workers, for refits.

    Returns
    -------
    Backtest
        With ``forecasts`` and ``scores``. Missing values are not scored.
    """
    fit = record_of("results", results)
    timeline = fit.timeline
    every = (
        (1 if refit else None)
        if isinstance(refit, bool | np.bool_)
        else check_integer("refit", refit)
    )
    length = None if window is None else check_integer("window", window, 2)
    found = rolling(
        fit,
        locate(timeline, start=start)[0],
        horizon,
        every,
        length,
        check_probability("alpha", alpha),
        n_jobs,
    )
    warn_of_floor(found)
    origins = {"origin": timeline.index[found.targets - int(horizon)]}
    forecasts = pd.DataFrame(origins | found.columns, timeline.index[found.targets])
    scores = forecasts[[*LOSSES, "covered"]].mean().rename({"covered": "coverage"})
    return Backtest(forecasts, scores.astype(float))


def _errors(name: str, given: Any) -> pd.Series:
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if np.ndim(given) != 1:
        raise ValueError(
            f"{name} must be one series of forecast errors; got shape {np.shape(given)}."
        )
    series = pd.Series(given)
    if not series.index.is_unique:
        repeated = label_text(series.index[series.index.duplicated()][0])
        raise ValueError(f"The index of {name} must have no duplicates; got {repeated} twice.")
    return pd.Series(as_numbers(name, series, lambda row: str(series.index[row])), series.index)


def diebold_mariano(
    e1: Any, e2: Any, *, horizon: int = 1, power: float = 2, alternative: str = "two-sided"
) -> TestResult:
    """Test whether two forecasts are equally accurate, as R's ``dm.test`` with a Bartlett window.

    Parameters
    ----------
    e1, e2 : array_like
        The forecast errors. Two Series are aligned on the labels they share. A pair with a
        missing error is left out.
    horizon : int, default 1
        The number of steps ahead at which the forecasts were made.
    power : float, default 2
        The loss is the absolute error to this power.
    alternative : {"two-sided", "less", "greater"}, default "two-sided"
        "less" is that the first forecast is the more accurate.

    Returns
    -------
    TestResult
        With ``statistic`` and ``pvalue``; 0 and 1 if the losses are identical.
    """
    if not isinstance(power, Real) or not 0 < power < np.inf:
        raise ValueError(f"power must be a positive number; got {power!r}.")
    first, second = _errors("e1", e1), _errors("e2", e2)
    if all(isinstance(each, pd.Series | pd.DataFrame) for each in (e1, e2)):
        shared = first.index[first.index.isin(second.index)]
        if not len(shared):
            raise ValueError("e1 and e2 must share index labels; they have none in common.")
        first, second = first.loc[shared], second.loc[shared]
    elif len(first) != len(second):
        raise ValueError(
            f"e1 and e2 must have the same length; got {len(first)} and {len(second)}."
        )
    losses = abs(np.array([first, second])) ** power
    losses = losses[:, ~np.isnan(losses).any(axis=0)]
    return compare_losses(losses[0], losses[1], horizon, alternative)
