"""From the dates that a user asks for to predictions and simulated paths."""

from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from countar.data.locating import locate
from countar.data.observations import Observations
from countar.data.rows import Regressors
from countar.data.timeline import Timeline
from countar.exceptions import DataWarning, SeriesError, warn
from countar.inference.forecaster import Forecaster
from countar.numerics.arrays import Seed, quietly
from countar.numerics.checks import MAX_HORIZON, check_integer, check_paths
from countar.numerics.pmf_table import PmfTable
from countar.results.fit import Fit
from countar.results.prediction import PredictionResults


class Window(NamedTuple):
    """Steps start, ..., stop − 1: one step ahead before `origin`, and from there afterwards."""

    start: int
    stop: int
    origin: int


def read_window(fit: Fit, start: Any, end: Any, dynamic: Any) -> Window:
    """Read the arguments of ``get_prediction``."""
    timeline = fit.timeline
    if start is None or isinstance(start, Real) or dynamic:
        fit.specification.require_data()
    keys = {name: key for name, key in (("start", start), ("end", end)) if key is not None}
    steps = dict(zip(keys, locate(timeline, **keys), strict=True))
    first = steps.get("start", 0)
    last = steps.get("end", max(len(timeline) - 1, first))
    if last < first:
        raise ValueError(f"end must not precede start; got start={start!r} and end={end!r}.")
    origin = len(timeline)
    if dynamic is not False and dynamic is not None:
        is_offset = isinstance(dynamic, int | np.integer)
        chosen = (
            first + (0 if dynamic is True else int(dynamic))
            if is_offset
            else locate(timeline, dynamic=dynamic)[0]
        )
        origin = min(max(chosen, fit.specification.hold_back, 1), origin)
    if min(first, origin) < len(timeline):
        fit.specification.require_data()
    return Window(first, last + 1, origin)


def read_steps(timeline: Timeline, steps: Any) -> Window:
    """Read the argument of ``get_forecast``."""
    length = len(timeline)
    if not isinstance(steps, Real):
        date, steps = steps, locate(timeline, steps=steps)[0] + 1 - length
        if steps < 1:
            raise ValueError(
                f"steps must be a number, or a date after {timeline.describe(length - 1)}; "
                f"got {date!r}. For dates in the sample, use get_prediction."
            )
    stop = length + check_integer("steps", steps, 1, MAX_HORIZON)
    return Window(length, stop, length)


@quietly
def forecaster_through(fit: Fit, stop: int, given: Regressors) -> Forecaster:
    """Return the fit's forecaster, with covariates for every step before `stop`."""
    covariates, timeline = fit.covariates, fit.timeline
    if covariates is None:
        given.refuse_all()
        return fit.forecaster
    if stop <= len(timeline):
        if given.present:
            warn(
                f"{given.present[0]} is ignored, since it is for steps beyond the sample and none "
                "is asked for. For other covariates in the sample, use apply.",
                DataWarning,
            )
        return fit.forecaster
    longer = covariates.ahead(given, stop - len(timeline))
    family = fit.family.with_design(longer.design)
    if (step := family.first_unattainable(fit.values)) is not None:
        raise SeriesError(
            f"The covariates at {timeline.describe(step)} ask for an innovation mean that "
            f"{family.description.law} innovations cannot have."
        )
    return replace(fit.forecaster, family=family)


def _check_unbroken(forecaster: Forecaster, timeline: Timeline, start: int, stop: int) -> None:
    if (void := forecaster.sample.void[start:stop]).any():
        date = timeline.describe(start + int(void.argmax()))
        raise SeriesError(f"A path cannot be continued through {date}, which has no covariates.")


@quietly
def predicted(
    forecaster: Forecaster, observations: Observations, window: Window
) -> PredictionResults:
    """Return the predictive laws of a window."""
    start, stop, origin = window
    inside = np.arange(start, min(origin, stop))
    ahead: list[PmfTable] = []
    if stop > origin:
        _check_unbroken(forecaster, observations.timeline, origin, stop)
        (table,) = forecaster.forecasts([origin], stop - origin)
        ahead.append(table.take(slice(max(start - origin, 0), None)))
    mean, var = forecaster.moments(inside)
    return PredictionResults(
        np.concatenate([mean, *(table.mean for table in ahead)]),
        np.concatenate([var, *(table.var for table in ahead)]),
        lambda: [*forecaster.laws(inside), *ahead],
        observations.timeline.labels(start, stop),
        observations.name,
        observations.is_pandas,
    )


def prediction(fit: Fit, window: Window, given: Regressors) -> PredictionResults:
    """Return `predicted` for a fit, under the future covariates `given`."""
    return predicted(forecaster_through(fit, window.stop, given), fit.observations, window)


@quietly
def simulated(
    fit: Fit, nsimulations: Any, anchor: Any, repetitions: Any, rng: Seed, given: Regressors
) -> Any:
    """Return labelled paths, for the arguments of ``simulate``."""
    timeline, generator = fit.timeline, np.random.default_rng(rng)
    named = {None: 0, "start": 0, "end": len(timeline)}
    origin = named[anchor] if anchor in named else locate(timeline, anchor=anchor)[0]
    length, count = check_paths(nsimulations, repetitions, max(origin - len(timeline), 0))
    if anchor != "end":
        fit.specification.require_data()
    forecaster = forecaster_through(fit, origin + length, given)
    _check_unbroken(forecaster, timeline, origin, origin + length)
    known = min(origin, len(timeline))
    paths = forecaster.paths(known, origin - known + length, count, generator)[-length:]
    return fit.observations.label(
        paths[:, 0] if repetitions is None else paths, origin, fit.observations.name
    )
