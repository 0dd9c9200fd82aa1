"""One model on many series."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from countar.data.containers import as_pandas, labelled
from countar.data.rows import Regressors, admit
from countar.data.timeline import Timeline, place
from countar.estimators.fitting import METHODS
from countar.exceptions import DataWarning, DoubtfulFitWarning, collected, warn
from countar.inference.runner import EXPECTED_ERRORS, run
from countar.models.base import CountModel
from countar.numerics.arrays import Array
from countar.numerics.checks import MAX_HORIZON, check_integer, check_option
from countar.results.results import CountResults, record_of
from countar.workflows.building import build_model

_FIGURES = ("llf", "aic", "bic", "rmse", "nobs", "converged")


@dataclass(frozen=True, repr=False)
class ManyFits:
    """The outcome of `fit_many`.

    Attributes
    ----------
    params, bse : DataFrame
        The estimates and their standard errors, a row for each series that could be fitted.
    table : DataFrame
        Each fit's ``llf``, ``aic``, ``bic``, ``rmse``, ``nobs`` and ``converged``, and the
        threshold ``c`` of NIINAR and INSB.
    forecasts : DataFrame
        The forecast means, a row for each future date and a column for each series.
    errors : dict
        Why each of the other series could not be fitted.
    warnings : dict
        The texts of the warnings, for each series that had any.
    """

    params: pd.DataFrame
    bse: pd.DataFrame
    table: pd.DataFrame
    forecasts: pd.DataFrame
    errors: dict[Any, str]
    warnings: dict[Any, list[str]]

    def __repr__(self) -> str:
        return (
            f"<{len(self.params)} series fitted, {len(self.warnings)} with warnings; "
            f"{len(self.errors)} failed>"
        )


class _Fit(NamedTuple):
    params: dict[str, float]
    bse: dict[str, float]
    figures: dict[str, Any]
    forecast: Array
    warnings: list[str]


def _forecast(results: CountResults, timeline: Timeline, steps: int) -> Array:
    """Forecast the steps after the frame's last row, though a callable may have dropped rows."""
    own = record_of("results", results).observations
    start = timeline.steps_to(own.timeline) if own.is_pandas else None
    behind = 0 if start is None else max(len(timeline) - start - len(own.timeline), 0)
    return np.asarray(results.forecast(behind + steps))[behind:]


def _fit_one(
    model: Callable[..., Any],
    method: str,
    timeline: Timeline,
    steps: int,
    keywords: Mapping[str, Any],
    series: pd.Series,
) -> _Fit | str:
    try:
        with collected() as issued:
            fit = build_model(model, series, **keywords).fit(method)
            forecast = _forecast(fit, timeline, steps) if steps else np.empty(0)
        params, bse = (
            dict(zip(fit.param_names, row, strict=True)) for row in (fit.params, fit.bse)
        )
        texts = [str(each) for each in issued if not isinstance(each, DataWarning)]
        figures = {name: getattr(fit, name) for name in (*_FIGURES, "c") if hasattr(fit, name)}
        return _Fit(params, bse, figures, forecast, texts)
    except EXPECTED_ERRORS as error:
        return str(error)


def fit_many(
    frame: Any,
    model: Callable[..., Any],
    *,
    method: str = "mle",
    steps: int = 0,
    n_jobs: int = 1,
    **keywords: Any,
) -> ManyFits:
    """Fit one model to every column of a DataFrame.

    A column that cannot be fitted or forecast stops nothing, but a fault in the program, such as a
    TypeError, is raised. Warnings are gathered by series, and one warning says how many there are.

    Parameters
    ----------
    frame : DataFrame
        A series in each column, but for one that the keyword ``dates`` names.
    model : class or callable
        A model class, or a callable from a series to a model.
    method : {"mle", "yw", "cls", "pgf"}, default "mle"
        The estimator.
    steps : int, default 0
        The number of steps to forecast after the frame's last row.
    n_jobs : int, default 1
        The number of parallel workers.
    **keywords
        Passed to `model`, such as ``lags=2``.

    Returns
    -------
    ManyFits
        With ``params``, ``table``, ``forecasts``, ``errors`` and ``warnings``.
    """
    check_option("method", method, METHODS)
    steps = check_integer("steps", steps, 0, MAX_HORIZON)
    if not callable(model):
        raise TypeError(f"model must be a model class such as countar.INAR; got {model!r}.")
    if isinstance(model, type) and issubclass(model, CountModel):
        model._family_with(keywords)  # a wrong option is the caller's fault, not each column's
    frame = pd.DataFrame(as_pandas(frame))
    frame, given, dates = admit(
        labelled(frame, frame.index),
        Regressors(*(keywords.get(name) for name in Regressors._fields)),
        keywords.get("dates"),
    )
    keywords |= {name: getattr(given, name) for name in given.present}
    keywords |= {} if dates is None else {"dates": dates}
    if frame.empty:
        raise ValueError(f"frame must have rows and columns; got shape {frame.shape}.")
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"The columns of frame must be distinct; got {repeated!r} twice.")
    # What holds for the index holds for every column, so it is read, and remarked on, once.
    timeline, rows, remarks = place(frame.index if dates is None else dates, keywords.get("freq"))
    if len(timeline) > len(rows):
        remarks.append(
            f"{len(timeline) - len(rows)} dates are absent from the frame's regular calendar, and "
            "taken as gaps. If nothing happened then, reindex it with fill_value=0."
        )
    if not remarks and not any(
        isinstance(value, pd.Series | pd.DataFrame) for value in keywords.values()
    ):
        frame = frame.set_axis(timeline.index)
    for remark in remarks:
        warn(remark, DataWarning)
    task = partial(_fit_one, model, method, timeline, steps, keywords)
    found = dict(
        zip(
            frame.columns,
            run(task, [series.copy() for _, series in frame.items()], n_jobs, "series"),
            strict=True,
        )
    )
    errors = {name: each for name, each in found.items() if isinstance(each, str)}
    fits = {name: each for name, each in found.items() if not isinstance(each, str)}
    doubts = {name: fit.warnings for name, fit in fits.items() if fit.warnings}
    if errors or doubts:
        first = f" The first error: {next(iter(errors.values()))}" if errors else ""
        warn(
            f"Of {len(found)} series, {len(errors)} failed (see .errors) and {len(doubts)} have "
            f"doubtful fits (see .warnings).{first}",
            DoubtfulFitWarning,
        )
    names = frame.columns[[name in fits for name in frame.columns]]
    means = np.array([fit.forecast for fit in fits.values()]).reshape(len(fits), steps).T
    return ManyFits(
        pd.DataFrame([fit.params for fit in fits.values()], names),
        pd.DataFrame([fit.bse for fit in fits.values()], names),
        pd.DataFrame([fit.figures for fit in fits.values()] or dict.fromkeys(_FIGURES, ()), names),
        pd.DataFrame(means, timeline.labels(len(timeline), len(timeline) + steps), names),
        errors,
        doubts,
    )
