"""One entry point for all four estimators."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from countar.estimators.cls import fit_cls
from countar.estimators.mle import fit_mle
from countar.estimators.pgf import fit_pgf
from countar.estimators.problem import Estimate, Note, Problem, Settings
from countar.estimators.threshold import search_threshold
from countar.estimators.yw import fit_yw
from countar.exceptions import SeriesError
from countar.families.base import Family
from countar.numerics.arrays import quietly

METHODS: dict[str, Callable[[Problem, Settings], Estimate]] = {
    "mle": fit_mle,
    "yw": fit_yw,
    "cls": fit_cls,
    "pgf": fit_pgf,
}


def check_method(family: Family, method: str) -> None:
    """Refuse an estimator that does not apply."""
    if refusal := family.refusal_of(method):
        raise ValueError(refusal)


def _check_informative(problem: Problem, settings: Settings) -> None:
    sample, family = problem.sample, problem.family
    free = len(family.space.names) - len(settings.fixed) + family.searches_threshold
    if len(sample.times) <= free:
        raise SeriesError(
            f"endog is too short: {family.label} has {free} free parameters and needs more "
            f"likelihood terms than that; it has {len(sample.times)}."
        )
    if sample.present.min() == sample.present.max():
        raise SeriesError(f"endog must not be constant; every value is {sample.present[0]}.")


@quietly
def estimate(problem: Problem, settings: Settings) -> Estimate:
    """Estimate the parameters that are not fixed."""
    family = problem.family
    check_method(family, settings.method)
    _check_informative(problem, settings)
    family.check_sample(problem.sample)
    if family.searches_threshold:
        return search_threshold(problem, settings, estimate)
    if family.support.forbids:
        problem.check_possible(family.starts(problem.statistics)[0])
    if len(settings.fixed) == len(family.space.names):
        llf, size = problem.loglike(settings.fixed), len(settings.fixed)
        objective = -llf if settings.method == "mle" else np.nan
        return Estimate(
            family, dict(settings.fixed), objective, True, llf, np.full((size, size), np.nan)
        )
    # A filter learns its state from the held-back values; sample moments must leave them out.
    filters = settings.method == "mle" or (
        settings.method == "cls" and family.conditioning.reads_whole_past
    )
    used = problem if filters else problem.without_held_back()
    if used is not problem:
        _check_informative(used, settings)
    result = METHODS[settings.method](used, settings)
    if used is not problem:
        result = replace(result, llf=problem.loglike(result.values))
    if settings.cov_type is None:
        return result
    return replace(result, notes=(*result.notes, *_doubts(used, result)))


def _doubts(problem: Problem, result: Estimate) -> list[Note]:
    notes, statistics = [], problem.statistics
    if not result.converged:
        advice = "Try start_params, a larger maxiter or a simpler model."
        notes.append(Note("convergence", f"The search did not converge. {advice}"))
    if problem.family.moments.is_overdispersed and statistics.var < statistics.mean:
        text = (
            f"The data are under-dispersed (variance {statistics.var:.4g}, mean "
            f"{statistics.mean:.4g}), but this model is always over-dispersed. Try INAR with "
            "innovation='poisson' or 'compoisson'."
        )
        notes.append(Note("estimation", text))
    if result.llf == -np.inf:
        text = "The series is impossible at these estimates, so llf is -inf. Use method='mle'."
        notes.append(Note("estimation", text))
    return notes
