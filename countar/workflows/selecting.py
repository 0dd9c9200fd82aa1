"""Searching over models."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools import eval_measures

from countar.data.observations import read_endog
from countar.estimators.problem import FEW_LAGS, Estimate, HopelessError
from countar.exceptions import collected
from countar.inference.runner import EXPECTED_ERRORS, run
from countar.models import fixed_marginal as fixed
from countar.models.base import CountModel, on_terms, specification_of, usual_settings
from countar.models.gated import INSB, NIINAR
from countar.models.inar import INAR
from countar.models.ingarch import INGARCH
from countar.models.tinar import TINAR
from countar.numerics.checks import MAX_ORDER, check_integer, check_option
from countar.results.fit import Fit
from countar.results.fitting import estimated, warn_of_doubts
from countar.results.results import CountResults, record_of
from countar.workflows.building import build_model
from countar.workflows.comparing import CRITERIA, common_terms, criteria_table, distinct_labels

_Builder = Callable[[Any], CountModel]
# With larger counts than this, or with gaps, some default candidates take seconds each.
_CHEAP_COUNT = 100
# Such a candidate is dropped if its search levels off this many log units short of winning.
_HOPELESS = 20.0


class _Dropped(str):
    """Why a candidate was given up. It did not fail, so it still narrows the common terms."""


@dataclass(frozen=True, repr=False)
class Selection:
    """The outcome of `select_model`.

    Attributes
    ----------
    best : results
        The best fit, on the likelihood terms that all candidates have.
    table : DataFrame
        The candidates that could be fitted, as from `compare`.
    errors : dict
        Why each of the others could not be, or was dropped.
    results : dict
        Every fit in the table, by its label; see each one's ``notes``.
    """

    best: CountResults
    table: pd.DataFrame
    errors: dict[Any, str]
    results: dict[Any, CountResults]

    def __repr__(self) -> str:
        return "\n".join(
            [
                self.table.round(3).to_string(),
                *(f"{label} is left out: {why}" for label, why in self.errors.items()),
            ]
        )


def _default_candidates(maxlag: int) -> Iterator[_Builder]:
    """Each distinct model once, the simpler first, so that a tie goes to the simpler."""
    for lags in range(1, maxlag + 1):
        for law in ("poisson", "geometric", "negbin", "compoisson"):
            yield partial(INAR, lags=lags, innovation=law)
        if lags == 1:
            yield from (
                partial(kind, innovation=law)
                for kind in (NIINAR, INSB)
                for law in ("poisson", "geometric")
            )
            yield partial(INGARCH, distribution="negbin")
            yield partial(INAR, innovation="negbin", feedback=True)
            yield from (fixed.GINAR, fixed.NGINAR, fixed.MixGINAR, fixed.DCGINAR)
            yield from (fixed.NBINAR, fixed.NBIINAR, fixed.NBRCINAR, fixed.GPQINAR)
        else:
            yield from (partial(kind, lags=lags) for kind in (fixed.CPoINAR, fixed.CGINAR))
        yield from (partial(kind, lags=lags) for kind in (fixed.CNBINAR, fixed.MGINAR))


def _round_of(builder: Any) -> int:
    """When a default candidate is fitted: the quickest come first, and are never dropped."""
    kind, keywords = getattr(builder, "func", builder), getattr(builder, "keywords", {})
    if kind in (INAR, INGARCH) and keywords.get("innovation") != "compoisson":
        return 0
    return 1 if kind in (fixed.GPQINAR, fixed.CPoINAR, fixed.CGINAR, fixed.MGINAR) else 2


def _label_of(builder: Any) -> str:
    """The label that a candidate will have, known even if it cannot be built."""
    kind, keywords = (
        (builder.func, builder.keywords) if isinstance(builder, partial) else (builder, {})
    )
    if isinstance(kind, type) and issubclass(kind, CountModel):
        with suppress(ValueError):
            return kind._family_with(keywords).label
    return str(getattr(kind, "__name__", kind))


def _expand(candidates: Any, maxlag: int) -> Iterator[tuple[Any, _Builder]]:
    if callable(candidates) or isinstance(candidates, str):
        candidates = [candidates]
    is_named = isinstance(candidates, Mapping)
    for name, candidate in candidates.items() if is_named else ((None, c) for c in candidates):
        if not callable(candidate):
            raise TypeError(
                f"candidates must be model classes, or callables from a series to a model; got "
                f"{candidate!r}."
            )
        if not is_named and "lags" in getattr(candidate, "_defaults", ()):
            yield from ((None, partial(candidate, lags=lags)) for lags in range(1, maxlag + 1))
        else:
            yield name, candidate


def _build(builder: _Builder, endog: Any) -> CountModel | str:
    try:
        with collected():
            return build_model(builder, endog)
    except EXPECTED_ERRORS as error:
        return str(error)


def _estimate(task: tuple[CountModel, float]) -> Estimate | str:
    model, needed = task
    settings = replace(usual_settings(model), least_llf=needed - _HOPELESS)
    try:
        return estimated(specification_of(model), settings).estimate
    except HopelessError as error:
        return _Dropped(
            "Dropped, since it plainly cannot win: its search levelled off at a log-likelihood of "
            f"{error.llf:.0f}, and it would need {needed:.0f}. Name it in candidates to fit it."
        )
    except EXPECTED_ERRORS as error:
        return str(error)


def _fit_each(
    models: Mapping[Any, CountModel], ic: str, best: float, n_jobs: int
) -> dict[Any, CountResults | str]:
    """Fit each model that may come near the criterion `best`, or say why not."""
    penalty = partial(getattr(eval_measures, ic), 0.0)
    tasks = [
        (model, (penalty(model.nobs, len(model.param_names)) - best) / 2)
        if best < np.inf and model.nobs > len(model.param_names) + 1
        else (model, -np.inf)
        for model in models.values()
    ]
    return {
        label: found
        if isinstance(found, str)
        else CountResults(model, Fit(specification_of(model), found, usual_settings(model)))
        for (label, model), found in zip(
            models.items(), run(_estimate, tasks, n_jobs, "models"), strict=True
        )
    }


def _fit_on_common_terms(
    models: Mapping[Any, CountModel], rounds: Mapping[Any, int], ic: str, n_jobs: int
) -> dict[Any, CountResults | str]:
    """Fit each model, or say why not; one that fails does not narrow the others' terms.

    The best fit of the earlier `rounds` is what a later model must come near.
    """
    terms = common_terms(map(specification_of, models.values()))
    outcomes: dict[Any, CountResults | str] = {}
    for number in sorted({rounds[label] for label in models}):
        fits = (each for each in outcomes.values() if not isinstance(each, str))
        best = min((getattr(each, ic) for each in fits), default=np.inf)
        group = [label for label in models if rounds[label] == number]
        narrowed = {label: on_terms(models[label], terms) for label in group}
        outcomes |= _fit_each(narrowed, ic, best, n_jobs)
    fewest = min(model.nobs for model in models.values())
    others = {
        label: model
        for label, model in models.items()
        if model.nobs > fewest or isinstance(outcomes[label], CountResults | _Dropped)
    }
    if others and common_terms(map(specification_of, others.values())).sum() > terms.sum():
        return outcomes | _fit_on_common_terms(others, rounds, ic, n_jobs)
    return outcomes


def select_model(
    endog: Any, candidates: Any = None, *, maxlag: int = 2, ic: str = "bic", n_jobs: int = 1
) -> Selection:
    """Fit many models by maximum likelihood, and pick the best by an information criterion.

    Only the best fit's warnings are issued.

    Parameters
    ----------
    endog : array_like
        The series.
    candidates : list or dict, optional
        Model classes, or callables from a series to a model; a dict's keys are the labels. By
        default TINAR if any value is negative, and otherwise every other model, with the common
        innovation laws. INGARCH and INAR with feedback are tried with the negative binomial law.
        On a series with gaps or with counts above 100, a slow default candidate is dropped once
        its search levels off 20 log-likelihood units short of winning, and ``errors`` says so.
        Candidates that you name are always fitted in full.
    maxlag : int, default 2
        A class in a list that takes ``lags`` is tried at each order up to this.
    ic : {"aic", "aicc", "bic", "hqic"}, default "bic"
        The criterion.
    n_jobs : int, default 1
        The number of parallel workers.

    Returns
    -------
    Selection
        With ``best``, ``table`` and ``errors``.
    """
    check_option("ic", ic, CRITERIA)
    maxlag = check_integer("maxlag", maxlag, 1, FEW_LAGS if candidates is None else MAX_ORDER)
    values = read_endog(endog, signed=True).values
    may_drop = candidates is None and not values.max() <= _CHEAP_COUNT
    if candidates is None:
        candidates = [TINAR] if np.nanmin(values) < 0 else list(_default_candidates(maxlag))
        maxlag = 1
    named = list(_expand(candidates, maxlag))
    if not named:
        raise ValueError("candidates must not be empty.")
    built = [_build(builder, endog) for _, builder in named]
    labels = distinct_labels(
        [
            name
            if name is not None
            else _label_of(builder)
            if isinstance(model, str)
            else specification_of(model).family.label
            for (name, builder), model in zip(named, built, strict=True)
        ]
    )
    outcomes: dict[Any, Any] = dict(zip(labels, built, strict=True))
    models = {label: each for label, each in outcomes.items() if not isinstance(each, str)}
    for label, model in models.items():
        if not np.array_equal(specification_of(model).observations.values, values, equal_nan=True):
            raise ValueError(
                f"Every candidate must model endog as it is; {label} models other values."
            )
    if models:
        builders = zip(labels, named, strict=True)
        rounds = {label: may_drop * _round_of(builder) for label, (_, builder) in builders}
        outcomes |= _fit_on_common_terms(models, rounds, ic, n_jobs)
    errors = {label: str(each) for label, each in outcomes.items() if isinstance(each, str)}
    fits = {label: each for label, each in outcomes.items() if not isinstance(each, str)}
    if not fits:
        label, reason = next(iter(errors.items()))
        raise ValueError(f"No candidate could be fitted. {label}: {reason}")
    table = criteria_table(fits, ic)
    best = fits[table.index[0]]
    warn_of_doubts(record_of("best", best))
    return Selection(best, table, errors, fits)
